"""Chebyshev series in a Pyomo model, for smooth functions that have no short formula."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...core.arrays import Floats
from ...core.modelling import pyo
from ...core.solver import PyomoModel

_LEAST_TERM = 1e-8
_MOST_DEGREE = 96

# An expression, with its least and greatest value.
Argument = tuple[Any, float, float]


def add_basis(block: PyomoModel, argument: Argument, degree: int) -> Any:
    value, low, high = argument
    block.basis = pyo.Var(range(degree + 1), bounds=(-1, 1), initialize=1.0)

    @block.Constraint(range(degree + 1))
    def chebyshev_basis(block: PyomoModel, order: int) -> Any:
        if order < 2:
            return block.basis[order] == (2 * (value - low) / (high - low) - 1 if order else 1)
        half = order // 2
        return block.basis[order] == 2 * block.basis[half] * block.basis[order - half] - block.basis[order % 2]

    return block.basis


def chosen(values: Floats, binaries: Any) -> Any:
    """The value whose binary is 1."""
    values = np.where(np.abs(values) < 1e-11 * max(1.0, np.abs(values).max()), 0.0, values)
    return pyo.quicksum(value * binary for value, binary in zip(values.tolist(), binaries.values(), strict=True))


def add_values(
    block: PyomoModel, function: Callable[[float], Floats], argument: Argument, binaries: Any, known: Any
) -> Any:
    """A variable for each row of the function, which has a column for each binary. Each is that of the chosen column.

    Where the argument varies they are series in it. `known` is its basis, if the model has one already, or is empty.
    """
    series = _fitted(function, *argument[1:])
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
    def coefficient_for_count(block: PyomoModel, order: int, row: int) -> Any:
        return block.coefficient[order, row] == chosen(shares[order, row], binaries)

    @block.Constraint(range(len(low)))
    def value_for_count(block: PyomoModel, row: int) -> Any:
        varying = (float(sizes[k, row]) * block.coefficient[k, row] * basis[k] for k, each in terms if each == row)
        return block.value[row] == chosen(series[0, row], binaries) + pyo.quicksum(varying)

    return list(block.value.values())


def _fitted(function: Callable[[float], Floats], low: float, high: float) -> Floats:
    """Coefficients by order, row and column. The degree grows until the last ones are nothing."""
    degree = 8 if low < high else 0
    while True:
        nodes = chebyshev.chebpts1(degree + 1)
        values = np.array([function(low + (node + 1) / 2 * (high - low)) for node in nodes])
        series = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, degree)), values, 1)
        if not 0 < degree < _MOST_DEGREE or np.abs(series[-2:]).max() < _LEAST_TERM:
            return series
        degree *= 2
