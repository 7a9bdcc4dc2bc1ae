"""The `lifecycle` family, as the runners see it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Rng
from ..continuous.family import ContinuousFamily
from ..errors import KeyFault
from ..family import Decisions, Price
from ..sampling import DEFAULT_RUNS, Simulation
from ..solving import Model
from ..wording import amount, counted, figure, listed
from .given import read_decisions
from .ledger import policy_of
from .methods import METHODS, formulation_of
from .problem import LifecycleCase
from .simulation import simulate
from .tables import by_overhauls, schedule

_NEGLIGIBLE_WORTH = 1e-3


class Lifecycle(ContinuousFamily[LifecycleCase]):
    case_model = LifecycleCase
    methods = METHODS
    tables = {"schedule": schedule, "by_overhauls": by_overhauls}  # noqa: RUF012
    printed_tables = ("schedule", "by_overhauls")
    chosen = ("life", "overhauls", "improvement")

    def check(self, case: LifecycleCase) -> None:
        if not case.discount_rate or case.discount_period is not None or not case.repair.cost:
            return
        # A life is about as long as repairs take to cost as much as a new machine.
        with np.errstate(all="ignore"):
            age = float(case.failures.inverse(np.float64(case.replacement.price / case.repair.cost)))
        age = min(age, case.limits.max_life or math.inf)
        if math.isfinite(age) and math.exp(-case.force * age) < _NEGLIGIBLE_WORTH:
            cause = (
                f"missing: at discount_rate = {amount(case.discount_rate)} for each unit of the failure law's time, "
                f"money at age {figure(age)} would count for under {_NEGLIGIBLE_WORTH:.1%}. Give the length of time "
                "that the rate is for: 365 for a yearly rate in a case of days, or 1. 8% is written 0.08"
            )
            raise KeyFault("discount_period", cause)

    def read_decisions(self, case: LifecycleCase, given: Mapping[str, Any]) -> Decisions:
        return read_decisions(case, given)

    def model_of(self, case: LifecycleCase) -> Model:
        formulation = formulation_of(case)
        return formulation.build(case, formulation.region(case, 0.0))

    def pin(self, case: LifecycleCase, model: Model, decisions: Decisions) -> None:
        unused = () if decisions["overhauls"] else ("improvement",)
        super().pin(case, model, {name: value for name, value in decisions.items() if name not in unused})
        # The last interval follows from the life.
        for number, length in enumerate(decisions.get("intervals", [])[:-1]):
            if number in model.intervals:
                model.given_decisions.add(model.intervals[number] == length)

    def price(self, case: LifecycleCase, decisions: Decisions) -> Price:
        return policy_of(case, decisions).price()

    def simulate(self, case: LifecycleCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions, rng, runs or DEFAULT_RUNS)

    def brief(self, case: LifecycleCase, decisions: Decisions) -> str:
        words, intervals = super().brief(case, decisions), decisions.get("intervals", ())
        if len(intervals) < 2:
            return words
        shown = [figure(each) for each in intervals]
        return f"{words}, intervals {' '.join(shown if len(shown) <= 4 else [*shown[:2], '...', shown[-1]])}"

    def recommend(self, case: LifecycleCase, decisions: Decisions) -> str:
        advice = f"Replace at age {figure(decisions['life'])}, with {counted(decisions['overhauls'], 'overhaul')}"
        if decisions["overhauls"]:
            advice += f" {_when(case, decisions)}"
            advice += f" and of improvement {decisions['improvement']:.4f}" if case.chooses_improvement else ""
        if decisions["warranty"] > case.warranty.length:
            advice += f". Negotiate a warranty of {figure(decisions['warranty'])} in place of {case.warranty.length:g}"
            if "warranty_smooth" in decisions:
                advice += f" ({figure(decisions['warranty_smooth'])} by the smooth formula)"
        if case.discount_rate:
            span = "unit" if case.discount_period in (None, 1) else f"{amount(case.discount_period)} units"
            advice += f". Costs are discounted by {100 * case.discount_rate:.6g}% per {span} of time"
        return f"{advice}."

    def cautions(self, case: LifecycleCase, decisions: Decisions) -> list[str]:
        cautions, intervals = [], decisions.get("intervals", ())
        if math.exp(-case.force * decisions["life"]) < _NEGLIGIBLE_WORTH:
            cautions.append(
                f"at discount_rate = {amount(case.discount_rate)}, money at the end of this life is worth under "
                f"{_NEGLIGIBLE_WORTH:.1%} of money at its start, so the cost hardly depends on when it ends"
            )
        if min(intervals, default=math.inf) < 1e-6 * decisions["life"]:
            cautions.append("an interval has no length, so an overhaul does nothing; set limits.min_interval")
        return cautions


def _when(case: LifecycleCase, decisions: Decisions) -> str:
    policy = policy_of(case, decisions)
    if policy.lengths.min() == policy.lengths.max():
        return f"at intervals of {figure(policy.interval)}"
    return f"at age{'s' * (policy.overhauls > 1)} {listed(map(figure, policy.starts[1:].tolist()))}"


FAMILY = Lifecycle()
