"""The output for `post_warranty`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ....formulations.continuous.post_warranty.belief import CREDIBILITY, belief_after
from ....formulations.continuous.post_warranty.family import phases
from ....formulations.continuous.post_warranty.problem import PostWarrantyCase, UncertainPowerLaw
from ....formulations.continuous.post_warranty.search import search
from ....formulations.continuous.search_bounds import NoFeasibleDecision
from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Baseline, Decisions, Solution
from ..charts import Chart
from ..table import Table
from .presenter import ContinuousPresenter

_MOST_CYCLES = 25


def schedule(case: PostWarrantyCase, solution: Solution) -> Table:
    money = ("repair_cost", "capital", "cost")
    return Table("One cycle", phases(case, solution.decisions["keep_for"]), money=money, totals=("failures", *money))


def intervals(case: PostWarrantyCase, solution: Solution) -> Table | None:
    if not isinstance(case.failures, UncertainPowerLaw):
        return None
    belief, repair, keep_for = belief_after(case.failures, case.observed), case.repair, solution.decisions["keep_for"]
    life, ends = case.warranty.length + keep_for, ((1 - CREDIBILITY) / 2, (1 + CREDIBILITY) / 2)
    ages = np.array([[case.first_age], [case.age_at_expiry], [case.age_at_expiry + keep_for]])
    per_alpha = np.array([repair.cost_in_warranty, repair.cost]) @ np.diff(ages**belief.betas, axis=0) / life
    certain = (case.replacement.price + repair.cost_in_warranty * case.history.replacements) / life
    mean_alphas = belief.weights * belief.shape * np.exp(-belief.log_rates)
    rows = {
        "alpha": [mean_alphas.sum(), *(belief.quantile_of_multiple(np.ones(len(belief.betas)), end) for end in ends)],
        "beta": [belief.weights @ belief.betas, *map(belief.beta_quantile, ends)],
        "cost_rate": np.add(
            certain, [mean_alphas @ per_alpha, *(belief.quantile_of_multiple(per_alpha, end) for end in ends)]
        ),
    }
    columns = dict(zip(("mean", "low", "high"), np.array(list(rows.values())).T.tolist(), strict=True))
    note = "The cost rate is this policy's expected one, for each law that the belief allows."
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
        belief = belief_after(case.failures, seen)
        try:
            best = search(case.model_copy(update={"observed": seen}))
        except NoFeasibleDecision as clash:
            best = clash.solution()
        failures, beta = sum(len(unit.failure_ages) for unit in seen), float(belief.weights @ belief.betas)
        rows.append((count, failures, beta, best.decisions.get("keep_for"), best.objective))
    names = ("units_seen", "failures_seen", "mean_beta", "keep_for", "cost_rate")
    note = "Added rules are left out here." * solution.extended
    return Table(
        "The policy as the data arrive",
        dict(zip(names, zip(*rows, strict=True), strict=True)),
        note,
        precise=["cost_rate"],
    )


class PostWarrantyPresenter(ContinuousPresenter[PostWarrantyCase]):
    @property
    def charts(self) -> Mapping[str, Callable[[Any, Solution], Chart | None]]:
        from .post_warranty_charts import CHARTS

        return CHARTS

    def baselines(self, case: Any) -> list[Baseline]:
        from .post_warranty_charts import baselines_of

        return baselines_of(case)

    tables = {"schedule": schedule, "intervals": intervals, "cycles": cycles}  # noqa: RUF012

    def printed_tables(self, case: Any) -> Sequence[str]:
        return ("schedule", "intervals", "cycles")

    def recommend(self, case: PostWarrantyCase, decisions: Decisions) -> str:
        if decisions["keep_for"] == 0:
            return "Replace the unit as soon as the warranty ends."
        return f"Keep the unit for {format_result(decisions['keep_for'])} after the warranty ends, then replace it."

    def columns(self, case: PostWarrantyCase) -> tuple[str, ...]:
        return ("keep_for",)
