"""The cost of a given life and level, by adaptive quadrature: the check on the fixed rule."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.solution import Solution
from .formula import upgraded_cost
from .problem import RepairLevelCase
from .quadrature import Rule, latest_first_failure


def expected_failures(case: RepairLevelCase, life: float, level: float) -> tuple[float, float]:
    """Under cover, and after it."""
    cover = min(life, case.warranty.length)
    hazard, total = _failures_by(case, cover), _failures_by(case, life)
    if level == 0 or cover == 0:
        return hazard, total - hazard
    within = _over_first_failures(case, cover, lambda x: 1 + _later_failures(case, life, level, x)[0])
    after = _over_first_failures(case, cover, lambda x: _later_failures(case, life, level, x)[1])
    return within, after + math.exp(-hazard) * (total - hazard)


def repair_cost(case: RepairLevelCase, life: float, level: float) -> float:
    """The certainty equivalent of a cycle's repairs, which is their mean if the owner is neutral to risk."""
    cover, aversion, felt = min(life, case.warranty.length), case.risk_aversion, np.array(case.felt_costs)
    hazard, total = _failures_by(case, cover), _failures_by(case, life)
    if not math.isfinite(total):
        return math.inf
    if aversion == 0 or level == 0 or cover == 0:
        return float(felt @ expected_failures(case, life, level))

    def exponent(x: float) -> float:
        return aversion * float(case.repair.cost_in_warranty + felt @ _later_failures(case, life, level, x))

    unfailed = aversion * felt[1] * (total - hazard)
    sample = [exponent(x) for x in np.linspace(0, min(cover, latest_first_failure(case)), 9)]
    if max(*sample, unfailed) < 1:
        surplus = _over_first_failures(case, cover, lambda x: math.expm1(exponent(x))) + math.exp(-hazard) * math.expm1(
            unfailed
        )
        return math.log1p(surplus) / aversion
    top = max(*sample, unfailed - hazard)
    mean = _over_first_failures(case, cover, lambda x: math.exp(exponent(x) - top)) + math.exp(unfailed - hazard - top)
    return (top + math.log(mean)) / aversion if mean else math.inf


def cost_rate(case: RepairLevelCase, life: float, level: float) -> float:
    return (case.replacement.price + case.fee(level) + repair_cost(case, life, level)) / life


def with_quadrature_error(case: RepairLevelCase, solution: Solution, rule: Rule) -> Solution:
    """With the rule's error at the answer's decisions, which also comes off its bound."""
    life, level = solution.decisions["life"], solution.decisions["level"]
    error = 0.0
    if level > 0:
        regime = life >= case.warranty.length, life >= latest_first_failure(case)
        error = float(upgraded_cost(case, rule, life, np.array([level]), *regime)[0]) / life - cost_rate(
            case, life, level
        )
    relative = abs(error) / cost_rate(case, life, level)
    details = solution.details | {"quadrature_nodes": len(rule.shares), "quadrature_error": relative}
    notes = (
        f"At this optimum, the quadrature's {len(rule.shares)} nodes are right to {max(relative, 1e-12):.0e}.",
    ) * (level > 0)
    if relative < 1e-12 or solution.objective is None:
        return replace(solution, details=details, notes=notes)
    bound = None if solution.bound is None else solution.bound - abs(error)
    return replace(solution, bound=bound, details=details, notes=notes)


def _failures_by(case: RepairLevelCase, age: float) -> float:
    with np.errstate(over="ignore"):
        return float(case.failures.cumulative(np.float64(max(age, 0))))


def _later_failures(case: RepairLevelCase, life: float, level: float, first: float) -> tuple[float, float]:
    start, cover, end = (
        _failures_by(case, time - level * first) for time in (first, min(life, case.warranty.length), life)
    )
    return cover - start, end - cover


def _over_first_failures(case: RepairLevelCase, cover: float, value: Callable[[float], float]) -> float:
    """On the clock of the cumulative intensity, the first failure is exponential whatever the law."""
    from scipy.integrate import IntegrationWarning, quad

    def weighted(root: float) -> float:
        return 4 * root**3 * math.exp(-(root**4)) * value(min(float(case.failures.inverse(root**4)), cover))

    with warnings.catch_warnings():
        # It warns when rounding keeps it from 1e-12, which is more than is needed.
        warnings.simplefilter("ignore", IntegrationWarning)
        return quad(weighted, 0, min(_failures_by(case, cover), 60) ** 0.25, epsabs=0, epsrel=1e-12, limit=200)[0]
