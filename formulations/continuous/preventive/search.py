"""The best option and levels: by enumeration for one level, and by a labelling algorithm for a level at each visit.

The labelling algorithm is forward dynamic programming. Each visit extends every label (age, cost so far) by every
level. A label is dropped

- if its cost plus a lower bound on the cost-to-go is no less than the incumbent's;
- if another of the same age costs no more;
- if a younger one costs no more, and the intensity never falls past that one's age.

If too many remain, a beam of the most promising goes on, and the least that the rest could cost bounds the optimum.
Rounds with finer lower bounds and wider beams follow until that bound meets the incumbent.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.failures import SmoothLaw, TableLaw
from ...core.solution import Solution
from ...core.solver import Request
from .costs import (
    TIE,
    CostedOption,
    bill_of,
    cheapest,
    cost_of,
    oldest_allowed,
    stretches,
    strongest_first,
    too_intense,
)
from .problem import PreventiveCase, plan_in

# For each round: the cells of all the lower bounds, and the labels that all the visits may make.
ROUNDS = ((20_000, 100_000), (400_000, 1_500_000), (6_000_000, 30_000_000))
_NARROW_BEAM = 32
# Shares are added up in whole units, so that the same visits in another order give the very same age.
_UNITS = 10**14


class Visits:
    """One option's visits, of which the first `idle` are skipped. Stretch 0 comes before the first visit."""

    def __init__(self, case: PreventiveCase, option: str, idle: int) -> None:
        self.case, self.start, self.count, self.idle = case, case.start_of(option), case.visits(option), idle
        self.times, worked_on, self.lengths = stretches(case, option)
        self.shares, self.fees = np.array(case.maintenance.shares), np.array(case.maintenance.fees)
        self.youngest = np.maximum(self.times - (1 - self.shares.min()) * worked_on, 0)
        # From an older start, not even the strongest level satisfies the limit in every later stretch.
        room = oldest_allowed(case) - self.lengths - self.youngest
        self.oldest_start = self.youngest + np.minimum.accumulate(room[::-1])[::-1]

    def levels_at(self, visit: int) -> range:
        return range(1 if visit <= self.idle else len(self.fees))

    def bill(self, stretch: int, ages: Floats | float) -> Floats:
        repair = self.case.repair
        return bill_of(
            self.case, self.times[stretch], self.lengths[stretch], ages, repair.cost_in_warranty, repair.cost
        )


@dataclass(frozen=True)
class CostToGo:
    """Lower bounds on the cost from each visit onwards, for each cell of a grid of ages."""

    youngest: Floats
    width: float
    by_visit: dict[int, Floats]

    def at(self, visit: int, ages: Floats) -> Floats:
        bounds = self.by_visit[visit]
        return bounds[np.clip(((ages - self.youngest[visit]) / self.width).astype(int), 0, len(bounds) - 1)]


def bound_cost_to_go(visits: Visits, fineness: int) -> CostToGo:
    """Bound the cost-to-go by backward recursion. One visit's effects span `fineness` cells, and must differ.

    A stretch's cost is a difference of two parts that both rise with the age. In a cell it is therefore at least the
    first part at the young end less the second at the old end. Where wear only grows, there is no second part.
    """
    spread = 1 - visits.shares.min()
    width = visits.case.maintenance.interval * spread / fineness
    steps = (visits.shares - visits.shares.min()) / spread * fineness
    falls, by_visit = _falls_of(visits.case), {}
    for visit in range(visits.count, 0, -1):
        cells = visit * fineness
        edges = np.minimum(visits.youngest[visit] + width * np.arange(cells + 1), visits.times[visit])
        bills = visits.bill(visit, edges)
        bounds = np.maximum(bills[:-1] - np.diff(_falling_part(visits, visit, edges, bills, falls)), 0)
        if visit < visits.count:
            later, onwards = by_visit[visit + 1], np.full(cells, np.inf)
            for level in visits.levels_at(visit + 1):
                low, high = int(np.floor(steps[level])), int(np.ceil(steps[level]))
                reached = np.minimum(later[low : low + cells], later[high : high + cells])
                np.minimum(onwards, reached + visits.fees[level], out=onwards)
            bounds += onwards
        bounds[edges[:-1] > visits.oldest_start[visit]] = np.inf
        by_visit[visit] = bounds
    return CostToGo(visits.youngest, width, by_visit)


def _falls_of(case: PreventiveCase) -> TableLaw | None:
    """Return a table whose intensity is the total fall in the case's up to each age, or None for other laws."""
    if not isinstance(case.failures, TableLaw):
        return None
    rates = np.array(case.failures.per_period)
    return TableLaw.model_construct(per_period=np.cumsum(np.maximum(-np.diff(rates, prepend=0), 0)).tolist())


def _falling_part(visits: Visits, stretch: int, ages: Floats, bills: Floats, falls: TableLaw | None) -> Floats:
    """Return a nondecreasing function of the age that, added to the stretch's cost, makes that nondecreasing."""
    case, length = visits.case, visits.lengths[stretch]
    if isinstance(case.failures, SmoothLaw):
        return np.zeros_like(bills) if case.failures.trend >= 0 else -bills
    is_covered = visits.times[stretch] + length <= case.warranty.full_until
    highest_cost = case.repair.cost_in_warranty if is_covered else case.repair.cost
    ends = np.minimum(ages + length, case.life)
    if falls is not None:
        return highest_cost * (falls.cumulative(ends) - falls.cumulative(ages))
    # Of a function it is known only that H never falls.
    return highest_cost * case.failures.cumulative(ends) - bills


def _solution(best: CostedOption, bound: float) -> Solution:
    status = "optimal" if bound == best.buyer else "feasible"
    return Solution(status, best.buyer, bound, {"option": best.option, "levels": best.levels})


def best_levels(
    case: PreventiveCase, option: str, idle: int = 0, is_late: Callable[[], bool] = lambda: False
) -> Solution | None:
    """Find one option's best level for each visit, skipping the first `idle`. Return None if none is feasible."""
    visits = Visits(case, option, idle)
    # The strongest level throughout keeps the item youngest, so if any plan is allowed, one of these is.
    steady = ([0] * idle + [level] * (visits.count - idle) for level in range(len(visits.fees)))
    if (best := cheapest([cost_of(case, option, levels) for levels in steady])) is None:
        return None
    if visits.shares.min() == 1 or _wear_never_grows(case):
        return _solution(best, best.buyer)
    bound = 0.0
    for cells, labels in ROUNDS:
        cost_to_go = bound_cost_to_go(visits, max(1, 2 * cells // (visits.count * (visits.count + 1) + 100)))
        # A narrow beam first finds a good plan, against which most labels can then be dropped.
        for most in (_NARROW_BEAM, max(_NARROW_BEAM, labels // (visits.count * len(visits.fees)))):
            levels, lost = _cheaper_than(best.buyer * (1 - TIE), visits, cost_to_go, most, is_late)
            if levels is not None:
                best = cheapest([best, strongest_first(case, option, levels, idle)]) or best
            if (bound := max(bound, lost)) >= best.buyer * (1 - TIE):
                return _solution(best, best.buyer)
        if is_late():
            break
    return _solution(best, bound)


def _cheaper_than(
    upper_bound: float, visits: Visits, cost_to_go: CostToGo, most: int, is_late: Callable[[], bool]
) -> tuple[list[int] | None, float]:
    """Return the best levels found below the upper bound, and a lower bound on the labels cut from the beam."""
    case, units = visits.case, np.round(visits.shares * _UNITS).astype(np.int64)
    kept, costs = np.zeros(1, np.int64), visits.bill(0, np.zeros(1))
    trail, lost, turning_age = [], math.inf, _rising_from(case)
    for visit in range(1, visits.count + 1):
        levels, parents = visits.levels_at(visit), len(kept)
        kept, costs = np.add.outer(units[levels], kept).ravel(), np.add.outer(visits.fees[levels], costs).ravel()
        ages = np.minimum(visits.start + case.maintenance.interval / _UNITS * kept, visits.times[visit])
        estimates = costs + cost_to_go.at(visit, ages)
        alive = np.flatnonzero((estimates < upper_bound) & (ages <= visits.oldest_start[visit]))
        alive = alive[_undominated(kept[alive], costs[alive], ages[alive] >= turning_age)]
        if len(alive) > (room := _NARROW_BEAM if is_late() else most):
            order = np.argpartition(estimates[alive], room)
            lost, alive = min(lost, float(estimates[alive[order[room]]])), alive[np.sort(order[:room])]
        if not len(alive):
            return None, lost
        trail.append((alive.astype(np.int32), parents))
        kept, costs = kept[alive], costs[alive] + visits.bill(visit, ages[alive])
    label, chosen = int(np.argmin(costs)), []
    for alive, parents in reversed(trail):
        level, label = divmod(int(alive[label]), parents)
        chosen.append(level)
    return chosen[::-1], lost


def _undominated(kept: Ints, costs: Floats, is_rising: Bools) -> Ints:
    """Return the positions of the labels that no other dominates, youngest first."""
    if not len(kept):
        return np.zeros(0, int)
    order = np.argsort(kept, kind="stable")
    kept, costs = kept[order], costs[order]
    firsts = np.flatnonzero(np.diff(kept, prepend=-1))
    least = np.minimum.reduceat(costs, firsts)
    ties = np.flatnonzero(costs == np.repeat(least, np.diff(firsts, append=len(kept))))
    order = order[ties[np.searchsorted(ties, firsts)]]
    younger = np.minimum.accumulate(np.where(is_rising[order], least, np.inf))
    return order[least < np.append(np.inf, younger[:-1])]


def _rising_from(case: PreventiveCase) -> float:
    """Return the age past which the intensity is known never to fall."""
    if isinstance(law := case.failures, TableLaw):
        return float(np.flatnonzero(np.diff(law.per_period[: math.ceil(case.life)]) < 0).max(initial=-1) + 1)
    return 0.0 if isinstance(law, SmoothLaw) and law.trend >= 0 else math.inf


def _wear_never_grows(case: PreventiveCase) -> bool:
    """Return whether the intensity never rises, in which case no visit saves anything."""
    if isinstance(law := case.failures, TableLaw):
        return bool((np.diff(law.per_period[: math.ceil(case.life)]) <= 0).all())
    return isinstance(law, SmoothLaw) and law.trend <= 0


def best_by_option(case: PreventiveCase, request: Request | None = None) -> list[Solution]:
    """Return the best levels by visit of each feasible option. It is empty if all visits share one level."""

    def is_late() -> bool:
        return request is not None and request.seconds_left() == 0

    options = case.options_with_visits() if case.maintenance.level_by_visit else []
    return [found for option in options if (found := best_levels(case, option, is_late=is_late))]


def search(case: PreventiveCase, request: Request | None = None) -> Solution:
    by_visit = best_by_option(case, request)
    plans = [*case.choices(), *(plan_in(each.decisions) for each in by_visit)]
    costed = [cost_of(case, *plan) for plan in plans]
    if (best := cheapest(costed)) is None:
        raise too_intense(case)
    bound = min([best.buyer, *(each.bound or 0.0 for each in by_visit if each.status != "optimal")])
    is_proved = best.buyer - bound <= (request.gap if request else 0) * best.buyer
    return Solution(
        "optimal" if is_proved else "feasible",
        best.buyer,
        bound,
        best.decisions(case),
        reason=None if is_proved else "the search reached its limit of work or time",
        alternatives=tuple(by_visit),
    )


def payment_ranges(case: PreventiveCase, costed: Sequence[CostedOption]) -> list[tuple[float, float] | None]:
    """Return each option's range from the buyer's extra cost to the vendor's saving. The first must be `none`."""
    fallback = cheapest([each for each in costed if not _is_under_warranty(case, each)])
    ranges: list[tuple[float, float] | None] = []
    for each in costed:
        low = max(each.buyer - fallback.buyer, 0.0) if fallback else 0.0
        high = costed[0].vendor - each.vendor
        ranges.append((low, high) if _is_under_warranty(case, each) and each.is_allowed and low < high else None)
    return ranges


def mixed_options(case: PreventiveCase, solution: Solution) -> tuple[list[CostedOption], bool]:
    """Return each option's best mix of levels, and whether all are proved optimal.

    The best mix that skips the visits under warranty is included if the buyer would fall back on it.
    """
    found = solution.alternatives or best_by_option(case)
    plans = [cost_of(case, *plan_in(each.decisions)) for each in found]
    is_proved = all(each.status == "optimal" for each in found)
    if any(_is_under_warranty(case, each) for each in plans):
        late = best_levels(case, "whole_life", _visits_under_warranty(case), lambda: not is_proved)
        if late is not None:
            fallback = cost_of(case, *plan_in(late.decisions))
            if cheapest([*(each for each in plans if each.option != "whole_life"), fallback]) is fallback:
                plans.append(fallback)
            is_proved = is_proved and late.status == "optimal"
    return [each for each in plans if len(set(case.at_each_visit(each.option, each.levels))) > 1], is_proved


def _visits_under_warranty(case: PreventiveCase) -> int:
    return int(np.count_nonzero(stretches(case, "whole_life")[0][1:] < case.warranty.length * (1 - 1e-12)))


def _is_under_warranty(case: PreventiveCase, costed: CostedOption) -> bool:
    levels = costed.levels
    return costed.option == "whole_life" and (isinstance(levels, int) or any(levels[: _visits_under_warranty(case)]))
