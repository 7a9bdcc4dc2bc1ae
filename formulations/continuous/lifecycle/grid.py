"""The cost rates of equal intervals for an array of lives, from values of H alone, and so for any failure law."""

import numpy as np

from ...core.arrays import Floats
from ...core.failures import FailureLaw
from ..discounting import annuity
from .formula import binomial_shares
from .problem import LifecycleCase

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def cost_rates_on_grid(case: LifecycleCase, intervals: int, improvement: float, lives: Floats) -> Floats:
    """Return the cost per unit of time of each life, shape (lives,), from values of H alone."""
    law, repair, length, rho = case.failures, case.repair, case.warranty.length, case.rho
    # The mixture's weights, of shape (intervals, ages), with ages counted in intervals.
    shares = binomial_shares(np.arange(intervals), 1 - improvement).T
    interval = lives[:, np.newaxis] / intervals
    ages = interval * np.arange(intervals + 1)
    totals, starts, factors = law.cumulative(ages), ages[:, :-1], np.exp(-rho * ages[:, :-1])

    def mixed(weights: Floats, failures: Floats) -> Floats:
        return np.where(weights > 0, weights * failures, 0).sum(axis=1)

    whole = _discounted(law, rho, starts, interval, np.diff(totals))
    failures = mixed(factors @ shares, whole)
    if case.warranty.negotiate or length == 0:
        covered = np.minimum(failures, _discounted(law, rho, 0.0, length, law.cumulative(length)))
    else:
        inside = np.minimum(length // interval, intervals - 1).astype(int)
        rest = np.minimum(length - inside * interval, interval)
        part = _discounted(law, rho, starts, rest, law.cumulative(starts + rest) - totals[:, :-1])
        covered = mixed((factors * (np.arange(intervals) < inside)) @ shares, whole)
        covered += mixed(shares[inside[:, 0]] * np.exp(-rho * inside * interval), part)
    capital = case.replacement.price + factors[:, 1:].sum(axis=1) * case.overhaul_cost(improvement)
    return (capital + repair.cost_in_warranty * covered + repair.cost * (failures - covered)) / annuity(rho, lives)


def peak_intensities_on_grid(case: LifecycleCase, intervals: int, improvement: float, lives: Floats) -> Floats:
    """Return the intensity at the end of each life, shape (lives,)."""
    shares = binomial_shares(np.array(intervals - 1), 1 - improvement)
    ages = np.flatnonzero(shares) + 1
    return case.failures.intensity(np.outer(lives / intervals, ages)) @ shares[ages - 1]


def _discounted(law: FailureLaw, rho: float, ages: Floats | float, time: Floats | float, failures: Floats) -> Floats:
    """Discount the failures within `time` of each age to that age, integrating by parts."""
    if not rho:
        return failures
    before, present = law.cumulative(ages), failures * np.exp(-rho * time)
    # Squaring the points crowds them at the start, where a law may be steep and the discount leaves most.
    for point, weight in zip((_POINTS + 1) / 2, _WEIGHTS, strict=True):
        so_far = law.cumulative(ages + point**2 * time) - before
        present = present + rho * time * weight * point * np.exp(-rho * point**2 * time) * so_far
    return present
