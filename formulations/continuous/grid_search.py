"""Grid search with local refinement, for a failure law that is given as a Python function.

Nothing bounds such a law between two grid points, so the solution is `feasible` and has no lower bound.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.failures import FailureLaw
from ..core.solution import Decisions, Solution

_REACH = 1e4
_LIVES_TRIED, _MINIMA_REFINED, _LEVELS_TRIED = 600, 3, 11
_UNPROVED = "the optimum of a function is sought on a grid, which proves nothing between its points"


class GridPoint(NamedTuple):
    """The best grid point: its cost rate, its life, and the value of a second decision if there is one."""

    rate: float
    life: float
    level: float = 0.0


def lives_to_scan(
    law: FailureLaw, price: float, repair_cost: float, shortest: float, longest: float
) -> tuple[float, float]:
    """Return the limits on the life, or else a wide range around the age at which repairs equal the price."""
    natural = float(law.inverse(price / repair_cost)) if repair_cost else math.inf
    natural = float(np.clip(natural if 0 < natural < math.inf else 1.0, shortest, longest))
    return shortest or natural / _REACH, longest if longest < math.inf else natural * _REACH


def best_life(rates: Callable[[Floats], Floats], low: float, high: float, count: int = _LIVES_TRIED) -> GridPoint:
    """Minimise `rates` on a geometric grid of lives, and refine the grid around the lowest local minima."""

    def tried(lives: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(rates(lives), nan=np.inf, posinf=np.inf)

    lives = np.geomspace(low, high, count if low < high else 1)
    costs = tried(lives)
    padded = np.pad(costs, 1, constant_values=np.inf)
    minima = np.flatnonzero((costs <= padded[:-2]) & (costs <= padded[2:]))
    minima = minima[np.isfinite(costs[minima])]
    found = [GridPoint(math.inf, low)]
    for place in minima[np.argsort(costs[minima], kind="stable")][:_MINIMA_REFINED].tolist():
        near, near_costs = lives, costs
        for _ in range(7 if low < high else 0):
            near = np.linspace(near[max(place - 1, 0)], near[min(place + 1, len(near) - 1)], 33)
            near_costs = tried(near)
            place = int(np.argmin(near_costs))
        found.append(GridPoint(float(near_costs[place]), float(near[place])))
    return min(found)


def best_level(at_level: Callable[[float], GridPoint], low: float, high: float) -> GridPoint:
    """Minimise over a second decision, on a grid and then by Brent's method. `at_level` finds the best life."""
    from scipy.optimize import minimize_scalar

    def at(level: float) -> GridPoint:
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


def grid_solution(best: GridPoint, decisions: Callable[[], Decisions], last_scanned: float, longest: float) -> Solution:
    """Return the best grid point as a solution, unless its cost is infinite or still falls at the grid's end."""
    if best.rate == math.inf:
        return Solution("no_solution", reason="the function gives no finite cost for any allowed life")
    if longest == math.inf and best.life > last_scanned / 2:
        return Solution("no_solution", reason=f"the cost still falls at a life of {best.life:.3g}; set limits.max_life")
    return Solution("feasible", best.rate, None, decisions(), reason=_UNPROVED)
