"""The best policy, by interval branch and bound over the life and the improvement, for each number of overhauls.

A failure law that is a Python function gets a grid search instead, and unequal intervals go to `unequal/search.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.errors import CaseError
from ...core.failures import FunctionLaw, ShapedLaw
from ...core.solution import Solution
from ...core.solver import Request
from ..branch_and_bound import Boxes, Minimum, minimise_if_feasible
from ..enclosures import Quantity
from ..grid_search import GridPoint, best_level, best_life, grid_solution, lives_to_scan
from ..search_bounds import SearchBounds, conclude, or_infeasible, search_gap, search_solution
from .discounted_bounds import NEGLIGIBLE_DECAY
from .evaluation import Policy, policy_of
from .formula import cost_rate
from .grid import cost_rates_on_grid
from .problem import LifecycleCase, tight_limits
from .search_bounds import find_bounds
from .unequal.search_bounds import equal_is_best

ROUGH_GAP = 1e-3
_MOST_TERMS = 1e7
_MOST_COUNTS = 100
_PATIENCE = 8


def search(case: LifecycleCase, request: Request | None) -> Solution:
    """Find the best policy by the algorithm that suits the case's law and spacing."""
    return _search(case, request.gap if request else 1e-6, request)


def search_with(case: LifecycleCase, gap: float = 1e-6, **fixed: Any) -> Solution:
    """Find the best policy with some of life, overhauls and interval fixed, overriding the limits on those."""
    limits = {f"{side}_{name}": value for name, value in fixed.items() for side in ("min", "max")}
    restricted = case.model_copy(update={"limits": case.limits.model_copy(update=limits)})
    return or_infeasible(lambda: _search(restricted, gap, None))


def best_if_any(case: LifecycleCase, **fixed: Any) -> Solution:
    """Find a policy to show for comparison. Unlike `search_with`, never raise, and allow a wider gap."""
    try:
        return search_with(case, ROUGH_GAP if case.is_unequal else 1e-6, **fixed)
    except CaseError as error:
        return Solution("no_solution", reason=f"{error}.", details={"refused": True})


def _search(case: LifecycleCase, gap: float, request: Request | None) -> Solution:
    if isinstance(case.failures, FunctionLaw):
        return _grid_search(case, request)
    if not case.is_unequal:
        return _with_equal_intervals(case, gap, request)
    if equal_is_best(case):
        note = "Equal intervals are proved best, as there is no discounting, fixed warranty or limit on the intensity."
        solution = _with_equal_intervals(case, gap, request)
        return replace(solution, notes=(note,)) if solution.decisions.get("overhauls") else solution
    from .unequal.search import search_unequal

    return search_unequal(case, lambda: _with_equal_intervals(case, min(gap, 1e-6), request), gap, request)


def _with_equal_intervals(case: LifecycleCase, gap: float, request: Request | None) -> Solution:
    bounds = find_bounds(case)
    if not len(boxes := _boxes(case, bounds)):
        return Solution("no_solution", reason=f"the limits allow no life with up to {bounds.max_overhauls} overhauls")
    terms = boxes.labels[1] + 1 if isinstance(case.failures, ShapedLaw) else np.ones(len(boxes))
    if len(boxes) * terms.max() > _MOST_TERMS:
        boxes = boxes[np.arange(1, len(boxes) + 1) * np.maximum.accumulate(terms) <= _MOST_TERMS]
        cut = f"only up to {boxes.labels[0].max() - 1} overhauls were searched; set limits.max_overhauls"
        bounds = replace(bounds, truncation=cut)
    if (best := _minimum(case, boxes, gap, request)) is None:
        return Solution("no_solution", reason="the search found no decision within limits.max_intensity")
    improvement = float(best.point[1]) if len(best.point) > 1 else case.improvements[0]
    policy = Policy(case, float(best.point[0]), int(best.labels[0]) - 1, improvement)
    return conclude(bounds, search_solution(best.cost, best.bound, policy.decisions(), gap), gap, 1e-9)


def _minimum(case: LifecycleCase, boxes: Boxes, gap: float, request: Request | None) -> Minimum | None:
    def formula(point: Sequence[Quantity], labels: Ints) -> tuple[Quantity, Quantity]:
        return cost_rate(case, point[0], point[1] if len(point) > 1 else case.improvements[0], *labels)

    terms = 1
    if isinstance(case.failures, ShapedLaw):
        sums_by_box = len(boxes.low) > 1 or case.discount_rate > 0
        terms += int(boxes.labels[1].max()) + int(boxes.labels[0].max()) // 4 * sums_by_box
    return minimise_if_feasible(formula, boxes, search_gap(gap, len(boxes.low)), request, terms)


def _boxes(case: LifecycleCase, bounds: SearchBounds) -> Boxes:
    """Return a box for each number of intervals and, under a fixed warranty, each number of them within it."""
    allowed, length = tight_limits(case), case.warranty.length
    intervals = np.arange(allowed.min_count, bounds.max_overhauls + 2)
    low, high = allowed.lives(intervals)
    capital = case.least_capital(intervals)
    low, high = (
        np.maximum(low, np.maximum(bounds.min_life, capital / bounds.upper_bound)),
        np.minimum(high, bounds.max_life),
    )
    high = np.minimum(high, intervals * bounds.max_interval)
    intervals, low, high = (each[low <= high] for each in (intervals, low, high))
    inside = np.zeros_like(intervals)
    if len(intervals) and case.has_fixed_cover:
        first, last = (np.minimum(intervals * length // each, intervals).astype(int) for each in (high, low))
        owner = np.repeat(np.arange(len(intervals)), last - first + 1)
        inside = np.concatenate([np.arange(start, stop + 1) for start, stop in zip(first, last, strict=True)])
        intervals, low, high = intervals[owner], low[owner], high[owner]
        starts = np.where(inside == intervals, 0, length * (intervals / (inside + 1)))
        ends = np.where(inside == 0, math.inf, length * (intervals / np.maximum(inside, 1)))
        low, high = np.clip(starts, low, high), np.clip(ends, low, high)
    lows, highs = [low], [high]
    least, most = case.improvements
    if least < most:
        lows.append(np.full(len(low), least))
        highs.append(np.where(intervals == 1, least, most))
    return Boxes(np.array(lows, float), np.array(highs, float), np.array([intervals, inside]))


def _grid_search(case: LifecycleCase, request: Request | None) -> Solution:
    """Search a grid, for a law that is a function. It stops past twice the best number of overhauls so far."""
    allowed, best, chosen, truncation = tight_limits(case), GridPoint(math.inf, 0.0), 0, None
    low, high = lives_to_scan(
        case.failures, case.replacement.price, case.repair.cost, allowed.min_life, allowed.max_life
    )

    if case.discount_rate:
        high = min(
            high,
            max(NEGLIGIBLE_DECAY / case.rho, allowed.min_life, allowed.min_count * allowed.min_interval),
        )
        low = min(low, high if allowed.min_life else high / 1e4)

    def at(intervals: int, improvement: float) -> GridPoint:
        shortest, longest = map(float, allowed.lives(intervals))
        if shortest > longest:
            return GridPoint(math.inf, 0.0)
        lives = np.clip([low, high], shortest, longest)
        return best_life(partial(cost_rates_on_grid, case, intervals, improvement), *lives)

    intervals = allowed.min_count
    while intervals <= min(allowed.max_count, 2 * max(chosen, allowed.min_count) + _PATIENCE):
        if intervals >= allowed.min_count + _MOST_COUNTS or (chosen and request and request.seconds_left() == 0):
            truncation = f"only up to {intervals - 2} overhauls were tried; set limits.min_overhauls or max_overhauls"
            break
        least, most = case.improvements
        found = best_level(partial(at, intervals), least, most if intervals > 1 else least)
        if found.rate < best.rate * (1 - 1e-10):
            best, chosen = found, intervals
        intervals += 1
    longest = min(allowed.max_life, max(chosen, 1) * allowed.max_interval)
    solution = grid_solution(best, lambda: Policy(case, best.life, chosen - 1, best.level).decisions(), high, longest)
    if case.discount_rate and solution.decisions:
        # The scan's short quadrature ranks policies well, but a kink in the function costs it some digits.
        solution = replace(solution, objective=policy_of(case, solution.decisions).evaluate().cost)
    return replace(solution, reason=truncation) if truncation and solution.decisions else solution
