"""Present values in continuous time, on arrays or Enclosures. Money at time t is worth exp(-force * t)."""

from typing import Any

import numpy as np
from scipy.special import exprel, hyp1f1

from ..core.failures import LogLinearLaw
from .enclosures import Enclosure, exp, failures_by, intensity_at, rising


def annuity(force: float, time: Any) -> Any:
    """The worth of 1 per unit of time, up to that time."""
    if not force:
        return time
    return rising(time, lambda t: t * exprel(-force * t), lambda t: exp(-force * t))


def present_failures(law: Any, force: float, age: Any) -> Any:
    """The failures by that age, each counted at its discount factor."""
    if not force:
        return failures_by(law, age)
    if isinstance(law, LogLinearLaw):
        return failures_by(discounted_law(law, force), age)

    def slope(t: Enclosure) -> Enclosure:
        return intensity_at(law, t) * exp(-force * t)

    return rising(age, lambda t: law.cumulative(t) * mean_discount(law.exponent, force * t), slope)


def discounted_law(law: LogLinearLaw, force: float) -> LogLinearLaw:
    return LogLinearLaw.model_construct(intercept=law.intercept, slope=law.slope - force)


def mean_discount(shape: float, decay: Any) -> Any:
    """The mean of exp(-decay * t) over failures whose count grows as t^shape, from t = 0 to 1."""
    return hyp1f1(shape, shape + 1, -np.asarray(decay, dtype=float))
