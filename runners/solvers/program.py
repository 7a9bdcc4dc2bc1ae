"""A Pyomo model as checked arrays, which can be scaled, solved and verified without touching the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.visitor import identify_variables
from scipy import sparse

from ...formulations.core.arrays import Bools, Floats
from ...formulations.core.errors import CaseError
from ...formulations.core.modelling import LinearParts, pyo
from ...formulations.core.solution import Status
from ...formulations.core.solver import PyomoModel, PyomoRow

# The key of the objective among the nonlinear parts.
OBJECTIVE = -1


@dataclass(frozen=True)
class Program:
    """Minimise offset + cost @ x + nonlinear[OBJECTIVE], with row_lower <= matrix @ x + nonlinear <= row_upper."""

    cost: Floats
    offset: float
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    variables: Sequence[Any] = ()
    rows: Sequence[PyomoRow] = ()
    nonlinear: Mapping[int, Any] = field(default_factory=dict)
    """By row, as Pyomo expressions in `variables`."""
    nonlinear_columns: Sequence[int] = ()
    sizes: Mapping[int, float] = field(default_factory=dict)
    """Typical values of columns and of the OBJECTIVE, from the model's `scaling_factor` suffix."""

    def load(self, x: Floats) -> None:
        for variable, value in zip(self.variables, x.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)

    def nonlinear_values(self, x: Floats) -> dict[int, float]:
        if self.nonlinear:
            self.load(x)
        return {row: _evaluated(part) for row, part in self.nonlinear.items()}

    def objective_terms(self, x: Floats) -> Floats:
        return np.array([self.offset, self.nonlinear_values(x).get(OBJECTIVE, 0.0), *(self.cost * x)[x != 0]])


@dataclass(frozen=True)
class Attempt:
    """What a solver itself says, about the scaled program that it was given."""

    status: Status
    x: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Settings:
    gap: float
    seconds: float | None
    start: Floats | None = None


def program_of(model: PyomoModel) -> Program:
    known = {
        pyo.Block,
        pyo.Constraint,
        pyo.Objective,
        pyo.Var,
        pyo.Param,
        pyo.Expression,
        pyo.Set,
        pyo.RangeSet,
        pyo.Suffix,
    }
    for kind in model.collect_ctypes(active=True) - known:
        if hasattr(kind, "deactivate"):
            raise CaseError(f"the model has a {kind.__name__}, which would be ignored; transform it into constraints")
    columns: dict[int, int] = {}
    variables: list[Any] = []
    nonlinear, nonlinear_columns = {}, set()
    split = LinearParts()

    def column_of(variable: Any) -> int:
        column = columns.setdefault(id(variable), len(variables))
        if column == len(variables):
            variables.append(variable)
        return column

    def parts(expression: Any, row: int, name: Any) -> tuple[list[int], Sequence[float], float]:
        try:
            form = split(expression)
            coefficients = [float(each) for each in (form.constant, *form.linear.values())]
        except (ValueError, ArithmeticError, TypeError):
            what = "the objective" if row == OBJECTIVE else f"constraint {name.name}"
            raise CaseError(f"{what} has a term that is not a finite number") from None
        if form.nonlinear is not None:
            nonlinear[row] = form.nonlinear
            nonlinear_columns.update(map(column_of, identify_variables(form.nonlinear, include_fixed=False)))
        return [column_of(split.variables[key]) for key in form.linear], coefficients[1:], coefficients[0]

    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    indices, entries, starts, sides = [], [], [0], []
    with PauseGC():
        cost_columns, costs, offset = parts(objective.expr, OBJECTIVE, objective)
        for number, row in enumerate(rows):
            lower, body, upper = row.to_bounded_expression()
            row_columns, coefficients, constant = parts(body, number, row)
            indices += row_columns
            entries += coefficients
            starts.append(len(indices))
            sides.append((_side(lower, -np.inf) - constant, _side(upper, np.inf) - constant))

    cost = np.zeros(len(variables))
    cost[cost_columns] = costs
    matrix = sparse.csr_array((np.array(entries, dtype=float), indices, starts), shape=(len(rows), len(variables)))
    matrix.eliminate_zeros()
    bounds = np.array([(_side(each.lb, -np.inf), _side(each.ub, np.inf)) for each in variables]).reshape(-1, 2)
    row_bounds = np.array(sides, dtype=float).reshape(-1, 2)
    factors = getattr(model, "scaling_factor", {})
    columns[id(objective)] = OBJECTIVE
    program = Program(
        cost=cost,
        offset=float(offset),
        matrix=matrix,
        row_lower=row_bounds[:, 0],
        row_upper=row_bounds[:, 1],
        lower=bounds[:, 0],
        upper=bounds[:, 1],
        integer=np.array([variable.is_integer() for variable in variables], dtype=bool),
        variables=variables,
        rows=rows,
        nonlinear=nonlinear,
        nonlinear_columns=sorted(nonlinear_columns),
        sizes={columns[id(each)]: 1 / factor for each, factor in factors.items() if id(each) in columns},
    )
    _refuse_non_finite(program)
    return program


def fixed_out_of_bounds(model: PyomoModel) -> Any:
    """A fixed variable reaches a solver as a constant, so nothing else would notice that it breaks its own bounds."""
    for variable in model.component_data_objects(pyo.Var):
        if variable.fixed and variable.value is not None:
            inside = _side(variable.lb, -np.inf) <= variable.value <= _side(variable.ub, np.inf)
            if not inside or (variable.is_integer() and variable.value != round(variable.value)):
                return variable
    return None


def _refuse_non_finite(program: Program) -> None:
    """HiGHS answers "optimal" to a model with NaN in it."""
    if not (np.isfinite(program.cost).all() and np.isfinite(program.offset)):
        raise CaseError("the objective has a term that is not a finite number")
    bad = np.isnan(program.row_lower) | np.isnan(program.row_upper) | ~np.isfinite(abs(program.matrix).sum(axis=1))
    bad |= np.isposinf(program.row_lower) | np.isneginf(program.row_upper)
    if bad.any():
        raise CaseError(f"constraint {program.rows[int(np.argmax(bad))].name} has a term that is not a finite number")
    if (bad := np.isnan(program.lower) | np.isnan(program.upper)).any():
        raise CaseError(f"variable {program.variables[int(np.argmax(bad))].name} has a bound that is not a number")


def _side(bound: Any, absent: float) -> float:
    return absent if bound is None else _evaluated(bound)


def _evaluated(expression: Any) -> float:
    value: Any = pyo.value(expression, exception=False)
    return float(value) if isinstance(value, int | float | np.number) else np.nan
