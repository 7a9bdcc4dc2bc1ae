"""Present values in continuous time, on arrays or Enclosures.

`rho` is the continuous discount rate throughout this package: a payment at time t has the factor exp(-rho * t).
"""

import numpy as np
from scipy.special import exprel, hyp1f1

from ..core.failures import LogLinearLaw, ShapedLaw
from .enclosures import Enclosure, Quantity, exp, failures_by, intensity_at, rising


def annuity(rho: float, time: Quantity) -> Quantity:
    """Return the annuity factor: the present value of 1 per unit of time, paid from 0 until `time`."""
    if not rho:
        return time
    return rising(time, lambda t: t * exprel(-rho * t), lambda t: exp(-rho * t))


def present_failures(law: ShapedLaw | LogLinearLaw, rho: float, age: Quantity) -> Quantity:
    """Return the expected failures up to that age, each weighted by its discount factor."""
    if not rho:
        return failures_by(law, age)
    if isinstance(law, LogLinearLaw):
        return failures_by(LogLinearLaw.model_construct(intercept=law.intercept, slope=law.slope - rho), age)

    def slope(t: Enclosure) -> Enclosure:
        return intensity_at(law, t) * exp(-rho * t)

    return rising(age, lambda t: law.cumulative(t) * mean_discount(law.exponent, rho * t), slope)


def mean_discount(shape: float, decay: Quantity) -> Quantity:
    """Return the mean of exp(-decay * t) over failures on [0, 1] whose expected number grows as t^shape."""
    return hyp1f1(shape, shape + 1, -np.asarray(decay, dtype=float))
