"""The `post_warranty` family, as the runners see it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Rng
from ..continuous.family import ContinuousFamily, methods_of
from ..continuous.regions import NoDecision
from ..continuous.sections import intensity_breach, read_numbers
from ..errors import CaseError
from ..family import Answer, Decisions, Price, Table
from ..sampling import DEFAULT_RUNS, Simulation
from ..wording import figure
from .belief import CREDIBILITY, belief_after, wear_of
from .problem import PostWarrantyCase, UncertainPowerLaw
from .search import search
from .simulation import simulate

_MOST_CYCLES = 25


def phases(case: PostWarrantyCase, keep_for: float) -> dict[str, list[Any]]:
    wear, warranty, repair = wear_of(case), case.warranty, case.repair
    with np.errstate(over="ignore", invalid="ignore"):
        totals = wear.cumulative(np.array([case.first_age, case.age_at_expiry, case.age_at_expiry + keep_for]))
        failures = np.array([case.history.replacements, *np.diff(totals)])
        repair_costs = failures * [repair.cost_in_warranty, repair.cost_in_warranty, repair.cost]
    capital = np.array([case.replacement.price, 0, 0])
    return {
        "phase": ["free replacement", "free repair", "after the warranty"],
        "start": [0.0, warranty.replacement_length, warranty.length],
        "end": [warranty.replacement_length, warranty.length, warranty.length + keep_for],
        "failures": failures.tolist(),
        "repair_cost": repair_costs.tolist(),
        "capital": capital.tolist(),
        "cost": (capital + repair_costs).tolist(),
    }


def schedule(case: PostWarrantyCase, answer: Answer) -> Table:
    money = ("repair_cost", "capital", "cost")
    return Table("One cycle", phases(case, answer.decisions["keep_for"]), money=money, totals=("failures", *money))


def intervals(case: PostWarrantyCase, answer: Answer) -> Table | None:
    if not isinstance(case.failures, UncertainPowerLaw):
        return None
    belief, repair, keep_for = belief_after(case.failures, case.observed), case.repair, answer.decisions["keep_for"]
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


def cycles(case: PostWarrantyCase, answer: Answer) -> Table | None:
    if not case.observed or not isinstance(case.failures, UncertainPowerLaw):
        return None
    counts = np.unique(np.linspace(0, len(case.observed), _MOST_CYCLES).round().astype(int)).tolist()
    rows = []
    for count in counts:
        seen = case.observed[:count]
        belief = belief_after(case.failures, seen)
        try:
            best = search(case.model_copy(update={"observed": seen}))
        except NoDecision as clash:
            best = clash.answer()
        failures, beta = sum(len(unit.failure_ages) for unit in seen), float(belief.weights @ belief.betas)
        rows.append((count, failures, beta, best.decisions.get("keep_for"), best.objective))
    names = ("units_seen", "failures_seen", "mean_beta", "keep_for", "cost_rate")
    note = "Added rules are left out here." * answer.extended
    return Table(
        "The policy as the data arrive",
        dict(zip(names, zip(*rows, strict=True), strict=True)),
        note,
        precise=["cost_rate"],
    )


class PostWarranty(ContinuousFamily[PostWarrantyCase]):
    case_model = PostWarrantyCase
    methods = methods_of(__name__.rpartition(".")[0], "nlp", search)
    tables = {"schedule": schedule, "intervals": intervals, "cycles": cycles}  # noqa: RUF012
    printed_tables = ("schedule", "intervals", "cycles")
    chosen = ("keep_for",)

    def read_decisions(self, case: PostWarrantyCase, given: Mapping[str, Any]) -> Decisions:
        decisions = read_numbers(given, self.chosen)
        if not decisions or decisions["keep_for"] + case.warranty.length == 0:
            raise CaseError("give keep_for: how long the unit is kept after the warranty, for a life above 0")
        return decisions

    def price(self, case: PostWarrantyCase, decisions: Decisions) -> Price:
        keep_for, wear = decisions["keep_for"], wear_of(case)
        life = case.warranty.length + keep_for
        rate = sum(phases(case, keep_for)["cost"]) / life
        peak = max(wear.intensity(case.age_at_expiry + time) for time in (0, keep_for)) if keep_for else 0.0
        overflow = None if math.isfinite(rate) else "the expected number of failures overflows"
        return Price(rate, rate, case.limits.breach("life", life) or intensity_breach(case.limits, peak) or overflow)

    def simulate(self, case: PostWarrantyCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions["keep_for"], rng, runs or DEFAULT_RUNS)

    def recommend(self, case: PostWarrantyCase, decisions: Decisions) -> str:
        if decisions["keep_for"] == 0:
            return "Replace the unit as soon as the warranty ends."
        return f"Keep the unit for {figure(decisions['keep_for'])} after the warranty ends, then replace it."


FAMILY = PostWarranty()
