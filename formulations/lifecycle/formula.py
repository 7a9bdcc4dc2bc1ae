"""The cost rate in closed form, on arrays or Enclosures. With q = 1 - p and I ~ Binomial(n - 1, q):

power or Weibull of shape b    F = n H(s) E[(I + 1)^(b - 1)]
log-linear of slope b          F = H(s) ((1 + z)^n - 1) / z,   z = q (exp(b s) - 1)
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ..arrays import Floats, Ints
from ..continuous.enclosures import exp, expm1, failures_by, intensity_at, lift, positive_part, power, total
from ..failures import ShapedLaw
from .problem import LifecycleCase


def cost_rate(case: LifecycleCase, life: Any, improvement: Any, intervals: Ints, inside: Ints) -> tuple[Any, Any]:
    """The rate, and the peak intensity's excess over its limit. `inside` intervals lie within a fixed warranty."""
    law, repair, length = case.smooth_law, case.repair, case.warranty.length
    interval, kept = life / intervals.astype(float), 1 - improvement
    failures = _failures(law, interval, kept, intervals)
    bill = repair.cost_in_warranty * failures
    if case.warranty.negotiate or length == 0 or repair.cost == repair.cost_in_warranty:
        later = positive_part(failures - float(law.cumulative(length)))
    else:
        covered = _failures(law, interval, kept, inside) + _partial(law, interval, kept, inside, length)
        later = (failures - covered) * (1.0 * (inside < intervals))
    bill = bill + (repair.cost - repair.cost_in_warranty) * later
    at_zero, ratio = case.overhaul_curve
    overhauls = (intervals - 1) * at_zero * exp(math.log(ratio) * improvement)
    rate = (case.replacement.price + overhauls + bill) / life
    if case.limits.max_intensity is None or law.trend <= 0:
        return rate, None
    return rate, peak_intensity(law, interval, kept, intervals) / case.limits.max_intensity - 1


def peak_intensity(law: Any, interval: Any, kept: Any, intervals: Ints) -> Any:
    """At the end of life, where wear grows."""
    if isinstance(law, ShapedLaw):
        return intensity_at(law, interval) * mean_growth(law.exponent, intervals - 1, kept)
    return intensity_at(law, interval) * power(1 + kept * expm1(law.slope * interval), intervals - 1.0)


def binomial_shares(trials: Any, chance: Any) -> Floats:
    """By the number of successes, on the first axis."""
    trials, chance = np.broadcast_arrays(trials, chance)
    counts = np.arange(trials.max() + 1.0).reshape(-1, *[1] * trials.ndim)
    misses = np.maximum(trials - counts, 0)
    logs = _log_choose(trials, counts) + xlogy(counts, chance) + xlog1py(misses, -chance)
    return np.where(counts <= trials, np.exp(logs), 0.0)


def mean_growth(exponent: float, trials: Ints, kept: Any) -> Any:
    """E[(I + 1)^(exponent - 1)]. It is monotone in `kept`, and convex or concave, as (i + 1)^(exponent - 1) is."""
    trials = np.maximum(trials, 0)
    growth = np.arange(1.0, trials.max() + 3) ** (exponent - 1)

    def mean(values: Floats, trials: Ints, chance: Any) -> Floats:
        if np.ptp(chance) == 0:
            distinct, places = np.unique(trials, return_inverse=True)
            return (values[: distinct[-1] + 1] @ binomial_shares(distinct, np.ravel(chance)[0]))[places]
        return values[: trials.max() + 1] @ binomial_shares(trials, np.minimum(chance, 1))

    return lift(
        kept, lambda q: mean(growth, trials, q), lambda q: trials * mean(np.diff(growth), np.maximum(trials - 1, 0), q)
    )


def _failures(law: Any, interval: Any, kept: Any, intervals: Ints) -> Any:
    """In that many whole intervals."""
    first = failures_by(law, interval)
    if isinstance(law, ShapedLaw):
        return first * mean_growth(law.exponent, intervals - 1, kept) * intervals.astype(float)

    def series(z: Floats) -> Floats:
        return np.where(z == 0, intervals, np.expm1(xlog1py(intervals, z)) / np.where(z == 0, 1, z))

    def slope(z: Floats) -> Floats:
        near_zero = np.abs(intervals * z) < 1e-5
        exact = (intervals * (1 + z) ** np.maximum(intervals - 1, 0) - series(z)) / np.where(near_zero, 1, z)
        taylor = intervals * (intervals - 1) * (1 / 2 + (intervals - 2) * z / 3)
        return np.where(near_zero | (intervals <= 1), taylor, exact)

    return first * lift(kept * expm1(law.slope * interval), series, slope, least=-1.0)


def _partial(law: Any, interval: Any, kept: Any, inside: Ints, length: float) -> Any:
    """In the interval in which the warranty ends, up to that end."""
    whole = inside.astype(float)
    if not isinstance(law, ShapedLaw):
        return failures_by(law, length - whole * interval) * power(1 + kept * expm1(law.slope * interval), whole)
    counts = np.arange(inside.max() + 1.0)[:, np.newaxis]
    hits, misses = np.minimum(counts, whole), np.maximum(whole - counts, 0)
    shares = power(kept, hits) * power(1 - kept, misses) * (np.exp(_log_choose(whole, hits)) * (counts <= whole))
    return total(shares * (failures_by(law, length - misses * interval) - failures_by(law, hits * interval)))


def _log_choose(trials: Any, counts: Any) -> Floats:
    return gammaln(trials + 1) - gammaln(counts + 1) - gammaln(np.maximum(trials - counts, 0) + 1)
