"""The best unequal intervals, by branch and bound with Lagrangian bounds.

A node fixes the number of overhauls and, under a fixed warranty, the number inside it. A local search finds the node's
best policy and its multipliers, with which `relaxation.py` bounds all the node's policies from below. A node whose
bound is too low is split. One open node holds all high numbers of overhauls, and is split only as far as needed.
"""

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ....core.arrays import Floats
from ....core.solution import Solution
from ....core.solver import Request
from ...search_bounds import NoFeasibleDecision, SearchBounds, search_solution
from ..evaluation import policy_with
from ..problem import LifecycleCase, tight_limits
from .nodes import KEPT, PART, Node, ScaledCase, quick_bound
from .relaxation import LocalOptimum, NodeBound, Relaxation, local_search
from .search_bounds import unequal_bounds

_GRID_SIZES = (40, 100, 250, 600)
# Work is counted in terms of the relaxation's recursion, so that a result does not depend on the machine's speed.
_MOST_WORK, _DESCENT_WORK, _STEP_WORK = 1.5e9, 40_000, 8_000
_LEAST_GAP = 1e-8


def search_unequal(case: LifecycleCase, equal: Callable[[], Solution], gap: float, request: Request | None) -> Solution:
    """Find the best unequal intervals. `equal` finds the first incumbent. A wide gap gets less work."""
    bounds, first = unequal_bounds(case), Solution("no_solution")
    with contextlib.suppress(NoFeasibleDecision):
        first = equal()
    search = _Search(ScaledCase(case, bounds), bounds, max(gap / 2, _LEAST_GAP), request)
    if first.objective is not None:
        search.rate = first.objective / bounds.upper_bound
    with np.errstate(all="ignore"):
        bound = search.run(first.decisions.get("overhauls", 0) + 1, _MOST_WORK / (1 if gap < 1e-3 else 10))
    if search.point is not None:
        if case.warranty.negotiate:
            search.step_inside_cover(search.point)
        allowed, improvement = tight_limits(case), float(np.clip(1 - search.point[KEPT], *case.improvements))
        lengths = np.clip(search.point[:PART] * bounds.typical_life, allowed.min_interval, allowed.max_interval)
        decisions, cost = policy_with(case, lengths.tolist(), improvement).decisions(), search.rate * bounds.upper_bound
    elif first.objective is not None:
        decisions, cost = first.decisions, first.objective
    elif bounds.conflict and bound >= search.rate * (1 - search.gap):
        raise NoFeasibleDecision(bounds.conflict)
    else:
        return Solution("no_solution", reason="the search found no decision within limits.max_intensity")
    solution = search_solution(cost, min(cost, max(0.0, bound * bounds.upper_bound)), decisions, gap)
    is_truncated = solution.status == "feasible" and search.is_truncated
    return replace(solution, reason=bounds.truncation) if is_truncated else solution


@dataclass
class _Search:
    """The state of the best-first branch and bound. Cost rates are in units of the initial upper bound."""

    scaled: ScaledCase
    bounds: SearchBounds
    gap: float
    request: Request | None
    rate: float = 1.01
    """The incumbent's cost rate, or at first a value just above the upper bound."""
    point: Floats | None = None
    work: float = 0.0
    is_truncated: bool = False
    waiting: list[tuple[float, int, Node, Floats | None]] = field(default_factory=list)
    """A heap of (lower bound, tie-breaker, node, starting point if one is known)."""
    order: itertools.count = field(default_factory=itertools.count)

    def run(self, likeliest: int, most_work: float) -> float:
        """Search outwards from the likeliest number of intervals. Return a lower bound on the optimal cost rate."""
        nodes = self._by_count(self.scaled.min_count, max(2 * likeliest, self.scaled.min_count) + 1, self.scaled.kept)
        for node in sorted(nodes, key=lambda each: abs(each.count - likeliest)):
            self._add(node, 0.0, None)
        settled = math.inf
        while self.waiting and self.waiting[0][0] < self.rate * (1 - self.gap):
            if self.work > most_work or (self.request is not None and self.request.seconds_left() == 0):
                break
            inherited, _, node, start = heapq.heappop(self.waiting)
            bound, children, point = self._examine(node, start)
            for child in children or ():
                self._add(child, max(bound, inherited), point if child.inside == node.inside else None)
            settled = min(settled, max(bound, inherited)) if children is None else settled
        return min(settled, self.rate, *(each[0] for each in self.waiting[:1]))

    def step_inside_cover(self, point: Floats) -> None:
        """Shorten the life very slightly, where that costs nothing.

        An optimum often ends just as the negotiated warranty is used up. Exactly there the paid failures are the
        difference of two vast numbers, so that the cost would depend on how each was rounded.
        """
        inside = point.copy()
        inside[PART - 1] *= 1 - 1e-12
        if (rate := self.scaled.rate(inside)) <= self.rate * (1 + 1e-11):
            self.rate, self.point = rate, inside

    def _by_count(self, first: int, last: int, kept: tuple[float, float]) -> list[Node]:
        """Return a node for each number of intervals from first to last, and an open node for any higher ones."""
        most = self.bounds.max_overhauls + 1
        nodes = [self.scaled.node(count, kept) for count in range(first, min(last, most) + 1)]
        if last < most or self.bounds.truncation:
            nodes.append(self.scaled.node(min(last, most) + 1, kept, is_open=True))
        return nodes

    def _add(self, node: Node, bound: float, start: Floats | None) -> None:
        if (tight := self.scaled.tightened(node)) is not None:
            if tight.inside is not None:
                bound = max(bound, self._rate_above(quick_bound(self.scaled, tight, self.rate)))
            start = start if start is not None and len(start) == len(tight.low) else None
            heapq.heappush(self.waiting, (bound, next(self.order), tight, start))

    def _rate_above(self, surplus: float) -> float:
        """Convert a lower bound on the surplus into one on the cost rate."""
        return self.rate + min(surplus, 0) / float(self.scaled.annuity(self.scaled.min_life))

    def _examine(self, node: Node, start: Floats | None) -> tuple[float, list[Node] | None, Floats]:
        """Return a node's lower bound, its children or None if it is closed, and its best point."""
        found, kept = self._local_search(node, start), (node.low[KEPT], node.high[KEPT])
        rate, enough = self.rate, -self.gap * self.rate * float(self.scaled.annuity(self.scaled.min_life))
        relaxation = Relaxation(self.scaled, node, rate, found.duals, found.point)
        relaxed = self._lower_bound(relaxation, found, enough)
        bound = self._rate_above(relaxed.bound)
        if relaxed.bound >= enough:
            return bound, None, found.point
        # An open node, or one that pools a fixed warranty's failures, is a relaxation and understates costs.
        is_too_loose = min(found.surplus, relaxed.costs[-1]) < 0.1 * self.scaled.overhaul_cost(kept[1])
        if node.is_open and (is_too_loose or kept[0] == kept[1]):
            if node.count > self.bounds.max_overhauls + 1:
                self.is_truncated = True
                return bound, None, found.point
            return bound, self._by_count(node.count, node.count * 5 // 4, kept), found.point
        is_pooled = node.inside is None and self.scaled.case.has_fixed_cover and not node.is_open
        if is_pooled and (is_too_loose or relaxation.kept_width < 0.05):
            return bound, [self.scaled.node(node.count, kept, each) for each in range(node.count)], found.point
        # Another point may have a lower Lagrangian cost: it is a better policy, or else the node has a duality gap.
        rival, point_cost = relaxed.points[np.argmin(relaxed.costs[: relaxation.corners])], relaxed.costs[-1]
        if point_cost < enough and found.surplus - point_cost > 0.1 * (found.surplus - relaxed.costs.min()):
            other = self._local_search(node, rival)
            if start is None or self.rate < rate or other.surplus < found.surplus + enough:
                return bound, [node], min(other, found, key=lambda each: each.surplus).point
        return bound, self._halves(relaxation, relaxed, found, rival), found.point

    def _local_search(self, node: Node, start: Floats | None) -> LocalOptimum:
        """Run the local search, roughly at first, and repeat it while it improves the incumbent."""
        penalty, precision = 10.0, 1e-7 if start is None else 1e-15
        start = np.array([*[1 / node.count] * node.count, 0.0, node.low[KEPT]]) if start is None else start
        for turn in itertools.count():
            found = local_search(self.scaled, node, self.rate, start, penalty, precision)
            self.work += _DESCENT_WORK * (node.count + 3)
            start, rate = found.point, math.inf if node.is_open else self.scaled.rate(found.point)
            if found.surplus < 1e-3 and precision > 1e-15 and not node.is_open:
                precision = 1e-15
            elif rate < self.rate * (1 - 1e-13) and turn < 12:
                self.rate, self.point = rate, found.point
            elif found.violation > 100 * max(precision, 1e-11) and found.surplus < 0.01 and penalty < 1e5:
                penalty *= 100
            else:
                return found
        raise AssertionError("the loop ends only by returning")

    def _lower_bound(self, relaxation: Relaxation, found: LocalOptimum, enough: float) -> NodeBound:
        """Solve the relaxation on ever finer grids, until its bound is `enough` or a point shows it cannot be."""
        count, around, room, attempts = relaxation.node.count, found.point, found.surplus - enough, []
        for size in _GRID_SIZES:
            finest = 25 * math.sqrt(min(max(room, -enough / 4), 1) / count)
            relaxed = relaxation.solve(around, size, finest, enough)
            attempts.append(relaxed)
            self.work += count * (len(relaxed.costs) * size**2 + _STEP_WORK)
            around, room = relaxed.points, relaxed.costs[: relaxation.corners].min() - enough
            if relaxed.bound >= enough or room < 0:
                break
        return replace(attempts[-1], bound=max(each.bound for each in attempts))

    def _halves(
        self, relaxation: Relaxation, relaxed: NodeBound, found: LocalOptimum, rival: Floats
    ) -> list[Node] | None:
        """Branch on the variable that most separates the rival from the local optimum. Return None if too narrow."""
        node, costs = relaxation.node, relaxed.costs[: relaxation.corners]
        scores = self.scaled.slope * np.abs(rival - found.point) / 3
        by_part = np.ptp(costs[relaxation.kept[: len(costs)] == rival[KEPT]]) / abs(found.surplus - costs.min())
        scores[PART] = self.scaled.slope * (node.high - node.low)[PART] * min(1, 4 * by_part)
        scores[KEPT] = relaxation.kept_width
        # Cutting an interval's range cannot raise a bound that only the pooling holds down.
        is_exact = not node.is_open and (node.inside is not None or not self.scaled.case.has_fixed_cover)
        place = int(np.argmax(np.nan_to_num(scores))) if is_exact else node.count + 1
        ends = (rival, found.point) if place < node.count else (node.low, node.high)
        low, high, middle = node.low[place], node.high[place], (ends[0][place] + ends[1][place]) / 2
        margin = (high - low) / 10
        return node.halves(place, float(np.clip(middle, low + margin, high - margin))) if margin > 1e-10 else None
