"""Constraints, integrals and Chebyshev series that the Pyomo models of equal and of unequal intervals share."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_jacobi

from ...core.arrays import Floats
from ...core.modelling import pyo
from ...core.solver import PyomoModel
from ..components import (
    PyomoExpr,
    add_bound,
    add_input,
    add_life_and_cost,
    add_repair_cost,
    constraint,
    new_model,
    variable,
)
from ..search_bounds import SearchBounds
from .problem import MOST_UNEQUAL_OVERHAULS, CostCurve, LifecycleCase, tight_limits

_LEAST_TERM = 1e-8
_MOST_DEGREE = 96
# A Pyomo expression, with its least and greatest value.
Argument = tuple[PyomoExpr, float, float]


class Scale(NamedTuple):
    """The typical sizes of a life, of its cost and of its failures."""

    time: float
    money: float
    failures: float


def new_lifecycle_model(case: LifecycleCase, bounds: SearchBounds, scale: Scale) -> PyomoModel:
    """Return a model with the inputs, variables and totals that do not depend on the overhauls' spacing."""
    model = new_model("lifecycle", case.repair)
    add_life_and_cost(model, case.replacement.price, bounds)
    fewest, (least, most) = tight_limits(case).min_count - 1, case.improvements
    model.overhauls = pyo.Var(domain=pyo.NonNegativeIntegers, initialize=fewest, doc="The overhauls in one life.")
    add_bound(model, "max_overhauls", model.overhauls, bounds.max_overhauls, "The most overhauls considered.")
    model.improvement = pyo.Var(bounds=(least, most), initialize=most, doc="The improvement of each overhaul.")
    if least == most:
        model.improvement.fix()
    model.interval_numbers = pyo.RangeSet(
        0, max(bounds.max_overhauls, MOST_UNEQUAL_OVERHAULS), doc="Interval k follows k overhauls."
    )
    model.failures = variable(model, scale.failures, doc="The failures expected in one life.")
    model.failures_under_warranty = variable(model, scale.failures, initialize=0.0, doc="Those under warranty.")
    model.present_failures = variable(model, scale.failures, doc="The failures, each times its discount factor.")
    model.present_uncovered = variable(model, scale.failures, initialize=0.0, doc="Those after the warranty.")
    model.overhaul_cost = pyo.Expression(expr=_add_overhaul_cost(model, case), doc="The cost of one overhaul.")
    model.capital = pyo.Expression(
        expr=model.inputs.price + model.overhauls * model.overhaul_cost,
        doc="The spending on the purchase and the overhauls, undiscounted.",
    )
    add_repair_cost(model)
    return model


def add_unused_improvement(model: PyomoModel, overhauled: PyomoExpr) -> None:
    """Add an inactive row that holds the improvement at its lowest where `overhauled`, otherwise >= 1, is 0."""
    least, most = model.improvement.bounds
    if least < most:
        model.unused_improvement = pyo.Constraint(
            expr=model.improvement <= least + (most - least) * overhauled,
            doc="With no overhaul the improvement has no effect. This speeds up a solve that has no rule on it.",
        )
        model.unused_improvement.deactivate()


def improvement_of(model: PyomoModel) -> PyomoExpr:
    """Return `model.improvement` if it is a decision, and otherwise its fixed value."""
    return model.improvement.value if model.improvement.fixed else model.improvement


def _add_overhaul_cost(model: PyomoModel, case: LifecycleCase) -> PyomoExpr:
    cost, inputs = case.overhaul.cost if case.overhaul else 0.0, model.inputs
    if not isinstance(cost, CostCurve):
        add_input(model, "overhaul_cost", cost, "The cost of one overhaul.")
        return inputs.overhaul_cost
    add_input(model, "overhaul_cost_at_zero", cost.at_zero, "The cost of an overhaul of improvement 0.")
    add_input(model, "overhaul_cost_at_full", cost.at_full, "The cost of an overhaul of improvement 1.")
    growth = pyo.log(inputs.overhaul_cost_at_full / inputs.overhaul_cost_at_zero)
    return inputs.overhaul_cost_at_zero * pyo.exp(growth * improvement_of(model))


class Counts(NamedTuple):
    """Expected failures in multiples of the typical size: each times its discount factor, and as they are."""

    present: PyomoExpr
    plain: PyomoExpr


def add_failures(model: PyomoModel, scale: Scale, in_life: Counts, by_interval: Sequence[PyomoExpr]) -> None:
    """Add the equations for the failures in a life, and `model.interval_failures`."""
    present = model.present_failures / scale.failures

    @constraint(model, doc="The failures in a life, each times its discount factor.")
    def present_failures_in_life() -> PyomoExpr:
        return present - in_life.present == 0

    @constraint(model.definitions, doc="The failures in a life.")
    def failures_in_life() -> PyomoExpr:
        return model.failures / scale.failures == (present if in_life.plain is in_life.present else in_life.plain)

    model.interval_failures = pyo.Expression(
        model.interval_numbers,
        initialize={k: scale.failures * by_interval[k] if k < len(by_interval) else 0 for k in model.interval_numbers},
        doc="The failures expected in each interval, or 0 past the life's last.",
    )


def add_covered_failures(model: PyomoModel, scale: Scale, covered: Counts, is_allowance: bool) -> None:
    """Split the failures at the warranty's end. If `covered.present` is an allowance, a life may not use it up."""
    uncovered = model.present_uncovered / scale.failures
    excess, definitions = model.present_failures / scale.failures - covered.present, model.definitions
    model.uncovered_failures = pyo.Constraint(
        expr=uncovered >= excess, doc="The owner pays in full for the failures that the warranty does not cover."
    )
    if is_allowance:
        definitions.is_used_up = pyo.Var(domain=pyo.Binary, doc="1 if the life uses up the warranty's failures.")
        excess = definitions.is_used_up * excess
    definitions.no_more_uncovered = pyo.Constraint(expr=uncovered <= excess, doc="The owner pays in full for no more.")

    @constraint(definitions, doc="The failures under warranty.")
    def covered_failures() -> PyomoExpr:
        if covered.plain is covered.present:
            return model.failures_under_warranty == model.present_failures - model.present_uncovered
        return model.failures_under_warranty / scale.failures == covered.plain


def add_cost_of_life(model: PyomoModel, scale: Scale, overhauls: PyomoExpr, annuity: PyomoExpr) -> None:
    """Define the cost rate, from the sum of the overhauls' discount factors and the annuity in typical lives."""
    inputs = model.inputs

    @constraint(model, doc="The cost of a life is spread over it.")
    def cost_per_unit_of_time() -> PyomoExpr:
        saved = inputs.repair_cost - inputs.cost_in_warranty
        repairs = inputs.cost_in_warranty * model.present_failures + saved * model.present_uncovered
        cost = (inputs.price + repairs) / scale.money + overhauls * (model.overhaul_cost / scale.money)
        return model.cost_rate / (scale.money / scale.time) * annuity - cost == 0


def add_run_on(model: PyomoModel, cover: PyomoModel, length: float, time_unit: float) -> None:
    """Add how long a negotiated warranty lasts past the life, which is never longer than the standard one."""
    cover.run_on = variable(model, time_unit, bounds=(0, length), initialize=0.0, doc="Its time past the life.")
    cover.only_then_runs_on = pyo.Constraint(
        expr=cover.run_on <= length * cover.outlasts, doc="Only a warranty that outlasts the life has any."
    )


def add_discounted_end(model: PyomoModel, cover: PyomoModel, used: PyomoExpr, length: float, time_unit: float) -> None:
    """Require the share `used` of a negotiated warranty to be 1, or else it ends with the life or the standard one."""
    run_on, end = cover.run_on / time_unit, model.life + cover.run_on
    cover.not_overused = pyo.Constraint(expr=used <= 1, doc="It covers no more than the standard warranty.")
    cover.used_up = pyo.Constraint(expr=used >= 1 - cover.outlasts, doc="If it ends within the life, it is used up.")
    cover.ends_with_standard = pyo.Constraint(
        expr=run_on * ((end - length) / time_unit) <= 0, doc="Past the life, it ends with the standard warranty."
    )
    cover.not_before_standard = pyo.Constraint(expr=end >= length * cover.outlasts, doc="It ends no sooner.")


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
    block.orders = pyo.RangeSet(0, degree, doc="The orders of the Chebyshev polynomials.")
    block.basis = pyo.Var(block.orders, bounds=(-1, 1), initialize=1.0, doc="A Chebyshev polynomial's value.")

    @constraint(block, block.orders, doc="Each polynomial follows from those of half its order.")
    def chebyshev_basis(order: int) -> PyomoExpr:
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
    block.rows = pyo.RangeSet(0, len(low) - 1, doc="The Gauss rule's nodes, and then the logs of its weights.")
    block.terms = pyo.Set(initialize=terms, dimen=2, doc="The orders and rows of the Chebyshev series' terms.")
    ranges = dict(enumerate(zip(low.tolist(), high.tolist(), strict=True)))
    block.value = pyo.Var(block.rows, bounds=ranges, initialize=dict(enumerate(low.tolist())), doc="A row's value.")
    block.coefficient = pyo.Var(block.terms, bounds=(-1, 1), initialize=0.0, doc="A share of the term's largest.")

    @constraint(block, block.terms, doc="The number of intervals selects the coefficients.")
    def coefficient_for_count(order: int, row: int) -> PyomoExpr:
        return block.coefficient[order, row] == chosen(shares[order, row], binaries)

    @constraint(block, block.rows, doc="A value is its series.")
    def value_for_count(row: int) -> PyomoExpr:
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
