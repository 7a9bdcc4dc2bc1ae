"""Integrals of exponentials as Pyomo expressions, in forms that lose no digits where the exponent is near 0."""

import math
from typing import Any

import numpy as np
from scipy.special import roots_jacobi

from ...core.modelling import pyo


def modelled_force(force: float, longest: float) -> float:
    """One that moves no cost by 1e-7 is left out, since coefficients so small mislead a solver."""
    return force if force * longest > 1e-7 else 0.0


def grown(rate: float, time: Any, longest: float) -> Any:
    """The integral of exp(rate * t) from 0 to the time."""
    if not rate:
        return time
    if abs(rate) * longest > 0.1:
        return (pyo.exp(rate * time) - 1) / rate
    orders = [order for order in range(10) if (abs(rate) * longest) ** order / math.factorial(order + 1) > 1e-9]
    return pyo.quicksum(rate**order / math.factorial(order + 1) * time ** (order + 1) for order in orders)


def annuity(force: float, time: Any, longest: float) -> Any:
    """The worth of 1 per unit of time, up to that time."""
    return grown(-force, time, longest)


def mean_exp(exponent: Any, largest: float, shape: float = 1.0) -> Any:
    """The mean of exp(exponent * t) over a count that grows as t^shape, from t = 0 to 1."""
    return pyo.quicksum(weight * pyo.exp(point * exponent) for point, weight in gauss_rule(largest, shape=shape))


def gauss_rule(largest: float, fewest: int = 2, shape: float = 1.0) -> list[tuple[float, float]]:
    """Points and weights on [0, 1] that are right to about 1e-11 for exp(x t), with x up to that size."""
    count = fewest
    while count < 60 and math.lgamma(2 * count + 1) - 2 * count * math.log(largest / 4 + 1e-9) + largest / 3 < 26:
        count += 1
    count = min(60, max(count, math.ceil(2.7 * math.sqrt(largest)) + 2 * (largest > 1)))
    points, weights = roots_jacobi(count, 0, shape - 1)
    return list(zip(((points + 1) / 2).tolist(), (weights / np.sum(weights)).tolist(), strict=True))
