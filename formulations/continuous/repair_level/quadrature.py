"""A fixed rule for integrals over the age of the first failure, which the search and the Pyomo model need.

Gauss-Legendre converges slowly where the integrand is not smooth: the density at age 0, and H(c - d x) at x = c when
d = 1. Substituting x = c * sin(pi u / 2)^m flattens both ends.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...core.arrays import Floats
from ...core.failures import ShapedLaw, SmoothLaw
from .problem import RepairLevelCase

NODE_COUNTS = (12, 16, 20, 24, 32, 48, 64, 96, 128, 192)
# A first failure after this many are expected has a chance below 1e-17.
_CERTAIN = 40.0


@dataclass(frozen=True)
class Rule:
    """The integral of g over [0, c] is c * sum(weights * g(c * shares))."""

    shares: Floats
    weights: Floats


def rule_for(law: SmoothLaw, nodes: int) -> Rule:
    order = math.ceil(2 * law.exponent) / law.exponent if isinstance(law, ShapedLaw) and law.exponent < 1 else 2.0
    points, weights = leggauss(nodes)
    angles = np.pi / 4 * (points + 1)
    return Rule(np.sin(angles) ** order, weights * np.pi / 4 * order * np.sin(angles) ** (order - 1) * np.cos(angles))


def latest_first_failure(case: RepairLevelCase) -> float:
    """The warranty's end, or before it the age by which a failure is certain to a float's precision."""
    law, length = case.failures, case.warranty.length
    with np.errstate(over="ignore"):
        return length if law.cumulative(np.float64(length)) <= _CERTAIN else float(law.inverse(_CERTAIN))
