"""The best level for each visit of one option, by dynamic programming over labels (age, cost so far).

Each visit extends each label by each level. A label is dropped

- if its cost and the floor under what is to come (`floors.py`) cannot beat the best plan known;
- if another of the same age costs no more;
- if a younger one costs no more, and the intensity never falls past that one's age. Where it may, younger is no better.

If too many are left, the most promising go on, and the least that the others could cost bounds the optimum. Rounds
with finer floors and more labels follow until none is lost that way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.failures import SmoothLaw, TableLaw
from ..costs import TIE, CostedOption, cheapest, cost_of, strongest_first
from ..problem import PreventiveCase
from .floors import Floors, Visits, floors_of

# For each round: the cells of all the floors, and the labels that all the visits may make.
ROUNDS = ((20_000, 100_000), (400_000, 1_500_000), (6_000_000, 30_000_000))
_SCOUTS = 32
# Shares are added up in whole units, so that the same visits in another order give the very same age.
_UNITS = 10**14


@dataclass(frozen=True)
class Found:
    best: CostedOption
    bound: float
    """No levels cost less."""

    @property
    def is_proved(self) -> bool:
        return self.bound == self.best.buyer


def best_levels(
    case: PreventiveCase, option: str, idle: int = 0, is_late: Callable[[], bool] = lambda: False
) -> Found | None:
    """With the first `idle` visits skipped. None if no levels keep the limits."""
    visits = Visits(case, option, idle)
    # The strongest level throughout keeps the item youngest, so if any plan is allowed, one of these is.
    steady = ([0] * idle + [level] * (visits.count - idle) for level in range(len(visits.fees)))
    if (best := cheapest([cost_of(case, option, levels) for levels in steady])) is None:
        return None
    if visits.shares.min() == 1 or _wear_never_grows(case):
        return Found(best, best.buyer)
    bound = 0.0
    for cells, labels in ROUNDS:
        floors = floors_of(visits, max(1, 2 * cells // (visits.count * (visits.count + 1) + 100)))
        # A few scouts first find a good plan, against which most labels can then be dropped.
        for most in (_SCOUTS, max(_SCOUTS, labels // (visits.count * len(visits.fees)))):
            levels, lost = _cheaper_than(best.buyer * (1 - TIE), visits, floors, most, is_late)
            if levels is not None:
                best = cheapest([best, strongest_first(case, option, levels, idle)]) or best
            if (bound := max(bound, lost)) >= best.buyer * (1 - TIE):
                return Found(best, best.buyer)
        if is_late():
            break
    return Found(best, bound)


def _cheaper_than(
    ceiling: float, visits: Visits, floors: Floors, most: int, is_late: Callable[[], bool]
) -> tuple[list[int] | None, float]:
    """The cheapest levels found below the ceiling, and a floor under all the plans that were lost for want of room."""
    case, units = visits.case, np.round(visits.shares * _UNITS).astype(np.int64)
    kept, costs = np.zeros(1, np.int64), visits.bill(0, np.zeros(1))
    trail, lost, turning_age = [], math.inf, _rising_from(case)
    for visit in range(1, visits.count + 1):
        levels, parents = visits.levels_at(visit), len(kept)
        kept, costs = np.add.outer(units[levels], kept).ravel(), np.add.outer(visits.fees[levels], costs).ravel()
        ages = np.minimum(visits.start + case.maintenance.interval / _UNITS * kept, visits.times[visit])
        hopes = costs + floors.at(visit, ages)
        alive = np.flatnonzero((hopes < ceiling) & (ages <= visits.oldest_start[visit]))
        alive = alive[_undominated(kept[alive], costs[alive], ages[alive] >= turning_age)]
        if len(alive) > (room := _SCOUTS if is_late() else most):
            order = np.argpartition(hopes[alive], room)
            lost, alive = min(lost, float(hopes[alive[order[room]]])), alive[np.sort(order[:room])]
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
    """Their positions, youngest first."""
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
    """The age past which the intensity is known never to fall."""
    if isinstance(law := case.failures, TableLaw):
        return float(np.flatnonzero(np.diff(law.per_period[: math.ceil(case.life)]) < 0).max(initial=-1) + 1)
    return 0.0 if isinstance(law, SmoothLaw) and law.trend >= 0 else math.inf


def _wear_never_grows(case: PreventiveCase) -> bool:
    """Then a younger item fails no less, and no visit is worth anything."""
    if isinstance(law := case.failures, TableLaw):
        return bool((np.diff(law.per_period[: math.ceil(case.life)]) <= 0).all())
    return isinstance(law, SmoothLaw) and law.trend <= 0
