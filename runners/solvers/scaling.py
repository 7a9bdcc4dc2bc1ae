"""Scale a program so that a solver's absolute tolerances suit it.

Solvers drop coefficients near 1e-9, treat 1e15 or 1e20 as infinite, and take costs near 1e-6 for zero, all in
silence. Every factor here is a power of two, so scaling itself rounds nothing.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...formulations.core.arrays import Bools, Floats
from ...formulations.core.errors import CaseError
from .program import OBJECTIVE, Program

WIDEST_ROW = 1e12
_WIDEST_SCALED = 1e6
# A linear objective is scaled so that a typical term is about this, which puts its tolerances below 1e-11.
_TYPICAL_COST = 2.0**13
_LARGEST_COST = 1e13


@dataclass(frozen=True)
class Units:
    """The scale factors: x = columns * scaled x, a row = rows * its scaled row, and likewise the objective."""

    columns: Floats
    rows: Floats
    cost: float

    def capped(self, program: Program) -> Bools:
        """Return a mask of the nonnegative variables whose scaled cost is too large for a solver.

        Capping those costs gives a relaxation, which is exact if all these variables are zero in its solution.
        """
        return (program.cost * self.columns / self.cost > _LARGEST_COST) & (program.lower >= 0)

    def apply(self, program: Program) -> Program:
        """Return the scaled program. Its nonlinear parts are left for `through_pyomo.py` to scale."""
        matrix = sparse.diags_array(1 / self.rows) @ program.matrix @ sparse.diags_array(self.columns)
        return replace(
            program,
            cost=np.where(self.capped(program), _LARGEST_COST, program.cost * self.columns / self.cost),
            offset=program.offset / self.cost,
            matrix=sparse.csr_array(matrix),
            row_lower=program.row_lower / self.rows,
            row_upper=program.row_upper / self.rows,
            lower=program.lower / self.columns,
            upper=program.upper / self.columns,
        )

    def for_magnitude(self, program: Program, magnitude: float) -> "Units":
        """Return these units, with a cost unit that suits a solution whose absolute cost terms sum to `magnitude`."""
        return replace(self, cost=_cost_unit(program, self.columns, magnitude / (1 if program.nonlinear else 16)))


def units_for(program: Program) -> Units:
    """Choose units from the model's stated sizes, and the rest by geometric scaling.

    Raise CaseError for a row whose coefficients span too wide a range.
    """
    columns = np.ones(len(program.cost))
    free = ~program.integer
    free[list(program.nonlinear_columns)] = False
    for column, size in program.column_sizes.items():
        columns[column], free[column] = _power_of_two(size), False
    magnitudes = abs(program.matrix)
    if free.any():
        # A continuous variable has no natural unit. It takes the finest that the other terms of its rows suggest.
        anchored = _middle(magnitudes @ sparse.diags_array(columns * ~free), absent=np.nan)
        sides = np.abs(np.where(np.isfinite(program.row_upper), program.row_upper, program.row_lower))
        for _ in range(3):
            known = ~np.isnan(anchored)
            sizes = _extremes((sparse.diags_array(np.where(known, 1 / anchored, 0)) @ magnitudes).T)[1]
            settled = free & ~np.isnan(sizes)
            columns[settled], free = _power_of_two(1 / sizes[settled]), free & ~settled
            anchored = _middle(magnitudes @ sparse.diags_array(columns * ~free), absent=np.nan)
            anchored = np.where(np.isnan(anchored) & np.isfinite(sides) & (sides > 0), sides, anchored)
    in_units = magnitudes @ sparse.diags_array(columns)
    least, most = _extremes(in_units)
    if (too_wide := most > WIDEST_ROW * least).any():
        row = int(np.argmax(too_wide))
        raise CaseError(
            f"constraint {program.rows[row].name} has coefficients from {least[row]:.3g} to {most[row]:.3g}. Solvers "
            f"are not reliable past a ratio of {WIDEST_ROW:.0e}: use a smaller big-M, or drop the tiny terms"
        )
    rows = _power_of_two(_middle(in_units, absent=1.0))
    rows[[row for row in program.nonlinear if row != OBJECTIVE]] = 1.0
    for row, size in program.row_sizes.items():
        if row != OBJECTIVE:
            # However a linear row is scaled, a solver must see its largest and its smallest coefficient.
            limits = (
                (size, size) if row in program.nonlinear else (most[row] / _WIDEST_SCALED, least[row] * _WIDEST_SCALED)
            )
            rows[row] = _power_of_two(np.fmin(np.fmax(size, limits[0]), limits[1]))
    return Units(columns, rows, _cost_unit(program, columns, _typical_cost(program, columns)))


def _typical_cost(program: Program, columns: Floats) -> float:
    """Return the objective's stated size, or else the median of its terms when each variable is near its unit."""
    if OBJECTIVE in program.row_sizes:
        return program.row_sizes[OBJECTIVE] / (1 if program.nonlinear else 16)
    costs = np.abs(program.cost * columns)
    if OBJECTIVE in program.nonlinear:
        before = [variable.value for variable in program.variables]
        costs = np.append(
            costs, abs(program.nonlinear_values(np.clip(columns, program.lower, program.upper))[OBJECTIVE])
        )
        program.load(before)
    costs = costs[(costs > 0) & np.isfinite(costs)]
    return float(np.median(costs)) if len(costs) else 1.0


def _cost_unit(program: Program, columns: Floats, typical: float) -> float:
    costs = program.cost * columns
    largest_uncappable = float(np.abs(costs[(costs < 0) | (program.lower < 0)]).max(initial=0))
    wanted = typical if program.nonlinear else typical / _TYPICAL_COST
    return float(_power_of_two(max(wanted, largest_uncappable / _LARGEST_COST, 1e-300)))


def _extremes(magnitudes: Any) -> tuple[Floats, Floats]:
    """Return each row's least and greatest nonzero entry, or NaN for an empty row."""
    matrix = sparse.csr_array(magnitudes)
    matrix.eliminate_zeros()
    least, most = np.full((2, len(matrix.indptr) - 1), np.nan)
    filled = np.diff(matrix.indptr) > 0
    least[filled] = np.minimum.reduceat(matrix.data, matrix.indptr[:-1][filled])
    most[filled] = np.maximum.reduceat(matrix.data, matrix.indptr[:-1][filled])
    return least, most


def _middle(magnitudes: Any, absent: float) -> Floats:
    """Return the geometric mean of each row's least and greatest nonzero entry, or `absent` for an empty row."""
    least, most = _extremes(magnitudes)
    return np.where(np.isnan(least), absent, np.sqrt(least) * np.sqrt(most))


def _power_of_two(size: Any) -> Any:
    return np.exp2(np.round(np.log2(size)))
