"""Read a Pyomo model into a `Program`, and refuse what a solver would ignore or get wrong in silence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn.plugins.standard_form import BoundType, LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from ...formulations.core.arrays import Floats
from ...formulations.core.errors import CaseError
from ...formulations.core.modelling import READABLE_COMPONENTS, LinearParts, pyo
from ...formulations.core.solver import PyomoModel, PyomoRow
from .console import quiet_pyomo
from .program import OBJECTIVE, Program, value_or_nan

_NOT_A_NUMBER = (ValueError, ArithmeticError, TypeError)


def program_of(model: PyomoModel) -> Program:
    """Return the model as arrays, with one row for each active constraint and one column for each unfixed variable."""
    for kind in model.collect_ctypes(active=True) - READABLE_COMPONENTS:
        if hasattr(kind, "deactivate"):
            raise CaseError(f"the model has a {kind.__name__}, which would be ignored; transform it into constraints")
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise CaseError(f"the model has {len(objectives)} active objectives, and must have one")
    objective = objectives[0]
    with PauseGC(), quiet_pyomo():
        try:
            program = _compile_linear(model, rows)
        except (PyomoException, *_NOT_A_NUMBER):
            # The compiler refuses a nonlinear term, a violated row with no variable, and a term that is no number.
            program = _read_row_by_row(objective, rows)
    program.matrix.eliminate_zeros()
    _refuse_non_finite(program)
    if objective.sense == pyo.maximize:
        nonlinear = {row: -part if row == OBJECTIVE else part for row, part in program.nonlinear.items()}
        program = replace(program, cost=-program.cost, offset=-program.offset, nonlinear=nonlinear, sense=-1)
    if any(each.local_name == "scaling_factor" for each in model.component_objects(pyo.Suffix, active=True)):
        # A scaled integer would no longer be whole.
        continuous = {column: each for column, each in enumerate(program.variables) if not program.integer[column]}
        row_sizes = _typical_sizes(dict(enumerate(rows)) | {OBJECTIVE: objective})
        program = replace(program, column_sizes=_typical_sizes(continuous), row_sizes=row_sizes)
    return program


def _typical_sizes(components: Mapping[int, Any]) -> dict[int, float]:
    """Return one over the `scaling_factor` of each component that has one, by Pyomo's rules for finding it."""
    factors, sizes = SuffixFinder("scaling_factor"), {}
    for number, component in components.items():
        if (factor := factors.find(component)) is not None:
            if not 0 < abs(value_or_nan(factor)) < np.inf:
                raise CaseError(f"the scaling_factor of {component.name} must be finite and not 0, but is {factor}")
            sizes[number] = 1 / abs(value_or_nan(factor))
    return sizes


def _compile_linear(model: PyomoModel, rows: Sequence[PyomoRow]) -> Program:
    """Read a linear model with Pyomo's standard form compiler."""
    form: Any = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM, set_sense=None)
    # The compiler lists a two-sided row twice, and omits a row that always holds. That one stays here, empty.
    number_of = {row: number for number, row in enumerate(rows)}
    numbers = np.array([number_of[entry.constraint] for entry in form.rows], dtype=int)
    kinds, sides = np.array([entry.bound_type for entry in form.rows], dtype=int), np.array(form.rhs, dtype=float)
    row_bounds = np.tile([-np.inf, np.inf], (len(rows), 1))
    for side, has_side in enumerate((kinds != BoundType.UPPER, kinds != BoundType.LOWER)):
        row_bounds[numbers[has_side], side] = sides[has_side]
    places = np.unique(numbers, return_index=True)
    selection = sparse.csr_array((np.ones(len(places[0])), places), shape=(len(rows), len(numbers)))
    matrix = sparse.csr_array(selection @ form.A)
    return _program(form.c.toarray()[0], float(form.c_offset[0]), matrix, row_bounds, form.columns, rows)


def _read_row_by_row(objective: PyomoRow, rows: Sequence[PyomoRow]) -> Program:
    """Read any model, by splitting each expression into its linear and its nonlinear part."""
    columns: dict[int, int] = {}
    variables, nonlinear, nonlinear_columns = [], {}, set()
    split = LinearParts()

    def column_of(variable: object) -> int:
        column = columns.setdefault(id(variable), len(variables))
        if column == len(variables):
            variables.append(variable)
        return column

    def linear_part(expression: object, row: int) -> tuple[list[int], list[float], float]:
        try:
            form = split(expression)
            constant, *coefficients = map(float, (form.constant, *form.linear.values()))
        except _NOT_A_NUMBER:
            what = "the objective" if row == OBJECTIVE else f"constraint {rows[row].name}"
            raise CaseError(f"{what} has a term that is not a finite number") from None
        if form.nonlinear is not None:
            nonlinear[row] = form.nonlinear
            nonlinear_columns.update(map(column_of, identify_variables(form.nonlinear, include_fixed=False)))
        return [column_of(split.variables[key]) for key in form.linear], coefficients, constant

    cost_columns, costs, offset = linear_part(objective.expr, OBJECTIVE)
    indices, entries, starts, sides = [], [], [0], []
    for number, row in enumerate(rows):
        lower, body, upper = row.to_bounded_expression()
        row_columns, coefficients, constant = linear_part(body, number)
        indices += row_columns
        entries += coefficients
        starts.append(len(indices))
        sides.append((_side(lower, -np.inf) - constant, _side(upper, np.inf) - constant))
    cost = np.zeros(len(variables))
    cost[cost_columns] = costs
    matrix = sparse.csr_array((np.array(entries, dtype=float), indices, starts), shape=(len(rows), len(variables)))
    program = _program(cost, offset, matrix, np.array(sides, dtype=float).reshape(-1, 2), variables, rows)
    return replace(program, nonlinear=nonlinear, nonlinear_columns=sorted(nonlinear_columns))


def _program(
    cost: Floats, offset: float, matrix: sparse.csr_array, sides: Floats, variables: list[Any], rows: Sequence[PyomoRow]
) -> Program:
    """Complete a program with its variables' bounds and domains. `sides` has shape (rows, 2)."""
    pairs = (variable.bounds for variable in variables)
    bounds = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in pairs]
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    integer = np.array([variable.is_integer() for variable in variables], dtype=bool)
    return Program(cost, offset, matrix, sides[:, 0], sides[:, 1], lower, upper, integer, variables, rows)


def fixed_out_of_bounds(model: PyomoModel) -> Any:
    """Return a variable that is fixed outside its bounds or domain, if any. A solver sees it only as a constant."""
    for variable in model.component_data_objects(pyo.Var):
        if variable.fixed and variable.value is not None:
            inside = _side(variable.lb, -np.inf) <= variable.value <= _side(variable.ub, np.inf)
            if not inside or (variable.is_integer() and variable.value != round(variable.value)):
                return variable
    return None


def _refuse_non_finite(program: Program) -> None:
    """Raise CaseError for NaN or a misplaced infinity. HiGHS would answer "optimal" to such a model."""
    if not (np.isfinite(program.cost).all() and np.isfinite(program.offset)):
        raise CaseError("the objective has a term that is not a finite number")
    bad = np.isnan(program.row_lower) | np.isnan(program.row_upper) | ~np.isfinite(abs(program.matrix).sum(axis=1))
    bad |= np.isposinf(program.row_lower) | np.isneginf(program.row_upper)
    if bad.any():
        raise CaseError(f"constraint {program.rows[int(np.argmax(bad))].name} has a term that is not a finite number")
    if (bad := np.isnan(program.lower) | np.isnan(program.upper)).any():
        raise CaseError(f"variable {program.variables[int(np.argmax(bad))].name} has a bound that is not a number")


def _side(bound: object, absent: float) -> float:
    return absent if bound is None else value_or_nan(bound)
