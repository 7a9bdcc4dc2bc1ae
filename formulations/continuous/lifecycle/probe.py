"""Costs from which the arguments for a region start: a ceiling on the best, and the limit of free overhauls."""

import math
from typing import Any

import numpy as np

from ..discounting import annuity
from ..search import Minimum, boxes_of, minimise
from ..search_bounds import NoFeasibleDecision, natural_life, probe_lives
from .allowed import Allowed, describe_clash
from .formula import cost_rate, least_bill, peak_intensity
from .problem import MOST_OVERHAULS, LifecycleCase


def probe(case: LifecycleCase, allowed: Allowed) -> tuple[float, float]:
    """The life and cost of the cheapest of a coarse ladder of decisions."""
    law, length = case.smooth_law, case.warranty.length
    counts: Any = np.arange(allowed.fewest, min(allowed.most, MOST_OVERHAULS + 1) + 1, dtype=int)
    low, high = allowed.lives(counts)
    is_open = low <= high
    if case.limits.max_intensity is not None and law.trend > 0 and len(counts):
        with np.errstate(all="ignore"):
            is_open &= peak_intensity(law, low / counts, 1 - case.improvements[1], counts) <= case.limits.max_intensity
    if not is_open.any():
        raise NoFeasibleDecision(
            describe_clash(case) + f", with up to {MOST_OVERHAULS:,} overhauls" * (allowed.most > MOST_OVERHAULS + 1)
        )
    natural = natural_life(law, case.replacement.price, case.repair.cost, length or allowed.shortest)
    best, misses, last = (math.inf, natural), 0, 0
    for intervals in counts[is_open].tolist():
        if intervals < 1.3 * last:
            continue
        lives = probe_lives(natural, *map(float, allowed.lives(intervals)), length)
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
    """Over those lives. Ever more overhauls bring the intensity down to h(q t)."""
    kept = 1 - case.improvements[1]
    if case.limits.max_intensity is not None and kept:
        longest = min(longest, case.smooth_law.oldest_within(case.limits.max_intensity) / kept)

    def rate(point: Any, labels: Any) -> tuple[Any, None]:
        return (case.replacement.price + least_bill(case, point[0], kept, True)) / annuity(case.force, point[0]), None

    return minimise(rate, boxes_of([([(min(shortest, longest), longest)], [0])]), 1e-10)
