"""The tables, charts, baselines and sentences of a `post_warranty` result."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ....formulations.continuous.post_warranty.evaluation import CREDIBILITY, credible_intervals, phases
from ....formulations.continuous.post_warranty.family import FAMILY
from ....formulations.continuous.post_warranty.posterior import posterior_after
from ....formulations.continuous.post_warranty.problem import PostWarrantyCase, UncertainPowerLaw
from ....formulations.continuous.post_warranty.search import search_after
from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Baseline, Decisions, Solution, baseline_of
from ..charts import Chart
from ..presenter import ChartMakers
from ..table import Table
from .presenter import POINTS, ContinuousPresenter, curve, curve_chart

_MOST_CYCLES = 25


def _keep_for_chart(case: PostWarrantyCase, solution: Solution) -> Chart:
    kept = solution.decisions["keep_for"]
    life = case.warranty.length + kept
    values = np.linspace(max(kept - life / 2, 0), kept + life, POINTS)
    panel = curve(
        partial(FAMILY.evaluate, case), solution.decisions, "keep_for", values, "time kept after the warranty", "cost"
    )
    return curve_chart("The cost of replacing earlier or later", panel, solution)


def schedule(case: PostWarrantyCase, solution: Solution) -> Table:
    money = ("repair_cost", "capital", "cost")
    names = ["free replacement", "free repair", "after the warranty"]
    columns = {"phase": names, **phases(case, solution.decisions["keep_for"])}
    return Table("One cycle", columns, money=money, totals=("failures", *money))


def intervals(case: PostWarrantyCase, solution: Solution) -> Table | None:
    if not isinstance(case.failures, UncertainPowerLaw):
        return None
    rows = credible_intervals(case, case.failures, solution.decisions["keep_for"])
    columns = dict(zip(("mean", "low", "high"), np.array(list(rows.values())).T.tolist(), strict=True))
    note = "The cost rate is this policy's expected one, for each law that the posterior allows."
    return Table(
        f"{CREDIBILITY:.0%} credible intervals", {"quantity": list(rows), **columns}, note, precise=list(columns)
    )


def cycles(case: PostWarrantyCase, solution: Solution) -> Table | None:
    if not case.observed or not isinstance(case.failures, UncertainPowerLaw):
        return None
    counts = np.unique(np.linspace(0, len(case.observed), _MOST_CYCLES).round().astype(int)).tolist()
    rows = []
    for count in counts:
        seen = case.observed[:count]
        posterior = posterior_after(case.failures, seen)
        best, failures = search_after(case, count), sum(len(unit.failure_ages) for unit in seen)
        rows.append((count, failures, posterior.mean_beta, best.decisions.get("keep_for"), best.objective))
    names: list[str] = ["units_seen", "failures_seen", "mean_beta", "keep_for", "cost_rate"]
    note = "User constraints are left out here." if solution.extended else ""
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    return Table("The policy as the data arrive", columns, note, precise=["cost_rate"])


class PostWarrantyPresenter(ContinuousPresenter[PostWarrantyCase]):
    tables = {"schedule": schedule, "intervals": intervals, "cycles": cycles}  # noqa: RUF012

    @property
    def charts(self) -> ChartMakers[PostWarrantyCase]:
        return {"keep_for": _keep_for_chart}

    def baselines(self, case: PostWarrantyCase) -> list[Baseline]:
        """Return the one baseline. Replacing at the best fixed age is none here, since that is the optimum itself."""
        if not case.warranty.length:
            return []
        return [baseline_of("Replace when the warranty ends", FAMILY.evaluate(case, {"keep_for": 0.0}))]

    def printed_tables(self, case: PostWarrantyCase) -> Sequence[str]:
        return ("schedule", "intervals", "cycles")

    def recommend(self, case: PostWarrantyCase, decisions: Decisions) -> str:
        if decisions["keep_for"] == 0:
            return "Replace the unit as soon as the warranty ends."
        return f"Keep the unit for {format_result(decisions['keep_for'])} after the warranty ends, then replace it."

    def columns(self, case: PostWarrantyCase) -> tuple[str, ...]:
        return ("keep_for",)
