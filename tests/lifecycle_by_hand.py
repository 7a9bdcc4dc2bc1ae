"""Discounted and unequal life cycles, from the paper's recursion on the intensity and plain quadrature."""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import brentq, minimize

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# The eighth power crowds the points at the start, where a power law is not smooth.
POINTS, WEIGHTS = ((_POINTS + 1) / 2) ** 8, 4 * _WEIGHTS * ((_POINTS + 1) / 2) ** 7


def intensity(law, age):
    if law["law"] == "loglinear":
        return np.exp(law["intercept"] + law["slope"] * age)
    alpha, beta = (
        (law["alpha"], law["beta"]) if law["law"] == "power" else (law["scale"] ** -law["shape"], law["shape"])
    )
    return alpha * beta * age ** (beta - 1)


def mixtures(intervals, improvement):
    """Equation 10: after an overhaul, the intensity is p of that one interval before and 1 - p of what it was."""
    weights = {0.0: 1.0}
    for length in intervals:
        yield np.array(list(weights)), np.array(list(weights.values()))
        before, weights = weights, defaultdict(float)
        for age, weight in before.items():
            weights[age] += improvement * weight
            weights[age + length] += (1 - improvement) * weight


def present_failures(case, intervals, improvement, until=math.inf):
    growth, start, total = 1 + case.get("discount_rate", 0), 0.0, 0.0
    for length, (ages, weights) in zip(intervals, mixtures(intervals, improvement), strict=True):
        if (span := min(length, until - start)) > 0:
            rates = weights @ intensity(case["failures"], ages[:, np.newaxis] + span * POINTS)
            total += span * WEIGHTS @ (rates * growth ** -(start + span * POINTS))
        start += length
    return total


def peak(case, intervals, improvement):
    ends = zip(intervals, mixtures(intervals, improvement), strict=True)
    return max(weights @ intensity(case["failures"], ages + length) for length, (ages, weights) in ends)


def covered_failures(case, intervals, improvement):
    length = case["warranty"]["length"]
    if case["warranty"].get("negotiate"):
        return min(present_failures(case, intervals, improvement), present_failures(case, [length], 0))
    return present_failures(case, intervals, improvement, length)


def negotiated_length(case, intervals, improvement):
    standard = present_failures(case, [case["warranty"]["length"]], 0)
    return brentq(lambda end: present_failures(case, intervals, improvement, end) - standard, 0, sum(intervals))


def rate_of(case, intervals, improvement=None):
    repair, overhaul, growth = case["repair"], case.get("overhaul", {}), 1 + case.get("discount_rate", 0)
    improvement = overhaul.get("improvement", 0) if improvement is None else improvement
    failures, covered = present_failures(case, intervals, improvement), covered_failures(case, intervals, improvement)
    each = overhaul.get("cost", 0)
    if isinstance(each, dict):
        each = each["at_zero"] * (each["at_full"] / each["at_zero"]) ** improvement
    *overhauls, life = np.cumsum(intervals)
    cost = case["replacement"]["price"] + sum(each * growth**-time for time in overhauls)
    cost += repair["cost_in_warranty"] * covered + repair["cost"] * (failures - covered)
    return cost / (life * WEIGHTS @ growth ** -(life * POINTS))


def least_over_intervals(case, count, life, improvement=None, rules=()):
    """By a simplex search from an even start and from two that put the warranty's end elsewhere.

    Each rule takes the intervals and must not be negative. With rules the search is SLSQP.
    """
    costs = []
    for tilt in (0, -0.5, 0.5)[: 3 if count > 1 else 1]:
        start = np.log(life / count) + tilt * np.linspace(-1, 1, count)
        limits = [{"type": "ineq", "fun": lambda logs, rule=rule: rule(np.exp(logs))} for rule in rules]
        found = minimize(
            lambda logs: math.log(rate_of(case, np.exp(np.minimum(logs, math.log(4 * life))), improvement)),
            start,
            method="SLSQP" if rules else "Nelder-Mead",
            constraints=limits,
            options={"ftol": 1e-11, "maxiter": 40} if rules else {"xatol": 1e-5, "fatol": 1e-11},
        )
        if all(rule(np.exp(found.x)) > -1e-8 for rule in rules):
            costs.append(math.exp(found.fun))
    return min(costs, default=math.inf)
