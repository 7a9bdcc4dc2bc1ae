"""Evaluation of a given life and level by adaptive quadrature, independently of the methods' fixed quadrature rule."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.solution import Solution
from .formula import QuadratureRule, latest_first_failure, upgraded_cost
from .problem import RepairLevelCase


def expected_failures(case: RepairLevelCase, life: float, level: float) -> tuple[float, float]:
    """Return the expected failures under warranty, and those after it."""
    cover = min(life, case.warranty.length)
    hazard, total = _failures_by(case, cover), _failures_by(case, life)
    if level == 0 or cover == 0:
        return hazard, total - hazard
    within = _over_first_failures(case, cover, lambda x: 1 + _later_failures(case, life, level, x)[0])
    after = _over_first_failures(case, cover, lambda x: _later_failures(case, life, level, x)[1])
    return within, after + math.exp(-hazard) * (total - hazard)


def repair_cost(case: RepairLevelCase, life: float, level: float) -> float:
    """Return the certainty equivalent of a life's repair costs, which is their mean for a risk-neutral owner."""
    cover = min(life, case.warranty.length)
    aversion = case.risk_aversion
    unit_costs = np.array(case.risk_adjusted_costs)
    hazard, total = _failures_by(case, cover), _failures_by(case, life)
    if not math.isfinite(total):
        return math.inf
    if aversion == 0 or level == 0 or cover == 0:
        return float(unit_costs @ expected_failures(case, life, level))

    def exponent(x: float) -> float:
        return aversion * float(case.repair.cost_in_warranty + unit_costs @ _later_failures(case, life, level, x))

    unfailed = aversion * unit_costs[1] * (total - hazard)
    sample = [exponent(x) for x in np.linspace(0, min(cover, latest_first_failure(case)), 9)]
    if max(*sample, unfailed) < 1:
        surplus = _over_first_failures(case, cover, lambda x: math.expm1(exponent(x)))
        surplus += math.exp(-hazard) * math.expm1(unfailed)
        return math.log1p(surplus) / aversion
    top = max(*sample, unfailed - hazard)
    mean = _over_first_failures(case, cover, lambda x: math.exp(exponent(x) - top)) + math.exp(unfailed - hazard - top)
    return (top + math.log(mean)) / aversion if mean else math.inf


def cost_rate(case: RepairLevelCase, life: float, level: float) -> float:
    return (case.replacement.price + case.fee(level) + repair_cost(case, life, level)) / life


def with_quadrature_error(case: RepairLevelCase, solution: Solution, rule: QuadratureRule) -> Solution:
    """Record the fixed rule's error at the solution's decisions, and subtract it from the lower bound."""
    life, level = solution.decisions["life"], solution.decisions["level"]
    error = 0.0
    if level > 0:
        regime = life >= case.warranty.length, life >= latest_first_failure(case)
        approximate = float(upgraded_cost(case, rule, life, np.array([level]), *regime)[0]) / life
        error = approximate - cost_rate(case, life, level)
    relative = abs(error) / cost_rate(case, life, level)
    details = solution.details | {"quadrature_nodes": len(rule.shares), "quadrature_error": relative}
    note = f"At this optimum, the quadrature's {len(rule.shares)} nodes are right to {max(relative, 1e-12):.0e}."
    notes = (note,) if level > 0 else ()
    if relative < 1e-12 or solution.objective is None:
        return replace(solution, details=details, notes=notes)
    bound = None if solution.bound is None else solution.bound - abs(error)
    return replace(solution, bound=bound, details=details, notes=notes)


def _failures_by(case: RepairLevelCase, age: float) -> float:
    with np.errstate(over="ignore"):
        return float(case.failures.cumulative(np.float64(max(age, 0))))


def _later_failures(case: RepairLevelCase, life: float, level: float, first: float) -> tuple[float, float]:
    """Return the expected failures under warranty and after it that follow a first failure at that age."""
    start, cover, end = (
        _failures_by(case, time - level * first) for time in (first, min(life, case.warranty.length), life)
    )
    return cover - start, end - cover


def _over_first_failures(case: RepairLevelCase, cover: float, value: Callable[[float], float]) -> float:
    """Return E[value(T) if T is under warranty else 0] for the first failure T, whose H(T) is exponential."""
    from scipy.integrate import IntegrationWarning, quad

    def weighted(root: float) -> float:
        return 4 * root**3 * math.exp(-(root**4)) * value(min(float(case.failures.inverse(root**4)), cover))

    with warnings.catch_warnings():
        # It warns when rounding keeps it from 1e-12, which is more than is needed.
        warnings.simplefilter("ignore", IntegrationWarning)
        return quad(weighted, 0, min(_failures_by(case, cover), 60) ** 0.25, epsabs=0, epsrel=1e-12, limit=200)[0]
