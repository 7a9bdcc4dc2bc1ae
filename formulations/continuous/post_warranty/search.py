"""The best time to keep the unit, by branch and bound, and the region that holds it.

Once the intensity rises, the cycle's cost is convex in its length. If it never does, the cost is concave, so the rate
is least at an end: the warranty's, a limit, or none at all.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.failures import FunctionLaw, PowerLaw
from ...core.phrases import format_input
from ...core.solution import Solution
from ...core.solver import Request
from .. import search_bounds as regions
from ..enclosures import lift, total
from ..scanning import best_life, lives_to_scan, scanned
from ..search import boxes_of, minimise
from ..search_bounds import NoFeasibleDecision, SearchBounds
from .belief import Wear, wear_of
from .problem import PostWarrantyCase


def cycle_cost(case: PostWarrantyCase, wear: Wear, life: Any) -> Any:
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


def allowed_lives(case: PostWarrantyCase, wear: Wear) -> tuple[float, float]:
    length, (shortest, longest) = case.warranty.length, case.limits.range_of("life")
    if case.limits.max_intensity is not None:
        longest = min(longest, length + _time_within(wear, case.age_at_expiry, case.limits.max_intensity))
    if max(shortest, length) > longest or longest == 0:
        at_least = (
            f"limits.min_life, {format_input(shortest)}"
            if shortest > length
            else f"the warranty, {format_input(length)}"
        )
        cap = "limits.max_life" if longest == case.limits.max_life else "limits.max_intensity"
        raise NoFeasibleDecision(f"a life is at least {at_least}, and {cap} ends it at {format_input(longest)}")
    return max(shortest, length), longest


def _time_within(wear: Wear, start: float, ceiling: float) -> float:
    """How long from that age the intensity stays within the ceiling."""
    if wear.intensity(start) > ceiling:
        return 0.0
    if not _wears(wear):
        return math.inf
    low, high = (
        start,
        min(regions.LONGEST_LIFE, *(part.oldest_within(ceiling) for part in wear.parts if part.trend > 0)),
    )
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if wear.intensity(middle) <= ceiling else (low, middle)
    return low - start


def _wears(wear: Wear) -> bool:
    return any(part.trend > 0 for part in wear.parts)


def region_of(case: PostWarrantyCase, least_ceiling: float = 0.0) -> SearchBounds:
    wear, cost = wear_of(case), case.repair.cost
    shortest, longest = allowed_lives(case, wear)
    with np.errstate(over="ignore"):
        leading = min(
            wear.parts,
            key=lambda part: (
                part.inverse(np.float64(case.replacement.price / cost)) if part.trend > 0 and cost else math.inf
            ),
        )
    natural = regions.natural_life(leading, case.replacement.price, cost, shortest)
    final = sum(part.final_intensity for part in wear.parts)
    return regions.region_of_lives(
        lambda life: cycle_cost(case, wear, life), shortest, longest, natural, cost, final, least_ceiling
    )


def _scan(case: PostWarrantyCase, law: FunctionLaw) -> Solution:
    wear = wear_of(case)
    shortest, longest = allowed_lives(case, wear)
    low, high = lives_to_scan(law, case.replacement.price, case.repair.cost, shortest, longest)
    best = best_life(lambda lives: cycle_cost(case, wear, lives) / lives, low, high)
    return scanned(best, lambda: {"keep_for": best.life - case.warranty.length}, high, longest)


def search(case: PostWarrantyCase, request: Request | None = None) -> Solution:
    if isinstance(case.failures, FunctionLaw):
        return _scan(case, case.failures)
    wear, region, gap = wear_of(case), region_of(case), request.gap if request else 1e-6

    def formula(point: Sequence[Any], labels: Ints) -> tuple[Any, None]:
        return cycle_cost(case, wear, point[0]) / point[0], None

    boxes = boxes_of([([(region.shortest, region.longest)], [0])])
    best = minimise(formula, boxes, regions.search_gap(gap, 1), request, len(wear.parts))
    decisions = {"keep_for": float(best.point[0]) - case.warranty.length}
    return regions.conclude(region, regions.search_solution(best.cost, best.bound, decisions, gap), gap, 1e-9)
