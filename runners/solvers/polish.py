"""Refine a nonlinear solution by sequential quadratic programming (SLSQP: Kraft, 1988), with its integers fixed.

A global solver stops within a gap g, so its point can be off by the square root of g. It also uses each row's
tolerance to come in below the true cost. A few local steps mend both.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from scipy.optimize import minimize

from ...formulations.core.arrays import Floats, Ints
from .program import OBJECTIVE, Program
from .scaling import Units

_MOST_VARIABLES = 300
_FEASIBLE = 1e-10


def polish(program: Program, units: Units, x: Floats) -> Floats | None:
    """Return a local optimum near x that satisfies every row, or None if none is found."""
    scaled = units.apply(program)
    start = x / units.columns
    lower, upper, rows = _presolved(scaled, start)
    free = np.flatnonzero(lower < upper)
    start = np.clip(start, lower, upper)
    if len(free) > _MOST_VARIABLES:
        return None
    linear = np.vstack([scaled.matrix[rows].toarray(), scaled.cost])
    parts = [
        (place, program.nonlinear[row]) for place, row in enumerate([*rows, OBJECTIVE]) if row in program.nonlinear
    ]
    row_units = np.append(units.rows[rows], units.cost)
    variables = [program.variables[column] for column in free.tolist()]
    remembered: dict[bytes, tuple[Floats, Floats]] = {}

    def with_fixed(point: Floats) -> Floats:
        full = start.copy()
        full[free] = np.clip(point, lower[free], upper[free])
        return full

    def evaluate(point: Floats) -> tuple[Floats, Floats]:
        """Return the rows' values and gradients, with the objective's last."""
        if (key := point.tobytes()) not in remembered:
            program.load(with_fixed(point) * units.columns)
            values, slopes = linear @ with_fixed(point), linear[:, free].copy()
            for place, part in parts:
                values[place] += part() / row_units[place]
                gradient: Any = differentiate(part, wrt_list=variables, mode=Modes.reverse_numeric)
                slopes[place] += np.array(gradient, dtype=float) * units.columns[free] / row_units[place]
            remembered.clear()
            remembered[key] = values, slopes
        return remembered[key]

    low, high = scaled.row_lower[rows], scaled.row_upper[rows]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            point = start[free]
            moves = np.abs(evaluate(point)[1][:-1]).sum(axis=1) > 0
            constraints = [
                _side(evaluate, kind, np.flatnonzero(which & moves), side, sign)
                for kind, which, side, sign in (
                    ("eq", low == high, low, 1),
                    ("ineq", (low < high) & np.isfinite(low), low, 1),
                    ("ineq", (low < high) & np.isfinite(high), high, -1),
                )
                if (which & moves).any()
            ]
            if len(free):
                point = minimize(
                    lambda point: (evaluate(point)[0][-1], evaluate(point)[1][-1]),
                    point,
                    jac=True,
                    method="SLSQP",
                    bounds=list(zip(lower[free], upper[free], strict=True)),
                    constraints=constraints,
                    options={"ftol": 1e-15, "maxiter": 60},
                ).x
            values = evaluate(point)[0][:-1]
    except (ArithmeticError, ValueError, TypeError, RuntimeError, NotImplementedError):
        # A step left a function's domain, or Pyomo has no derivative for it.
        return None
    size = np.maximum(1, np.abs(linear[:-1]) @ np.abs(with_fixed(point)))
    is_feasible = (np.abs(values - np.clip(values, low, high)) <= _FEASIBLE * size).all()
    return with_fixed(point) * units.columns if is_feasible else None


def _side(evaluate: Callable[[Floats], tuple[Floats, Floats]], kind: str, rows: Ints, side: Floats, sign: int) -> Any:
    """Return one side of the given rows as a constraint in SciPy's form."""
    return {
        "type": kind,
        "fun": lambda point: sign * (evaluate(point)[0][rows] - side[rows]),
        "jac": lambda point: sign * evaluate(point)[1][rows],
    }


def _presolved(program: Program, x: Floats) -> tuple[Floats, Floats, list[int]]:
    """Fix the integers at x, turn linear rows of one free variable into bounds, and return bounds and rows left.

    SLSQP fails on redundant constraints.
    """
    fixed = program.with_integers_fixed(x)
    lower, upper = fixed.lower, fixed.upper
    matrix, rows, count = program.matrix, list(range(len(program.row_lower))), -1
    while count != len(rows):
        count = len(rows)
        for row in [row for row in rows if row not in program.nonlinear]:
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns, entries = matrix.indices[span], matrix.data[span]
            is_free = lower[columns] < upper[columns]
            if is_free.sum() == 1:
                column, rest = columns[is_free][0], entries[~is_free] @ lower[columns[~is_free]]
                ends = (np.array([program.row_lower[row], program.row_upper[row]]) - rest) / entries[is_free][0]
                lower[column], upper[column] = np.clip(np.sort(ends), lower[column], upper[column])
            if is_free.sum() <= 1:
                rows.remove(row)
    return lower, upper, rows
