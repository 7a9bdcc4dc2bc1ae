"""The `post_warranty` family, as the runners see it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Rng
from ...core.errors import CaseError
from ...core.sampling import DEFAULT_RUNS, Simulation
from ...core.solution import Decisions, EvaluatedCost
from ..family import ContinuousFamily, methods_of
from ..sections import intensity_violation, read_numbers
from .belief import wear_of
from .problem import PostWarrantyCase
from .search import search
from .simulation import simulate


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


class PostWarranty(ContinuousFamily[PostWarrantyCase]):
    case_model = PostWarrantyCase
    methods = methods_of(__name__.rpartition(".")[0], "nlp", search)
    chosen = ("keep_for",)

    def read_decisions(self, case: PostWarrantyCase, given: Mapping[str, Any]) -> Decisions:
        decisions = read_numbers(given, self.chosen)
        if not decisions or decisions["keep_for"] + case.warranty.length == 0:
            raise CaseError("give keep_for: how long the unit is kept after the warranty, for a life above 0")
        return decisions

    def evaluate(self, case: PostWarrantyCase, decisions: Decisions) -> EvaluatedCost:
        keep_for, wear = decisions["keep_for"], wear_of(case)
        life = case.warranty.length + keep_for
        rate = sum(phases(case, keep_for)["cost"]) / life
        peak = max(wear.intensity(case.age_at_expiry + time) for time in (0, keep_for)) if keep_for else 0.0
        overflow = None if math.isfinite(rate) else "the expected number of failures overflows"
        return EvaluatedCost(
            rate, rate, case.limits.breach("life", life) or intensity_violation(case.limits, peak) or overflow
        )

    def simulate(self, case: PostWarrantyCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions["keep_for"], rng, runs or DEFAULT_RUNS)


FAMILY = PostWarranty()
