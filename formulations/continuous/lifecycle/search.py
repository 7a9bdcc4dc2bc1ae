"""The best policy, by branch and bound on the life and the improvement, for every count of overhauls in the region."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.errors import CaseError
from ...core.failures import FunctionLaw, ShapedLaw
from ...core.solution import Solution
from ...core.solver import Request
from ..search import Boxes, Minimum, minimise_if_feasible
from ..search_bounds import NoFeasibleDecision, SearchBounds, conclude, search_gap, search_solution
from .allowed import allowed_by
from .evaluation import Policy
from .formula import cost_rate
from .problem import LifecycleCase
from .scan import scan
from .search_bounds import region_of
from .unequal.search_bounds import equal_is_best

ROUGH_GAP = 1e-3
_MOST_TERMS = 1e7


def search(case: LifecycleCase, request: Request) -> Solution:
    return _search(case, request.gap, request)


def search_with(case: LifecycleCase, gap: float = 1e-6, **fixed: Any) -> Solution:
    """The best policy with some of life, overhauls and interval fixed, whatever the limits on those."""
    limits = {f"{side}_{name}": value for name, value in fixed.items() for side in ("min", "max")}
    try:
        return _search(case.model_copy(update={"limits": case.limits.model_copy(update=limits)}), gap, None)
    except NoFeasibleDecision as clash:
        return clash.solution()


def best_if_any(case: LifecycleCase, **fixed: Any) -> Solution:
    """For a policy that is only shown beside the best, and so must not fail. Most work is a proof's last digits."""
    try:
        return search_with(case, ROUGH_GAP if case.is_unequal else 1e-6, **fixed)
    except CaseError as error:
        return Solution("no_solution", reason=f"{error}.", details={"refused": True})


def _search(case: LifecycleCase, gap: float, request: Request | None) -> Solution:
    if isinstance(case.failures, FunctionLaw):
        return scan(case, request)
    if not case.is_unequal:
        return _with_equal_intervals(case, gap, request)
    if equal_is_best(case):
        note = "Equal intervals are proved best, as there is no discounting, fixed warranty or limit on the intensity."
        solution = _with_equal_intervals(case, gap, request)
        return replace(solution, notes=(note,)) if solution.decisions.get("overhauls") else solution
    from .unequal.search import search_unequal

    return search_unequal(case, lambda: _with_equal_intervals(case, min(gap, 1e-6), request), gap, request)


def _with_equal_intervals(case: LifecycleCase, gap: float, request: Request | None) -> Solution:
    region = region_of(case)
    if not len(boxes := _boxes(case, region)):
        return Solution("no_solution", reason=f"the limits allow no life with up to {region.most_overhauls} overhauls")
    terms = boxes.labels[1] + 1 if isinstance(case.failures, ShapedLaw) else np.ones(len(boxes))
    if len(boxes) * terms.max() > _MOST_TERMS:
        boxes = boxes[np.arange(1, len(boxes) + 1) * np.maximum.accumulate(terms) <= _MOST_TERMS]
        cut = f"only up to {boxes.labels[0].max() - 1} overhauls were searched; set limits.max_overhauls"
        region = replace(region, cut_short=cut)
    if (best := _minimum(case, boxes, gap, request)) is None:
        return Solution("no_solution", reason="the search found no decision within limits.max_intensity")
    improvement = float(best.point[1]) if len(best.point) > 1 else case.improvements[0]
    policy = Policy(case, float(best.point[0]), int(best.labels[0]) - 1, improvement)
    return conclude(region, search_solution(best.cost, best.bound, policy.decisions(), gap), gap, 1e-9)


def _minimum(case: LifecycleCase, boxes: Boxes, gap: float, request: Request | None) -> Minimum | None:
    def formula(point: Sequence[Any], labels: Ints) -> tuple[Any, Any]:
        return cost_rate(case, point[0], point[1] if len(point) > 1 else case.improvements[0], *labels)

    terms = 1
    if isinstance(case.failures, ShapedLaw):
        sums_by_box = len(boxes.low) > 1 or case.discount_rate > 0
        terms += int(boxes.labels[1].max()) + int(boxes.labels[0].max()) // 4 * sums_by_box
    return minimise_if_feasible(formula, boxes, search_gap(gap, len(boxes.low)), request, terms)


def _boxes(case: LifecycleCase, region: SearchBounds) -> Boxes:
    """One for each count of intervals and, under a fixed warranty, each count of them that lies within it."""
    allowed, length = allowed_by(case), case.warranty.length
    intervals = np.arange(allowed.fewest, region.most_overhauls + 2)
    low, high = allowed.lives(intervals)
    capital = case.least_capital(intervals)
    low, high = np.maximum(low, np.maximum(region.shortest, capital / region.ceiling)), np.minimum(high, region.longest)
    high = np.minimum(high, intervals * region.longest_interval)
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
