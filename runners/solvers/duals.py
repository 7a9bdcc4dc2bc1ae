"""Find the duals of a model's rows, in the model's units. HiGHS computes them, whichever solver found the solution."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from scipy import sparse

from ...formulations.core.arrays import Floats
from ...formulations.core.solver import PyomoModel, PyomoRow, Request
from .attempts import solve_scaled
from .choice import HIGHS
from .compiling import program_of
from .highs import run_highs
from .program import OBJECTIVE, Program, Settings
from .scaling import Units, units_for

# In scaled units: the slack below which a row or a bound is active, and the share of the gradient left unexplained.
_ACTIVE, _STATIONARY = 1e-6, 1e-4
_SLACK = 2e-6


def duals_of(model: PyomoModel, rows: Sequence[PyomoRow], request: Request) -> Mapping[PyomoRow, float] | None:
    """Return the LP relaxation's duals of those rows, or for a nonlinear model the KKT multipliers at its values."""
    program = program_of(model)
    units = units_for(program)
    if program.nonlinear:
        duals = _kkt_multipliers(program, units, rows)
    else:
        duals = solve_scaled(program.relaxed(), HIGHS, units, request).duals
    if duals is None:
        return None
    of_row = by_row(program, duals)
    # A row that is deactivated binds nothing.
    return {row: of_row.get(row, 0.0) for row in rows}


def by_row(program: Program, duals: Floats) -> dict[PyomoRow, float]:
    """Return the program's duals by Pyomo row, as changes in the model's objective, which may be maximised."""
    return dict(zip(program.rows, (program.sense * duals + 0.0).tolist(), strict=True))


def _kkt_multipliers(program: Program, units: Units, preferred: Sequence[PyomoRow]) -> Floats | None:
    """Return the rows' multipliers at the variables' values with the integers fixed, or None if that is no KKT point.

    They are the duals of the LP that seeks the steepest descent, in a unit box, along the linearised active rows
    (Zoutendijk, 1960). At a KKT point there is no descent. Where a search bound only repeats one of the `preferred`
    rows, either could take the multiplier, so all other inequalities get a little slack.
    """
    x = np.array([variable.value for variable in program.variables], dtype=float)
    if np.isnan(x).any():
        return None
    columns = list(program.nonlinear_columns)
    variables = [program.variables[column] for column in columns]
    # The objective is the last row, which is where the index OBJECTIVE points.
    linear = sparse.csr_array(sparse.vstack([program.matrix, sparse.csr_array(program.cost[None])]))
    values, slopes = linear @ x, sparse.lil_array(linear.shape)
    try:
        for row, part in program.nonlinear.items():
            values[row] += part()
            gradient = differentiate(part, wrt_list=variables, mode=Modes.reverse_numeric)
            slopes[row, columns] = np.array(gradient, dtype=float)
    except (ArithmeticError, ValueError, TypeError, RuntimeError, NotImplementedError):
        # A function has no derivative here, or Pyomo knows none.
        return None
    jacobian = sparse.csr_array(linear + slopes)

    def active(side: Floats, value: Floats, unit: Floats, otherwise: float) -> Floats:
        return np.where(np.abs(value - side) <= _ACTIVE * np.maximum(unit, np.abs(value)), 0.0, otherwise)

    fixed, activity = program.with_integers_fixed(x), values[:OBJECTIVE]
    linearised = replace(fixed, cost=jacobian[[OBJECTIVE]].toarray()[0], offset=0.0, matrix=jacobian[:OBJECTIVE])
    asked = set(preferred)
    is_other = np.array([row not in asked for row in program.rows], dtype=bool) & (
        program.row_lower < program.row_upper
    )
    row_slack, slack = _SLACK * is_other, _SLACK * (fixed.lower < fixed.upper)
    descent = replace(
        units.apply(linearised),
        row_lower=active(program.row_lower, activity, units.rows, -np.inf) - row_slack,
        row_upper=active(program.row_upper, activity, units.rows, np.inf) + row_slack,
        lower=active(fixed.lower, x, units.columns, -1.0) - slack,
        upper=active(fixed.upper, x, units.columns, 1.0) + slack,
        nonlinear={},
    )
    if not (np.isfinite(descent.cost).all() and np.isfinite(descent.matrix.data).all()):
        return None
    found = run_highs(HIGHS, descent, Settings(0.0, None))
    size = max(np.abs(descent.cost[~program.integer]).sum(), abs(values[OBJECTIVE]) / units.cost)
    if found.duals is None or found.bound is None or found.bound < -_STATIONARY * size:
        return None
    return found.duals * units.cost / units.rows
