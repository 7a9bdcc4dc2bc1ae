"""The best decision on ever finer grids, for a law that is known only by its values.

Nothing bounds such a law's slope between two ages, so the answer is `feasible` and has no bound.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.failures import FailureLaw
from ..core.solution import Decisions, Solution

_REACH = 1e4
_LIVES_TRIED, _DIPS_REFINED, _LEVELS_TRIED = 600, 3, 11
_UNPROVED = "the optimum of a function is sought on a grid, which proves nothing between its points"


class Found(NamedTuple):
    rate: float
    life: float
    level: float = 0.0


def lives_to_scan(
    law: FailureLaw, price: float, repair_cost: float, shortest: float, longest: float
) -> tuple[float, float]:
    """The limits, or else far either side of the age by which failures have cost as much as a new machine."""
    natural = float(law.inverse(price / repair_cost)) if repair_cost else math.inf
    natural = float(np.clip(natural if 0 < natural < math.inf else 1.0, shortest, longest))
    return shortest or natural / _REACH, longest if longest < math.inf else natural * _REACH


def best_life(rates: Callable[[Floats], Floats], low: float, high: float) -> Found:
    def tried(lives: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(rates(lives), nan=np.inf, posinf=np.inf)

    lives = np.geomspace(low, high, _LIVES_TRIED if low < high else 1)
    costs = tried(lives)
    padded = np.pad(costs, 1, constant_values=np.inf)
    dips = np.flatnonzero((costs <= padded[:-2]) & (costs <= padded[2:]))
    found = []
    for place in dips[np.argsort(costs[dips], kind="stable")][:_DIPS_REFINED].tolist():
        near, own = lives, costs
        for _ in range(7 * (low < high)):
            near = np.linspace(near[max(place - 1, 0)], near[min(place + 1, len(near) - 1)], 33)
            place = int(np.argmin(own := tried(near)))
        found.append(Found(float(own[place]), float(near[place])))
    return min(found)


def best_level(at_level: Callable[[float], Found], low: float, high: float) -> Found:
    """For a second decision, given the best life at each value of it."""
    from scipy.optimize import minimize_scalar

    def at(level: float) -> Found:
        return at_level(float(level))._replace(level=float(level))

    if low == high:
        return at(low)
    levels = np.linspace(low, high, _LEVELS_TRIED)
    best = min(map(at, levels))
    if best.rate == math.inf:
        return best
    bounds = max(best.level - (levels[1] - low), low), min(best.level + (levels[1] - low), high)
    refined = minimize_scalar(lambda level: min(at(level).rate, 2 * best.rate), bounds=bounds, method="bounded")
    return min(best, at(refined.x))


def scanned(best: Found, decisions: Callable[[], Decisions], last_scanned: float, longest: float) -> Solution:
    if best.rate == math.inf:
        return Solution("no_solution", reason="the function gives no finite cost for any allowed life")
    if longest == math.inf and best.life > last_scanned / 2:
        return Solution("no_solution", reason=f"the cost still falls at a life of {best.life:.3g}; set limits.max_life")
    return Solution("feasible", best.rate, None, decisions(), reason=_UNPROVED)
