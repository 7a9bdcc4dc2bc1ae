"""The best unequal intervals, by branch and bound.

A piece holds one count of overhauls and, under a fixed warranty, one count inside it. A local descent finds its best
policy and the prices of its constraints, and under those prices `floor.py` proves that none in it is much better.
A piece for which that fails is cut up. One open piece holds all the high counts, and is cut only as far as it must be.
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
from ..allowed import allowed_by
from ..evaluation import policy_with
from ..problem import LifecycleCase
from .descent import Descent, descend
from .floor import Floor, Relaxation
from .pieces import KEPT, PART, Piece, Pieces
from .screen import rough_floor
from .search_bounds import region_of

_GRID_SIZES = (40, 100, 250, 600)
# Work is counted in terms of the floor's recursion, and so that a result does not depend on the machine's speed.
_MOST_WORK, _DESCENT_WORK, _STEP_WORK = 1.5e9, 40_000, 8_000
_LEAST_GAP = 1e-8


def search_unequal(case: LifecycleCase, equal: Callable[[], Solution], gap: float, request: Request | None) -> Solution:
    """`equal` finds the best equal intervals, which are the policy to beat. A wide gap gets less work."""
    region, first = region_of(case), Solution("no_solution")
    with contextlib.suppress(NoFeasibleDecision):
        first = equal()
    search = _Search(Pieces(case, region), region, max(gap / 2, _LEAST_GAP), request)
    if first.objective is not None:
        search.rate = first.objective / region.ceiling
    with np.errstate(all="ignore"):
        bound = search.run(first.decisions.get("overhauls", 0) + 1, _MOST_WORK / (1 if gap < 1e-3 else 10))
    if search.point is not None:
        if case.warranty.negotiate:
            search.step_inside_cover(search.point)
        allowed, improvement = allowed_by(case), float(np.clip(1 - search.point[KEPT], *case.improvements))
        lengths = np.clip(
            search.point[:PART] * region.typical_life, allowed.shortest_interval, allowed.longest_interval
        )
        decisions, cost = policy_with(case, lengths.tolist(), improvement).decisions(), search.rate * region.ceiling
    elif first.objective is not None:
        decisions, cost = first.decisions, first.objective
    elif region.clash and bound >= search.rate * (1 - search.gap):
        raise NoFeasibleDecision(region.clash)
    else:
        return Solution("no_solution", reason="the search found no decision within limits.max_intensity")
    solution = search_solution(cost, min(cost, max(0.0, bound * region.ceiling)), decisions, gap)
    return (
        replace(solution, reason=region.cut_short)
        if solution.status == "feasible" and search.is_cut_short
        else solution
    )


@dataclass
class _Search:
    scaled: Pieces
    region: SearchBounds
    gap: float
    request: Request | None
    rate: float = 1.01
    """Of the best policy so far, or at first just above the ceiling."""
    point: Floats | None = None
    work: float = 0.0
    is_cut_short: bool = False
    waiting: list[tuple[float, int, Piece, Floats | None]] = field(default_factory=list)
    """Pieces by the floor under their rates, each with a point near its best if one is known."""
    order: itertools.count = field(default_factory=itertools.count)

    def run(self, likeliest: int, most_work: float) -> float:
        """From the likeliest count of intervals outwards. Returns a floor under the rate of all policies."""
        pieces = self._by_count(self.scaled.fewest, max(2 * likeliest, self.scaled.fewest) + 1, self.scaled.kept)
        for piece in sorted(pieces, key=lambda each: abs(each.count - likeliest)):
            self._add(piece, 0.0, None)
        settled = math.inf
        while self.waiting and self.waiting[0][0] < self.rate * (1 - self.gap):
            if self.work > most_work or (self.request is not None and self.request.seconds_left() == 0):
                break
            inherited, _, piece, start = heapq.heappop(self.waiting)
            bound, children, point = self._examine(piece, start)
            for child in children or ():
                self._add(child, max(bound, inherited), point if child.inside == piece.inside else None)
            settled = min(settled, max(bound, inherited)) if children is None else settled
        return min(settled, self.rate, *(each[0] for each in self.waiting[:1]))

    def step_inside_cover(self, point: Floats) -> None:
        """Shorten the life by a hair, where that costs nothing.

        An optimum often ends just as the negotiated warranty is used up. Exactly there the paid failures are the
        difference of two vast numbers, so that the cost would depend on how each was rounded.
        """
        inside = point.copy()
        inside[PART - 1] *= 1 - 1e-12
        if (rate := self.scaled.rate(inside)) <= self.rate * (1 + 1e-11):
            self.rate, self.point = rate, inside

    def _by_count(self, first: int, last: int, kept: tuple[float, float]) -> list[Piece]:
        """Those counts one by one, and an open piece for the higher ones that the region has."""
        most = self.region.most_overhauls + 1
        pieces = [self.scaled.piece(count, kept) for count in range(first, min(last, most) + 1)]
        if last < most or self.region.cut_short:
            pieces.append(self.scaled.piece(min(last, most) + 1, kept, is_open=True))
        return pieces

    def _add(self, piece: Piece, bound: float, start: Floats | None) -> None:
        if (tight := self.scaled.tightened(piece)) is not None:
            if tight.inside is not None:
                bound = max(bound, self._rate_above(rough_floor(self.scaled, tight, self.rate)))
            start = start if start is not None and len(start) == len(tight.low) else None
            heapq.heappush(self.waiting, (bound, next(self.order), tight, start))

    def _rate_above(self, surplus: float) -> float:
        """A floor under the rate, from one under the surplus."""
        return self.rate + min(surplus, 0) / float(self.scaled.annuity(self.scaled.shortest))

    def _examine(self, piece: Piece, start: Floats | None) -> tuple[float, list[Piece] | None, Floats]:
        """A floor under its rates, its parts if that is too low and it can be cut, and its best point."""
        found, kept = self._descend(piece, start), (piece.low[KEPT], piece.high[KEPT])
        rate, enough = self.rate, -self.gap * self.rate * float(self.scaled.annuity(self.scaled.shortest))
        relaxation = Relaxation(self.scaled, piece, rate, found.prices, found.point)
        floor = self._floor(relaxation, found, enough)
        bound = self._rate_above(floor.bound)
        if floor.bound >= enough:
            return bound, None, found.point
        # An open piece, or one that pools a fixed warranty, holds policies that are too good to be true.
        is_too_hopeful = min(found.surplus, floor.costs[-1]) < 0.1 * self.scaled.overhaul_cost(kept[1])
        if piece.is_open and (is_too_hopeful or kept[0] == kept[1]):
            if piece.count > self.region.most_overhauls + 1:
                self.is_cut_short = True
                return bound, None, found.point
            return bound, self._by_count(piece.count, piece.count * 5 // 4, kept), found.point
        is_pooled = piece.inside is None and self.scaled.case.has_fixed_cover and not piece.is_open
        if is_pooled and (is_too_hopeful or relaxation.kept_width < 0.05):
            return bound, [self.scaled.piece(piece.count, kept, each) for each in range(piece.count)], found.point
        # Under the prices another point may be cheaper: a better policy, or a sign that no prices fit all the piece.
        rival, own = floor.points[np.argmin(floor.costs[: relaxation.corners])], floor.costs[-1]
        if own < enough and found.surplus - own > 0.1 * (found.surplus - floor.costs.min()):
            other = self._descend(piece, rival)
            if start is None or self.rate < rate or other.surplus < found.surplus + enough:
                return bound, [piece], min(other, found, key=lambda each: each.surplus).point
        return bound, self._halves(relaxation, floor, found, rival), found.point

    def _descend(self, piece: Piece, start: Floats | None) -> Descent:
        """Roughly where the piece may be far from the best; and again for as long as that finds a better policy."""
        penalty, precision = 10.0, 1e-7 if start is None else 1e-15
        start = np.array([*[1 / piece.count] * piece.count, 0.0, piece.low[KEPT]]) if start is None else start
        for turn in itertools.count():
            found = descend(self.scaled, piece, self.rate, start, penalty, precision)
            self.work += _DESCENT_WORK * (piece.count + 3)
            start, rate = found.point, math.inf if piece.is_open else self.scaled.rate(found.point)
            if found.surplus < 1e-3 and precision > 1e-15 and not piece.is_open:
                precision = 1e-15
            elif rate < self.rate * (1 - 1e-13) and turn < 12:
                self.rate, self.point = rate, found.point
            elif found.breach > 100 * max(precision, 1e-11) and found.surplus < 0.01 and penalty < 1e5:
                penalty *= 100
            else:
                return found
        raise AssertionError("the loop has no end of its own")

    def _floor(self, relaxation: Relaxation, found: Descent, enough: float) -> Floor:
        """On ever finer grids, until it is enough or a point shows that it never will be."""
        count, around, room, floors = relaxation.piece.count, found.point, found.surplus - enough, []
        for size in _GRID_SIZES:
            finest = 25 * math.sqrt(min(max(room, -enough / 4), 1) / count)
            floors.append(floor := relaxation.floor(around, size, finest, enough))
            self.work += count * (len(floor.costs) * size**2 + _STEP_WORK)
            around, room = floor.points, floor.costs[: relaxation.corners].min() - enough
            if floor.bound >= enough or room < 0:
                break
        return replace(floors[-1], bound=max(each.bound for each in floors))

    def _halves(self, relaxation: Relaxation, floor: Floor, found: Descent, rival: Floats) -> list[Piece] | None:
        """Across the variable whose range does most to put the rival far from the point."""
        piece, costs = relaxation.piece, floor.costs[: relaxation.corners]
        scores = self.scaled.slope * np.abs(rival - found.point) / 3
        by_part = np.ptp(costs[relaxation.kept[: len(costs)] == rival[KEPT]]) / abs(found.surplus - costs.min())
        scores[PART] = self.scaled.slope * (piece.high - piece.low)[PART] * min(1, 4 * by_part)
        scores[KEPT] = relaxation.kept_width
        # Cutting an interval's range cannot raise a floor that only the pooling holds down.
        is_exact = not piece.is_open and (piece.inside is not None or not self.scaled.case.has_fixed_cover)
        place = int(np.argmax(np.nan_to_num(scores))) if is_exact else piece.count + 1
        ends = (rival, found.point) if place < piece.count else (piece.low, piece.high)
        low, high, middle = piece.low[place], piece.high[place], (ends[0][place] + ends[1][place]) / 2
        margin = (high - low) / 10
        return piece.halves(place, float(np.clip(middle, low + margin, high - margin))) if margin > 1e-10 else None
