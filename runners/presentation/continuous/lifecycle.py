"""The output for `lifecycle`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ....formulations.continuous.lifecycle.evaluation import policy_of
from ....formulations.continuous.lifecycle.family import NEGLIGIBLE_FACTOR
from ....formulations.continuous.lifecycle.problem import LifecycleCase
from ....formulations.core.phrases import counted, format_input, format_result, listed
from ....formulations.core.solution import Baseline, Decisions, Solution
from ..charts import Chart
from .lifecycle_tables import by_overhauls, schedule
from .presenter import ContinuousPresenter


def _when(case: LifecycleCase, decisions: Decisions) -> str:
    policy = policy_of(case, decisions)
    if policy.lengths.min() == policy.lengths.max():
        return f"at intervals of {format_result(policy.interval)}"
    return f"at age{'s' * (policy.overhauls > 1)} {listed(map(format_result, policy.starts[1:].tolist()))}"


class LifecyclePresenter(ContinuousPresenter[LifecycleCase]):
    @property
    def charts(self) -> Mapping[str, Callable[[Any, Solution], Chart | None]]:
        from .lifecycle_charts import CHARTS

        return CHARTS

    def baselines(self, case: Any) -> list[Baseline]:
        from .lifecycle_charts import baselines_of

        return baselines_of(case)

    tables = {"schedule": schedule, "by_overhauls": by_overhauls}  # noqa: RUF012

    def printed_tables(self, case: Any) -> Sequence[str]:
        return ("schedule", "by_overhauls")

    def brief(self, case: LifecycleCase, decisions: Decisions) -> str:
        words, intervals = super().brief(case, decisions), decisions.get("intervals", ())
        if len(intervals) < 2:
            return words
        shown = [format_result(each) for each in intervals]
        return f"{words}, intervals {' '.join(shown if len(shown) <= 4 else [*shown[:2], '...', shown[-1]])}"

    def recommend(self, case: LifecycleCase, decisions: Decisions) -> str:
        advice = (
            f"Replace at age {format_result(decisions['life'])}, with {counted(decisions['overhauls'], 'overhaul')}"
        )
        if decisions["overhauls"]:
            advice += f" {_when(case, decisions)}"
            advice += f" and of improvement {decisions['improvement']:.4f}" if case.chooses_improvement else ""
        if decisions["warranty"] > case.warranty.length:
            advice += (
                f". Negotiate a warranty of {format_result(decisions['warranty'])} in place of {case.warranty.length:g}"
            )
            if "warranty_smooth" in decisions:
                advice += f" ({format_result(decisions['warranty_smooth'])} by the smooth formula)"
        if case.discount_rate:
            span = "unit" if case.discount_period in (None, 1) else f"{format_input(case.discount_period)} units"
            advice += f". Costs are discounted by {100 * case.discount_rate:.6g}% per {span} of time"
        return f"{advice}."

    def cautions(self, case: LifecycleCase, decisions: Decisions) -> list[str]:
        cautions, intervals = [], decisions.get("intervals", ())
        if math.exp(-case.force * decisions["life"]) < NEGLIGIBLE_FACTOR:
            cautions.append(
                f"at discount_rate = {format_input(case.discount_rate)}, money at the end of this life is worth under "
                f"{NEGLIGIBLE_FACTOR:.1%} of money at its start, so the cost hardly depends on when it ends"
            )
        if min(intervals, default=math.inf) < 1e-6 * decisions["life"]:
            cautions.append("an interval has no length, so an overhaul does nothing; set limits.min_interval")
        return cautions

    def columns(self, case: LifecycleCase) -> tuple[str, ...]:
        spacing = "intervals" if case.is_unequal else "interval"
        return ("life", "overhauls", spacing, "warranty", *["improvement"] * case.chooses_improvement)

    def cells(self, case: LifecycleCase, decisions: Decisions) -> Mapping[str, Any]:
        """A sweep may vary the spacing, so the intervals come in both forms."""
        lengths = policy_of(case, decisions).lengths.tolist()
        return decisions | {"intervals": " ".join(f"{each:.10g}" for each in lengths)}

    def map_columns(self, case: LifecycleCase) -> tuple[str, ...]:
        return ("overhauls",) if case.overhaul else ("life",)
