"""A power law's discounted failures in n intervals, as a multiple of H(s). With x = force * s and d = exp(-x):

    L(x, q) = sum over k < n of d^k E[J(I_k)],   J(i) = integral from 0 to 1 of b (i + v)^(b - 1) exp(-x v) dv

Summed over k first, each age i has a negative binomial weight, so L takes n terms and not n^2. J is monotone in i, and
convex or concave. So L and both its slopes are monotone in x and in q, and have their extremes at a box's corners.
"""

from functools import partial
from typing import Any

import numpy as np

from ....core.arrays import Floats, Ints
from ...discounting import mean_discount
from ...enclosures import lift_both
from ..binomial import binomial_shares

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_LEAST_DECAY = 1e-100


def discounted_growth(shape: float, intervals: Ints, decay: Any, kept: Any) -> Any:
    return lift_both(decay, kept, partial(_growth, shape, intervals), partial(_growth_and_slopes, shape, intervals))


def by_age(shape: float, ages: int, decay: Floats, moment: int = 0) -> Floats:
    """J, by age and decay. A moment of 1 puts a factor v under the integral."""
    older = np.arange(1.0, ages)[:, np.newaxis] + _POINTS
    later = (shape * older ** (shape - 1) * _WEIGHTS * _POINTS**moment) @ np.exp(-np.outer(_POINTS, decay))
    return np.vstack([shape / (shape + moment) * mean_discount(shape + moment, decay), later])


def _growth(shape: float, intervals: Ints, decay: Any, kept: Any) -> Floats:
    intervals, decay, kept = np.broadcast_arrays(intervals, decay, kept)
    weights = _weights(intervals, decay, kept)[0]
    return (weights * by_age(shape, len(weights), decay)).sum(axis=0)


def _growth_and_slopes(shape: float, intervals: Ints, decay: Any, kept: Any) -> tuple[Floats, Floats, Floats]:
    intervals, decay, kept = np.broadcast_arrays(intervals, decay, kept)
    weights, timed = _weights(intervals, decay, kept)
    own = by_age(shape, len(weights), decay)
    steps = np.diff(own, axis=0)
    by_decay = (weights * by_age(shape, len(weights), decay, 1)).sum(axis=0)
    by_decay += (timed * (own[:-1] + kept * steps)).sum(axis=0)
    return (weights * own).sum(axis=0), -by_decay, (timed * steps).sum(axis=0)


def _weights(intervals: Ints, decay: Floats, kept: Floats) -> tuple[Floats, Floats]:
    """By age i, the sums over k < n of d^k P(I_k = i), and of k d^k P(I_(k-1) = i)."""
    decay, kept = np.maximum(decay, _LEAST_DECAY), np.minimum(kept, 1)
    factor = np.exp(-decay)
    chance = np.minimum(factor * kept - np.expm1(-decay), 1)
    at_least = np.cumsum(binomial_shares(intervals, chance)[::-1], axis=0)[::-1]
    more_than = np.vstack([at_least[1:], np.zeros_like(chance)])
    ages = np.arange(len(more_than))[:, np.newaxis]
    ratios = (factor * kept / chance) ** ages / chance
    return ratios * more_than, (ages[1:] * factor / chance) * ratios[:-1] * more_than[1:]
