"""The cost rate of equal intervals in closed form, on arrays or Enclosures.

With n intervals of length s, `kept` = q = 1 - improvement and I ~ Binomial(n - 1, q), the failures in a life are

    power or Weibull of shape b    F = n H(s) E[(I + 1)^(b - 1)]
    log-linear of slope b          F = H(s) ((1 + z)^n - 1) / z,   z = q (exp(b s) - 1)

Discounting at the continuous rate rho gives each successive interval's failures a further factor exp(-rho * s).
"""

import math
from functools import partial

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ...core.arrays import Floats, Ints
from ...core.failures import LogLinearLaw, ShapedLaw
from ..discounting import annuity, mean_discount, present_failures
from ..enclosures import Quantity, exp, expm1, failures_by, intensity_at, lift, lift_both, positive_part, power, total
from .problem import LifecycleCase

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_LEAST_DECAY = 1e-100


def binomial_shares(trials: Quantity, chance: Quantity) -> Floats:
    """Return the binomial probabilities. The first axis runs over the number of successes."""
    trials, chance = np.broadcast_arrays(trials, chance)
    counts = np.arange(trials.max() + 1.0).reshape(-1, *[1] * trials.ndim)
    misses = np.maximum(trials - counts, 0)
    logs = log_choose(trials, counts) + xlogy(counts, chance) + xlog1py(misses, -chance)
    return np.where(counts <= trials, np.exp(logs), 0.0)


def mean_growth(exponent: float, trials: Ints, kept: Quantity) -> Quantity:
    """Return E[(I + 1)^(exponent - 1)] for I ~ Binomial(trials, kept). It and its slope are monotone in `kept`."""
    trials = np.maximum(trials, 0)
    growth = np.arange(1.0, trials.max() + 3) ** (exponent - 1)

    def mean(values: Floats, trials: Ints, chance: Quantity) -> Floats:
        if np.ptp(chance) == 0:
            distinct, places = np.unique(trials, return_inverse=True)
            return (values[: distinct[-1] + 1] @ binomial_shares(distinct, np.ravel(chance)[0]))[places]
        return values[: trials.max() + 1] @ binomial_shares(trials, np.minimum(chance, 1))

    return lift(
        kept, lambda q: mean(growth, trials, q), lambda q: trials * mean(np.diff(growth), np.maximum(trials - 1, 0), q)
    )


def log_choose(trials: Quantity, counts: Quantity) -> Floats:
    return gammaln(trials + 1) - gammaln(counts + 1) - gammaln(np.maximum(trials - counts, 0) + 1)


def discounted_growth(shape: float, intervals: Ints, decay: Quantity, kept: Quantity) -> Quantity:
    """Return L(x, q), a power law's discounted failures in n intervals as a multiple of H(s), for x = rho * s.

        L(x, q) = sum over k < n of exp(-k x) E[J(I_k)],   J(i) = integral over [0, 1] of b (i + v)^(b-1) exp(-x v) dv

    Summed over k first, each age i has a negative binomial weight, so L takes n terms and not n^2. J is monotone in i,
    and convex or concave. So L and its slopes are monotone in x and q, and have their extremes at a box's corners.
    """
    return lift_both(decay, kept, partial(_growth, shape, intervals), partial(_growth_and_slopes, shape, intervals))


def interval_integrals(shape: float, ages: int, decay: Floats, moment: int = 0) -> Floats:
    """Return J of `discounted_growth`, shape (ages, decays). With `moment` 1 the integrand has a factor v."""
    older = np.arange(1.0, ages)[:, np.newaxis] + _POINTS
    later = (shape * older ** (shape - 1) * _WEIGHTS * _POINTS**moment) @ np.exp(-np.outer(_POINTS, decay))
    return np.vstack([shape / (shape + moment) * mean_discount(shape + moment, decay), later])


def _growth(shape: float, intervals: Ints, decay: Quantity, kept: Quantity) -> Floats:
    intervals, decay, kept = np.broadcast_arrays(intervals, decay, kept)
    weights = _weights(intervals, decay, kept)[0]
    return (weights * interval_integrals(shape, len(weights), decay)).sum(axis=0)


def _growth_and_slopes(shape: float, intervals: Ints, decay: Quantity, kept: Quantity) -> tuple[Floats, Floats, Floats]:
    intervals, decay, kept = np.broadcast_arrays(intervals, decay, kept)
    weights, timed = _weights(intervals, decay, kept)
    integrals = interval_integrals(shape, len(weights), decay)
    steps = np.diff(integrals, axis=0)
    by_decay = (weights * interval_integrals(shape, len(weights), decay, 1)).sum(axis=0)
    by_decay += (timed * (integrals[:-1] + kept * steps)).sum(axis=0)
    return (weights * integrals).sum(axis=0), -by_decay, (timed * steps).sum(axis=0)


def _weights(intervals: Ints, decay: Floats, kept: Floats) -> tuple[Floats, Floats]:
    """Return for each age i the sums over k < n of d^k P(I_k = i) and k d^k P(I_(k-1) = i), with d = exp(-x)."""
    decay, kept = np.maximum(decay, _LEAST_DECAY), np.minimum(kept, 1)
    factor = np.exp(-decay)
    chance = np.minimum(factor * kept - np.expm1(-decay), 1)
    at_least = np.cumsum(binomial_shares(intervals, chance)[::-1], axis=0)[::-1]
    more_than = np.vstack([at_least[1:], np.zeros_like(chance)])
    ages = np.arange(len(more_than))[:, np.newaxis]
    ratios = (factor * kept / chance) ** ages / chance
    return ratios * more_than, (ages[1:] * factor / chance) * ratios[:-1] * more_than[1:]


def cost_rate(
    case: LifecycleCase, life: Quantity, improvement: Quantity, intervals: Ints, inside: Ints
) -> tuple[Quantity, Quantity]:
    """Return the cost per unit of time, and the peak intensity's relative excess over its limit or else None.

    `inside` is the number of whole intervals that lie within a warranty of fixed length.
    """
    law, repair, length, rho = case.smooth_law, case.repair, case.warranty.length, case.rho
    interval, kept = life / intervals.astype(float), 1 - improvement
    failures = _failures(law, rho, interval, kept, intervals)
    bill = repair.cost_in_warranty * failures
    if case.has_fixed_cover:
        outlives = 1.0 * (inside < intervals)
        # The part of a warranty past the life counts for nothing, and its failures may overflow.
        end = length if isinstance(law, ShapedLaw) else length * outlives
        covered = _failures(law, rho, interval, kept, inside) + _failures_in_part(law, rho, interval, kept, inside, end)
        later = (failures - covered) * outlives
    else:
        later = positive_part(failures - float(present_failures(law, rho, length)))
    bill = bill + (repair.cost - repair.cost_in_warranty) * later
    at_zero, ratio = case.overhaul_curve
    count = exp(-rho * interval) * _geometric_sum(expm1(-rho * interval), intervals - 1) if rho else intervals - 1
    overhauls = count * at_zero * exp(math.log(ratio) * improvement)
    rate = (case.replacement.price + overhauls + bill) / annuity(rho, life)
    if case.limits.max_intensity is None or law.trend <= 0:
        return rate, None
    return rate, peak_intensity(law, interval, kept, intervals) / case.limits.max_intensity - 1


def peak_intensity(law: ShapedLaw | LogLinearLaw, interval: Quantity, kept: Quantity, intervals: Ints) -> Quantity:
    """Return the intensity at the end of life, which is the highest if wear grows."""
    if isinstance(law, ShapedLaw):
        return intensity_at(law, interval) * mean_growth(law.exponent, intervals - 1, kept)
    return intensity_at(law, interval) * power(1 + kept * expm1(law.slope * interval), intervals - 1.0)


def least_repair_cost(case: LifecycleCase, life: Quantity, kept: float, is_convex: bool) -> Quantity:
    """Return the repair costs under the intensity h(kept * t), which no policy undercuts if h is convex."""
    law, repair, length, rho = case.smooth_law, case.repair, case.warranty.length, case.rho

    def failures(time: Quantity) -> Quantity:
        if not kept:
            return annuity(rho, time) * float(law.intensity(np.float64(0)))
        return present_failures(law, rho / kept, kept * time) / kept

    is_known = is_convex and not case.warranty.negotiate
    in_life, covered = failures(life), failures(length) if is_known else present_failures(law, rho, length)
    later = positive_part(in_life - float(covered))
    return repair.cost_in_warranty * in_life + (repair.cost - repair.cost_in_warranty) * later


def _failures(
    law: ShapedLaw | LogLinearLaw, rho: float, interval: Quantity, kept: Quantity, intervals: Ints
) -> Quantity:
    """Return the discounted failures in that many whole intervals."""
    if not isinstance(law, ShapedLaw):
        rise = kept * expm1((law.slope - rho) * interval)
        rise = rise + (1 - kept) * expm1(-rho * interval) if rho else rise
        return present_failures(law, rho, interval) * _geometric_sum(rise, intervals)
    if rho:
        return failures_by(law, interval) * discounted_growth(law.exponent, intervals, rho * interval, kept)
    return failures_by(law, interval) * mean_growth(law.exponent, intervals - 1, kept) * intervals.astype(float)


def _geometric_sum(rise: Quantity, terms: Ints) -> Quantity:
    """Return the geometric sum of (1 + rise)^k for k from 0 to terms - 1."""

    def series(z: Floats) -> Floats:
        return np.where(z == 0, terms, np.expm1(xlog1py(terms, z)) / np.where(z == 0, 1, z))

    def slope(z: Floats) -> Floats:
        near_zero = np.abs(terms * z) < 1e-5
        exact = (terms * (1 + z) ** np.maximum(terms - 1, 0) - series(z)) / np.where(near_zero, 1, z)
        taylor = terms * (terms - 1) * (1 / 2 + (terms - 2) * z / 3)
        return np.where(near_zero | (terms <= 1), taylor, exact)

    return lift(rise, series, slope, least=-1.0)


def _failures_in_part(
    law: ShapedLaw | LogLinearLaw, rho: float, interval: Quantity, kept: Quantity, inside: Ints, length: Quantity
) -> Quantity:
    """Return the discounted failures under warranty in the interval in which the warranty ends."""
    whole, by_age = inside.astype(float), partial(present_failures, law, rho)
    if not isinstance(law, ShapedLaw):
        failures = by_age(length - whole * interval) * power(1 + kept * expm1(law.slope * interval), whole)
        return failures * exp(-rho * whole * interval) if rho else failures
    counts = np.arange(inside.max() + 1.0)[:, np.newaxis]
    hits, misses = np.minimum(counts, whole), np.maximum(whole - counts, 0)
    shares = power(kept, hits) * power(1 - kept, misses) * (np.exp(log_choose(whole, hits)) * (counts <= whole))
    shares = shares * exp(-rho * misses * interval) if rho else shares
    return total(shares * (by_age(length - misses * interval) - by_age(hits * interval)))
