"""The cost of a life on arrays or Enclosures, with a fixed quadrature rule over the age of the first failure."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...core.arrays import Floats
from ...core.failures import ShapedLaw, SmoothLaw
from ..enclosures import Enclosure, Quantity, exp, expm1, failures_by, intensity_at, lift, power, total
from .problem import RepairLevelCase

NODE_COUNTS = (12, 16, 20, 24, 32, 48, 64, 96, 128, 192)
# A first failure after this many are expected has a chance below 1e-17.
CERTAIN_FAILURE = 40.0


@dataclass(frozen=True)
class QuadratureRule:
    """A quadrature rule: the integral of g over [0, c] is c * sum(weights * g(c * shares))."""

    shares: Floats
    weights: Floats


def rule_for(law: SmoothLaw, nodes: int) -> QuadratureRule:
    """Return a Gauss-Legendre rule after the substitution x = c * sin(pi u / 2)^m, which smooths both ends."""
    order = math.ceil(2 * law.exponent) / law.exponent if isinstance(law, ShapedLaw) and law.exponent < 1 else 2.0
    points, weights = leggauss(nodes)
    angles = np.pi / 4 * (points + 1)
    return QuadratureRule(
        np.sin(angles) ** order, weights * np.pi / 4 * order * np.sin(angles) ** (order - 1) * np.cos(angles)
    )


def latest_first_failure(case: RepairLevelCase) -> float:
    """Return the warranty's end or, if earlier, the age by which a failure is certain to a float's precision."""
    law, length = case.failures, case.warranty.length
    with np.errstate(over="ignore"):
        return length if law.cumulative(np.float64(length)) <= CERTAIN_FAILURE else float(law.inverse(CERTAIN_FAILURE))


def smooth_ranges(case: RepairLevelCase, low: float, high: float) -> list[tuple[float, float]]:
    """Split a range of lives at the ages where the cost's formula changes."""
    cuts = sorted({low, high, *(cut for cut in (latest_first_failure(case), case.warranty.length) if low < cut < high)})
    return list(pairwise(cuts)) or [(low, low)]


def plain_cost(case: RepairLevelCase, life: Quantity, outlives: bool) -> Quantity:
    """Return a life's cost at level 0, where failures are Poisson. `outlives` says if it outlasts the warranty."""
    within, after = case.risk_adjusted_costs
    failures = failures_by(case.failures, life)
    covered = float(case.failures.cumulative(case.warranty.length)) if outlives else 0.0
    return case.replacement.price + (after * (failures - covered) + within * covered if outlives else within * failures)


def plain_costs(case: RepairLevelCase, lives: Floats) -> Floats:
    """Return `plain_cost` for lives on either side of the warranty's end."""
    return np.where(lives > case.warranty.length, plain_cost(case, lives, True), plain_cost(case, lives, False))


def upgraded_cost(
    case: RepairLevelCase, rule: QuadratureRule, life: Quantity, level: Quantity, outlives: bool, is_long: bool
) -> Quantity:
    """Return a life's cost with an upgrade. The flags say if it outlasts the warranty and `latest_first_failure`."""
    assert case.upgrade is not None
    law, aversion, (within, after) = case.smooth_law, case.risk_aversion, case.risk_adjusted_costs
    cover = case.warranty.length if outlives else life
    window = latest_first_failure(case) if is_long else life
    shares, weights = rule.shares[:, np.newaxis], rule.weights[:, np.newaxis]
    first = window * shares
    chances = window * weights * intensity_at(law, first) * exp(-1 * failures_by(law, first))
    at_cover = failures_by(law, cover - level * first if is_long else life * (1 - level * shares))
    if_failed = case.repair.cost_in_warranty + within * (at_cover - failures_by(law, first * (1 - level)))
    if_not = 0.0
    if outlives:
        if_failed = if_failed + after * (failures_by(law, life - level * first) - at_cover)
        if_not = after * (failures_by(law, life) - float(law.cumulative(cover)))
    hazard = failures_by(law, cover)
    if aversion:
        repairs = _certainty_equivalent(aversion, chances, if_failed, hazard, if_not)
    else:
        repairs = total(chances * if_failed) + exp(-1 * hazard) * if_not
    fee = case.upgrade.fixed_cost + case.upgrade.cost_at_full * power(level, case.upgrade.exponent)
    return case.replacement.price + fee + repairs


def _certainty_equivalent(
    aversion: float, chances: Quantity, if_failed: Quantity, hazard: Quantity, if_not: Quantity
) -> Quantity:
    """Return (1 / r) ln E[exp(r cost)], shifted by the dominant outcome to avoid overflow and cancellation."""
    lowest = [each.value.low if isinstance(each, Enclosure) else each for each in (if_failed, if_not, hazard)]
    origin = np.maximum(lowest[0].max(axis=0), lowest[1] - lowest[2] / aversion)
    if np.max(aversion * (lowest[0].max(axis=0) - lowest[0].min(axis=0) + np.abs(lowest[1] - origin))) < 1:
        surplus = total(chances * expm1(aversion * (if_failed - origin)))
        surplus = surplus + exp(-1 * hazard) * expm1(aversion * (if_not - origin))
        return origin + lift(surplus, np.log1p, lambda x: 1 / (1 + x), -1.0) * (1 / aversion)
    mean = total(chances * exp(aversion * (if_failed - origin))) + exp(aversion * (if_not - origin) - hazard)
    return origin + lift(mean, np.log, np.reciprocal) * (1 / aversion)


def fitting_rule(
    case: RepairLevelCase, shortest: float, longest: float, upper_bound: float, error: float = 1e-10
) -> QuadratureRule:
    """Return the shortest rule that agrees with the longest, on a grid of the lives and levels that may be best."""
    length, latest = case.warranty.length, latest_first_failure(case)
    levels = np.linspace(0, 1, 5)

    def rates(nodes: int) -> Floats:
        rule, lives = rule_for(case.smooth_law, nodes), np.geomspace(shortest, longest, 7).tolist()
        with np.errstate(all="ignore"):
            costs = [upgraded_cost(case, rule, life, levels, life >= length, life >= latest) / life for life in lives]
        return np.nan_to_num(costs, nan=np.inf)

    reference = rates(NODE_COUNTS[-1])
    matters = reference <= max(4 * upper_bound, reference.min())
    enough = (nodes for nodes in NODE_COUNTS if np.abs(rates(nodes)[matters] / reference[matters] - 1).max() < error)
    return rule_for(case.smooth_law, next(enough, NODE_COUNTS[-1]))
