"""The cost rate in closed form, on arrays or Enclosures. With q = 1 - p and I ~ Binomial(n - 1, q):

power or Weibull of shape b    F = n H(s) E[(I + 1)^(b - 1)]
log-linear of slope b          F = H(s) ((1 + z)^n - 1) / z,   z = q (exp(b s) - 1)

Discounting gives each interval's failures a further factor exp(-force * s), and the log-linear sum stays geometric.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.special import xlog1py

from ...core.arrays import Floats, Ints
from ...core.failures import ShapedLaw
from ..discounting import annuity, present_failures
from ..enclosures import exp, expm1, failures_by, intensity_at, lift, positive_part, power, total
from .binomial import log_choose, mean_growth
from .discounted.growth import discounted_growth
from .problem import LifecycleCase


def cost_rate(case: LifecycleCase, life: Any, improvement: Any, intervals: Ints, inside: Ints) -> tuple[Any, Any]:
    """The rate, and the peak intensity's excess over its limit. `inside` intervals lie within a fixed warranty."""
    law, repair, length, force = case.smooth_law, case.repair, case.warranty.length, case.force
    interval, kept = life / intervals.astype(float), 1 - improvement
    failures = _failures(law, force, interval, kept, intervals)
    bill = repair.cost_in_warranty * failures
    if case.has_fixed_cover:
        outlives = 1.0 * (inside < intervals)
        # The part of a warranty past the life counts for nothing, and its failures may overflow.
        end = length if isinstance(law, ShapedLaw) else length * outlives
        covered = _failures(law, force, interval, kept, inside) + _partial(law, force, interval, kept, inside, end)
        later = (failures - covered) * outlives
    else:
        later = positive_part(failures - float(present_failures(law, force, length)))
    bill = bill + (repair.cost - repair.cost_in_warranty) * later
    at_zero, ratio = case.overhaul_curve
    count = exp(-force * interval) * _series(expm1(-force * interval), intervals - 1) if force else intervals - 1
    overhauls = count * at_zero * exp(math.log(ratio) * improvement)
    rate = (case.replacement.price + overhauls + bill) / annuity(force, life)
    if case.limits.max_intensity is None or law.trend <= 0:
        return rate, None
    return rate, peak_intensity(law, interval, kept, intervals) / case.limits.max_intensity - 1


def peak_intensity(law: Any, interval: Any, kept: Any, intervals: Ints) -> Any:
    """At the end of life, where wear grows."""
    if isinstance(law, ShapedLaw):
        return intensity_at(law, interval) * mean_growth(law.exponent, intervals - 1, kept)
    return intensity_at(law, interval) * power(1 + kept * expm1(law.slope * interval), intervals - 1.0)


def least_bill(case: LifecycleCase, life: Any, kept: float, is_convex: bool) -> Any:
    """For repairs, if the intensity were h(kept * t). Where h is convex it is never below that, even for a moment."""
    law, repair, length, force = case.smooth_law, case.repair, case.warranty.length, case.force

    def failures(time: Any) -> Any:
        if not kept:
            return annuity(force, time) * float(law.intensity(np.float64(0)))
        return present_failures(law, force / kept, kept * time) / kept

    is_known = is_convex and not case.warranty.negotiate
    in_life, covered = failures(life), failures(length) if is_known else present_failures(law, force, length)
    later = positive_part(in_life - float(covered))
    return repair.cost_in_warranty * in_life + (repair.cost - repair.cost_in_warranty) * later


def _failures(law: Any, force: float, interval: Any, kept: Any, intervals: Ints) -> Any:
    """In that many whole intervals."""
    if not isinstance(law, ShapedLaw):
        rise = kept * expm1((law.slope - force) * interval)
        rise = rise + (1 - kept) * expm1(-force * interval) if force else rise
        return present_failures(law, force, interval) * _series(rise, intervals)
    if force:
        return failures_by(law, interval) * discounted_growth(law.exponent, intervals, force * interval, kept)
    return failures_by(law, interval) * mean_growth(law.exponent, intervals - 1, kept) * intervals.astype(float)


def _series(rise: Any, terms: Ints) -> Any:
    """The sum of (1 + rise)^k over k below `terms`."""

    def series(z: Floats) -> Floats:
        return np.where(z == 0, terms, np.expm1(xlog1py(terms, z)) / np.where(z == 0, 1, z))

    def slope(z: Floats) -> Floats:
        near_zero = np.abs(terms * z) < 1e-5
        exact = (terms * (1 + z) ** np.maximum(terms - 1, 0) - series(z)) / np.where(near_zero, 1, z)
        taylor = terms * (terms - 1) * (1 / 2 + (terms - 2) * z / 3)
        return np.where(near_zero | (terms <= 1), taylor, exact)

    return lift(rise, series, slope, least=-1.0)


def _partial(law: Any, force: float, interval: Any, kept: Any, inside: Ints, length: Any) -> Any:
    """In the interval in which the warranty ends, up to that end."""
    whole, by_age = inside.astype(float), partial(present_failures, law, force)
    if not isinstance(law, ShapedLaw):
        failures = by_age(length - whole * interval) * power(1 + kept * expm1(law.slope * interval), whole)
        return failures * exp(-force * whole * interval) if force else failures
    counts = np.arange(inside.max() + 1.0)[:, np.newaxis]
    hits, misses = np.minimum(counts, whole), np.maximum(whole - counts, 0)
    shares = power(kept, hits) * power(1 - kept, misses) * (np.exp(log_choose(whole, hits)) * (counts <= whole))
    shares = shares * exp(-force * misses * interval) if force else shares
    return total(shares * (by_age(length - misses * interval) - by_age(hits * interval)))
