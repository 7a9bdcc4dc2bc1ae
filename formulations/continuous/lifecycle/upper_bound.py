"""The costs that the search bounds rest on: an upper bound on the optimum, and the limit of free overhauls."""

import math

import numpy as np

from ..branch_and_bound import Minimum, minimise_between
from ..discounting import annuity
from ..enclosures import Quantity
from ..search_bounds import NoFeasibleDecision, grid_of_lives, natural_life
from .formula import cost_rate, least_repair_cost, peak_intensity
from .problem import MOST_OVERHAULS, LifecycleCase, TightLimits, describe_conflict


def best_on_grid(case: LifecycleCase, allowed: TightLimits) -> tuple[float, float]:
    """Return the life and cost rate of the best policy on a coarse grid. The cost is an upper bound on the optimum."""
    law, length = case.smooth_law, case.warranty.length
    counts = np.arange(allowed.min_count, int(min(allowed.max_count, MOST_OVERHAULS + 1)) + 1)
    low, high = allowed.lives(counts)
    is_open = low <= high
    if case.limits.max_intensity is not None and law.trend > 0 and len(counts):
        with np.errstate(all="ignore"):
            is_open &= peak_intensity(law, low / counts, 1 - case.improvements[1], counts) <= case.limits.max_intensity
    if not is_open.any():
        remark = f", with up to {MOST_OVERHAULS:,} overhauls" if allowed.max_count > MOST_OVERHAULS + 1 else ""
        raise NoFeasibleDecision(describe_conflict(case) + remark)
    natural = natural_life(law, case.replacement.price, case.repair.cost, length or allowed.min_life)
    best, misses, last = (math.inf, natural), 0, 0
    for intervals in counts[is_open].tolist():
        if intervals < 1.3 * last:
            continue
        lives = grid_of_lives(natural, *map(float, allowed.lives(intervals)), length)
        improvements = np.unique(np.linspace(*case.improvements, 5))
        lives, improvements = (each.ravel() for each in np.meshgrid(lives, improvements))
        inside = np.minimum(length * intervals // lives, intervals).astype(int)
        with np.errstate(all="ignore"):
            rates, excess = cost_rate(case, lives, improvements, np.full(len(lives), intervals), inside)
        rates = np.where((rates > 0) & (True if excess is None else excess <= 0), rates, np.inf)
        misses, last = 0 if rates.min() < 0.995 * best[0] else misses + 1, intervals
        best = min(best, (float(rates.min()), float(lives[np.argmin(rates)])))
        if misses == 3:
            break
    if best[0] == math.inf:
        raise NoFeasibleDecision("the expected number of failures overflows at every life that they allow")
    return best[1], best[0]


def best_with_free_overhauls(case: LifecycleCase, shortest: float, longest: float) -> Minimum:
    """Minimise the cost over those lives in the limit of ever more overhauls, where the intensity is h(q t)."""
    kept = 1 - case.improvements[1]
    if case.limits.max_intensity is not None and kept:
        longest = min(longest, case.smooth_law.oldest_within(case.limits.max_intensity) / kept)

    def rate(life: Quantity) -> Quantity:
        return (case.replacement.price + least_repair_cost(case, life, kept, True)) / annuity(case.rho, life)

    return minimise_between(rate, min(shortest, longest), longest)
