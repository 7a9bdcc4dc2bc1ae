"""Constraints, integrals and Chebyshev series that the Pyomo models of equal and of unequal intervals share."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_jacobi

from ...core.arrays import Floats
from ...core.modelling import pyo
from ...core.solver import PyomoModel
from ..bounded_model import PyomoExpr
from .problem import LifecycleCase

_LEAST_TERM = 1e-8
_MOST_DEGREE = 96
# A Pyomo expression, with its least and greatest value.
Argument = tuple[PyomoExpr, float, float]


def add_improvement(model: PyomoModel, case: LifecycleCase) -> PyomoExpr:
    """Add `model.improvement`. Return that variable if it is a decision, and otherwise its fixed value."""
    least, most = case.improvements
    model.improvement = pyo.Var(bounds=(least, most), initialize=most)
    if least == most:
        model.improvement.fix()
    return model.improvement if least < most else least


def add_unused_improvement(model: PyomoModel, case: LifecycleCase, overhauled: PyomoExpr) -> None:
    """Fix the improvement at its lowest where `overhauled`, which is 0 with no overhaul and else >= 1, is 0."""
    least, most = case.improvements
    if least < most:

        @model.scaled.Constraint(doc="With no overhaul the improvement has no effect, so it stays at its lowest.")
        def unused_improvement(scaled: PyomoModel) -> PyomoExpr:
            return model.improvement <= least + (most - least) * overhauled


def add_cost_of_life(
    scaled: PyomoModel,
    case: LifecycleCase,
    *,
    improvement: PyomoExpr,
    overhauls: PyomoExpr,
    covered: PyomoExpr,
    annuity: PyomoExpr,
    money_unit: float,
    failure_unit: float,
) -> None:
    """Add the constraints that define the cost rate. `overhauls` and `covered` are discounted counts."""
    repair, (at_zero, ratio) = case.repair, case.overhaul_curve

    @scaled.Constraint(doc="The owner pays in full for the failures that the warranty does not cover.")
    def uncovered_failures(scaled: PyomoModel) -> PyomoExpr:
        return scaled.uncovered >= scaled.failures - covered

    @scaled.Constraint(doc="The cost of a life, spread over it.")
    def cost_per_unit_of_time(scaled: PyomoModel) -> PyomoExpr:
        overhaul_cost = at_zero / money_unit * pyo.exp(math.log(ratio) * improvement)
        repairs = repair.cost_in_warranty * scaled.failures + (repair.cost - repair.cost_in_warranty) * scaled.uncovered
        cycle = case.replacement.price / money_unit + overhauls * overhaul_cost + repairs * failure_unit / money_unit
        return scaled.rate * annuity >= cycle


def modelled_rho(rho: float, longest: float) -> float:
    """Return the discount rate, or 0 if it moves no cost by 1e-7, since tiny coefficients mislead a solver."""
    return rho if rho * longest > 1e-7 else 0.0


def exp_integral(rate: float, time: PyomoExpr, longest: float) -> PyomoExpr:
    """Return the integral of exp(rate * t) from 0 to `time` <= `longest`. A Taylor series avoids cancellation."""
    if not rate:
        return time
    if abs(rate) * longest > 0.1:
        return (pyo.exp(rate * time) - 1) / rate
    orders = [order for order in range(10) if (abs(rate) * longest) ** order / math.factorial(order + 1) > 1e-9]
    return pyo.quicksum(rate**order / math.factorial(order + 1) * time ** (order + 1) for order in orders)


def annuity(rho: float, time: PyomoExpr, longest: float) -> PyomoExpr:
    """Return the present value of 1 per unit of time, paid until `time` <= `longest`."""
    return exp_integral(-rho, time, longest)


def mean_exp(exponent: PyomoExpr, largest: float, shape: float = 1.0) -> PyomoExpr:
    """Return the mean of exp(exponent * t) over failures on [0, 1] whose expected number grows as t^shape."""
    return pyo.quicksum(weight * pyo.exp(point * exponent) for point, weight in gauss_rule(largest, shape=shape))


def gauss_rule(largest: float, fewest: int = 2, shape: float = 1.0) -> list[tuple[float, float]]:
    """Return Gauss-Jacobi nodes and weights on [0, 1] that integrate exp(x t) to 1e-11 for |x| <= `largest`."""
    count = fewest
    while count < 60 and math.lgamma(2 * count + 1) - 2 * count * math.log(largest / 4 + 1e-9) + largest / 3 < 26:
        count += 1
    count = min(60, max(count, math.ceil(2.7 * math.sqrt(largest)) + 2 * (largest > 1)))
    points, weights = roots_jacobi(count, 0, shape - 1)
    return list(zip(((points + 1) / 2).tolist(), (weights / np.sum(weights)).tolist(), strict=True))


def add_basis(block: PyomoModel, argument: Argument, degree: int) -> PyomoExpr:
    """Add and return variables that equal the Chebyshev polynomials of the argument, up to that degree."""
    value, low, high = argument
    block.basis = pyo.Var(range(degree + 1), bounds=(-1, 1), initialize=1.0)

    @block.Constraint(range(degree + 1))
    def chebyshev_basis(block: PyomoModel, order: int) -> PyomoExpr:
        if order < 2:
            return block.basis[order] == (2 * (value - low) / (high - low) - 1 if order else 1)
        half = order // 2
        return block.basis[order] == 2 * block.basis[half] * block.basis[order - half] - block.basis[order % 2]

    return block.basis


def chosen(values: Floats, binaries: PyomoExpr) -> PyomoExpr:
    """Return the linear expression that equals the value whose binary is 1."""
    values = np.where(np.abs(values) < 1e-11 * max(1.0, np.abs(values).max()), 0.0, values)
    return pyo.quicksum(value * binary for value, binary in zip(values.tolist(), binaries.values(), strict=True))


def add_values(
    block: PyomoModel, function: Callable[[float], Floats], argument: Argument, binaries: PyomoExpr, known: Any
) -> PyomoExpr:
    """Add and return a variable for each row of `function(argument)`, in the column whose binary is 1.

    If the argument varies, each is a Chebyshev series in it. `known` is the model's existing basis, or is empty.
    """
    series = fit_chebyshev(function, *argument[1:], _LEAST_TERM, _MOST_DEGREE)
    # Rounding noise would become coefficients near a solver's tolerance, and mislead it.
    series[1:][np.abs(series[1:]) < _LEAST_TERM] = 0
    sizes, reach = np.abs(series).max(axis=-1), np.abs(series[1:]).sum(axis=0)
    terms = [(order, row) for order, row in np.argwhere(sizes).tolist() if order]
    degree = max((order for order, _ in terms), default=0)
    basis = known if len(known) > degree or not terms else add_basis(block, argument, degree)
    shares = {term: series[term] / sizes[term] for term in terms}
    low, high = (series[0] - reach).min(axis=1) - 1e-6, (series[0] + reach).max(axis=1) + 1e-6
    block.value = pyo.Var(
        range(len(low)), bounds=lambda _, row: (low[row], high[row]), initialize=lambda _, row: low[row]
    )
    block.coefficient = pyo.Var(terms, bounds=(-1, 1), initialize=0.0)

    @block.Constraint(terms)
    def coefficient_for_count(block: PyomoModel, order: int, row: int) -> PyomoExpr:
        return block.coefficient[order, row] == chosen(shares[order, row], binaries)

    @block.Constraint(range(len(low)))
    def value_for_count(block: PyomoModel, row: int) -> PyomoExpr:
        varying = (float(sizes[k, row]) * block.coefficient[k, row] * basis[k] for k, each in terms if each == row)
        return block.value[row] == chosen(series[0, row], binaries) + pyo.quicksum(varying)

    return list(block.value.values())


def fit_chebyshev(
    function: Callable[[float], Floats], low: float, high: float, error: float, max_degree: int
) -> Floats:
    """Return Chebyshev coefficients, with the order on the first axis. The degree doubles until they converge."""
    degree = 8 if low < high else 0
    while True:
        nodes = chebyshev.chebpts1(degree + 1)
        values = np.array([function(low + (node + 1) / 2 * (high - low)) for node in nodes])
        series = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, degree)), values, 1)
        if not 0 < degree < max_degree or np.abs(series[-2:]).max() < error:
            return series
        degree *= 2
