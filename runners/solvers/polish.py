"""The last digits of a nonlinear solution.

A global solver stops within a gap g, so its point can be off by the root of g, and it uses each row's tolerance to
come in below the true cost. With the integers fixed, a few steps of SLSQP mend both.
"""

import warnings
from typing import Any

import numpy as np
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from scipy.optimize import minimize

from ...formulations.core.arrays import Floats
from .program import OBJECTIVE, Program
from .scaling import Units

_MOST_VARIABLES = 300
_FEASIBLE = 1e-10


def polish(program: Program, units: Units, x: Floats) -> Floats | None:
    """A nearby local optimum that keeps every row, if one is found."""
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
    row_units = np.append(np.ones(len(rows)), units.cost)
    variables = [program.variables[column] for column in free.tolist()]
    remembered: dict[bytes, tuple[Floats, Floats]] = {}

    def whole(point: Floats) -> Floats:
        full = start.copy()
        full[free] = np.clip(point, lower[free], upper[free])
        return full

    def at(point: Floats) -> tuple[Floats, Floats]:
        """The rows' values and slopes, with the objective's last."""
        if (key := point.tobytes()) not in remembered:
            program.load(whole(point) * units.columns)
            values, slopes = linear @ whole(point), linear[:, free].copy()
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
            moves = np.abs(at(point)[1][:-1]).sum(axis=1) > 0
            constraints = [
                _side(at, kind, np.flatnonzero(which & moves), side, sign)
                for kind, which, side, sign in (
                    ("eq", low == high, low, 1),
                    ("ineq", (low < high) & np.isfinite(low), low, 1),
                    ("ineq", (low < high) & np.isfinite(high), high, -1),
                )
                if (which & moves).any()
            ]
            if len(free):
                point = minimize(
                    lambda point: (at(point)[0][-1], at(point)[1][-1]),
                    point,
                    jac=True,
                    method="SLSQP",
                    bounds=list(zip(lower[free], upper[free], strict=True)),
                    constraints=constraints,
                    options={"ftol": 1e-15, "maxiter": 60},
                ).x
            values = at(point)[0][:-1]
    except (ArithmeticError, ValueError, TypeError, RuntimeError, NotImplementedError):
        # A step left a function's domain, or Pyomo has no derivative for it.
        return None
    size = np.maximum(1, np.abs(linear[:-1]) @ np.abs(whole(point)))
    is_feasible = (np.abs(values - np.clip(values, low, high)) <= _FEASIBLE * size).all()
    return whole(point) * units.columns if is_feasible else None


def _side(at: Any, kind: str, rows: Any, side: Floats, sign: int) -> Any:
    return {
        "type": kind,
        "fun": lambda point: sign * (at(point)[0][rows] - side[rows]),
        "jac": lambda point: sign * at(point)[1][rows],
    }


def _presolved(program: Program, x: Floats) -> tuple[Floats, Floats, list[int]]:
    """Bounds and the rows that are left, once linear rows in one free variable are bounds. SLSQP fails on repeats."""
    lower, upper = (np.where(program.integer, x, side) for side in (program.lower, program.upper))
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
