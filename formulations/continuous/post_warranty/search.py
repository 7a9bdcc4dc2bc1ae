"""The best time to keep the unit, by interval branch and bound, and the bounds that contain it.

Once the intensity rises, the cycle's cost is convex in its length. If it never does, the cost is concave, so the rate
is least at the warranty's end, at a limit, or in the limit of an infinite life.
"""

import math

import numpy as np

from ...core.failures import FunctionLaw, PowerLaw
from ...core.solution import Solution
from ...core.solver import Request
from ..branch_and_bound import minimise_between
from ..enclosures import Quantity, lift, total
from ..grid_search import best_life, grid_solution, lives_to_scan
from ..search_bounds import (
    SearchBounds,
    bounds_on_life,
    conclude,
    natural_life,
    or_infeasible,
    search_gap,
    search_solution,
)
from .posterior import Wear, allowed_lives, wear_of
from .problem import PostWarrantyCase


def cycle_cost(case: PostWarrantyCase, wear: Wear, life: Quantity) -> Quantity:
    """Return the expected cost of one life, on arrays or Enclosures."""
    repair, start = case.repair, case.age_at_expiry
    before = float(wear.cumulative(start))
    covered = case.history.replacements + before - float(wear.cumulative(case.first_age))
    law, age = wear.parts[0], life + (start - case.warranty.length)
    if len(wear.parts) == 1:
        failures = lift(age, law.cumulative, law.intensity)
    else:
        columns = {name: np.array([[getattr(part, name)] for part in wear.parts]) for name in ("alpha", "beta")}
        laws = PowerLaw.model_construct(None, **columns)
        failures = total(lift(age, laws.cumulative, laws.intensity))
    return case.replacement.price + repair.cost_in_warranty * covered + repair.cost * (failures - before)


def find_bounds(case: PostWarrantyCase, min_upper_bound: float = 0.0) -> SearchBounds:
    """Return the search bounds, wide enough for every life that costs up to `min_upper_bound`."""
    wear, cost = wear_of(case), case.repair.cost
    shortest, longest = allowed_lives(case, wear)
    with np.errstate(over="ignore"):
        leading = min(
            wear.parts,
            key=lambda part: (
                part.inverse(np.float64(case.replacement.price / cost)) if part.trend > 0 and cost else math.inf
            ),
        )
    natural = natural_life(leading, case.replacement.price, cost, shortest)
    final = sum(part.final_intensity for part in wear.parts)
    return bounds_on_life(
        lambda life: cycle_cost(case, wear, life), shortest, longest, natural, cost, final, min_upper_bound
    )


def _scan(case: PostWarrantyCase, law: FunctionLaw) -> Solution:
    wear = wear_of(case)
    shortest, longest = allowed_lives(case, wear)
    low, high = lives_to_scan(law, case.replacement.price, case.repair.cost, shortest, longest)
    best = best_life(lambda lives: cycle_cost(case, wear, lives) / lives, low, high)
    return grid_solution(best, lambda: {"keep_for": best.life - case.warranty.length}, high, longest)


def search(case: PostWarrantyCase, request: Request | None = None) -> Solution:
    if isinstance(case.failures, FunctionLaw):
        return _scan(case, case.failures)
    wear, bounds, gap = wear_of(case), find_bounds(case), request.gap if request else 1e-6

    def rate(life: Quantity) -> Quantity:
        return cycle_cost(case, wear, life) / life

    best = minimise_between(rate, bounds.min_life, bounds.max_life, search_gap(gap, 1), request, len(wear.parts))
    decisions = {"keep_for": float(best.point[0]) - case.warranty.length}
    return conclude(bounds, search_solution(best.cost, best.bound, decisions, gap), gap, 1e-9)


def search_after(case: PostWarrantyCase, units_seen: int) -> Solution:
    """Find the best policy if only the first so many of the observed units were known."""
    return or_infeasible(lambda: search(case.model_copy(update={"observed": case.observed[:units_seen]})))
