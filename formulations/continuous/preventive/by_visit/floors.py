"""A floor under the cost from each visit on, for each cell of a grid of ages.

    floor[visit, cell] = the stretch's least bill in the cell
                         + min over levels of (fee + the least floor[visit + 1] of the cells that it can lead to)

A bill is a part that rises with the age, less another that rises too. So in a cell it is at least the first part at
the young end less the second at the old end. That holds for every law; where wear only grows there is no second part.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Floats
from ....core.failures import SmoothLaw, TableLaw
from ..problem import PreventiveCase
from ..stretches import bill_of, oldest_allowed, stretches


class Visits:
    """One option's visits, of which the first `idle` are skipped. Stretch 0 comes before the first."""

    def __init__(self, case: PreventiveCase, option: str, idle: int) -> None:
        self.case, self.start, self.count, self.idle = case, case.start_of(option), case.visits(option), idle
        self.times, worked_on, self.lengths = stretches(case, option)
        self.shares, self.fees = np.array(case.maintenance.shares), np.array(case.maintenance.fees)
        self.youngest = np.maximum(self.times - (1 - self.shares.min()) * worked_on, 0)
        # From an older start, not even the strongest level keeps the limit in every later stretch.
        room = oldest_allowed(case) - self.lengths - self.youngest
        self.oldest_start = self.youngest + np.minimum.accumulate(room[::-1])[::-1]

    def levels_at(self, visit: int) -> range:
        return range(1 if visit <= self.idle else len(self.fees))

    def bill(self, stretch: int, ages: Any) -> Floats:
        repair = self.case.repair
        return bill_of(
            self.case, self.times[stretch], self.lengths[stretch], ages, repair.cost_in_warranty, repair.cost
        )


@dataclass(frozen=True)
class Floors:
    youngest: Floats
    width: float
    by_visit: dict[int, Floats]

    def at(self, visit: int, ages: Floats) -> Floats:
        floors = self.by_visit[visit]
        return floors[np.clip(((ages - self.youngest[visit]) / self.width).astype(int), 0, len(floors) - 1)]


def floors_of(visits: Visits, fineness: int) -> Floors:
    """With that many cells between the ages that one visit can leave. Some level must take age off."""
    spread = 1 - visits.shares.min()
    width = visits.case.maintenance.interval * spread / fineness
    steps = (visits.shares - visits.shares.min()) / spread * fineness
    falls, by_visit = _falls_of(visits.case), {}
    for visit in range(visits.count, 0, -1):
        cells = visit * fineness
        edges = np.minimum(visits.youngest[visit] + width * np.arange(cells + 1), visits.times[visit])
        bills = visits.bill(visit, edges)
        floors = np.maximum(bills[:-1] - np.diff(_falling_part(visits, visit, edges, bills, falls)), 0)
        if visit < visits.count:
            later, onwards = by_visit[visit + 1], np.full(cells, np.inf)
            for level in visits.levels_at(visit + 1):
                low, high = int(np.floor(steps[level])), int(np.ceil(steps[level]))
                reached = np.minimum(later[low : low + cells], later[high : high + cells])
                np.minimum(onwards, reached + visits.fees[level], out=onwards)
            floors += onwards
        floors[edges[:-1] > visits.oldest_start[visit]] = np.inf
        by_visit[visit] = floors
    return Floors(visits.youngest, width, by_visit)


def _falls_of(case: PreventiveCase) -> TableLaw | None:
    """A table whose intensity is all that the case's has fallen by each age."""
    if not isinstance(case.failures, TableLaw):
        return None
    rates = np.array(case.failures.per_period)
    return TableLaw.model_construct(per_period=np.cumsum(np.maximum(-np.diff(rates, prepend=0), 0)).tolist())


def _falling_part(visits: Visits, stretch: int, ages: Floats, bills: Floats, falls: TableLaw | None) -> Floats:
    """It never falls as the age rises, and neither does the bill once this is added."""
    case, length = visits.case, visits.lengths[stretch]
    if isinstance(case.failures, SmoothLaw):
        return np.zeros_like(bills) if case.failures.trend >= 0 else -bills
    is_covered = visits.times[stretch] + length <= case.warranty.full_until
    dearest = case.repair.cost_in_warranty if is_covered else case.repair.cost
    ends = np.minimum(ages + length, case.life)
    if falls is not None:
        return dearest * (falls.cumulative(ends) - falls.cumulative(ages))
    # Of a function it is known only that H never falls.
    return dearest * case.failures.cumulative(ends) - bills
