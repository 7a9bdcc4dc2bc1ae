"""Run any solver but HiGHS through Pyomo's interfaces, on a new Pyomo model of the scaled program."""

import math
import tempfile
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, TextIO

import numpy as np
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ...formulations.core.errors import CaseError
from ...formulations.core.modelling import pyo
from ...formulations.core.solver import PyomoModel
from .catalogue import has_new_interface, new_solver, option_names
from .choice import SolverChoice
from .console import output_sent_to, quiet_pyomo
from .program import OBJECTIVE, Attempt, Program, Settings
from .scaling import Units

# With no gap at all, SCIP never ends on a nonlinear model.
LEAST_NONLINEAR_GAP = 1e-7

# How a solve ended, whether the model holds a solution, and the bound.
_Ending = tuple[str, bool, float | None]


def run_through_pyomo(solver: SolverChoice, program: Program, units: Units, settings: Settings) -> Attempt:
    name, model = solver.name, _bare_model(program, units, settings)
    # Polishing raises the cost a little, so part of the gap is kept for that.
    gap = max(settings.gap / 2, LEAST_NONLINEAR_GAP) if program.nonlinear else settings.gap
    run = _run_new if has_new_interface(solver) else _run_legacy
    with solver.opened_log() as log, quiet_pyomo():
        try:
            with TempfileManager:
                ending, found, bound = run(solver, model, gap, settings, log)
        except NotImplementedError as error:
            raise CaseError(f"{name} cannot take an expression in the model: {error}") from None
        except OSError as error:
            raise CaseError(
                f"{name} needs temporary files, which cannot be written in {tempfile.tempdir or 'any folder'}: "
                f"{error.strerror or error}. Make room there, or set TMPDIR to another folder"
            ) from None
        except Exception as error:  # SCIP raises a bare Exception on numerical trouble.
            return Attempt("no_solution", reason=f"{name} failed: {' '.join(str(error).split())[:200]}", failed=True)
    if ending in ("interrupted", "userInterrupt"):
        raise KeyboardInterrupt
    if ending in ("provenInfeasible", "infeasible"):
        return Attempt("infeasible")
    if ending in ("unbounded", "infeasibleOrUnbounded"):
        return Attempt("unbounded")
    proved = ending in ("convergenceCriteriaSatisfied", "optimal", "globallyOptimal", "locallyOptimal")
    causes = {"maxTimeLimit": "the time limit ran out", "intermediateNonInteger": f"{name} stopped at a limit"}
    reason = None if proved else causes.get(ending, f"{name} ended with: {ending}")
    bound = float(bound) if isinstance(bound, int | float) and abs(bound) < 1e19 else None
    if not found:
        return Attempt("no_solution", bound=bound, reason=reason, failed=ending == "error")
    # A variable that the solver never saw has no value.
    x = np.array([variable.value or 0.0 for variable in model.x.values()])
    return Attempt("optimal" if proved else "feasible", np.clip(x, program.lower, program.upper), bound, None, reason)


def _options_for(choice: SolverChoice, ours: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Return the solver's options. The analyst's come after ours, which they override."""
    names = option_names(choice)
    defaults = {name: value for name, value in {**names.defaults, **ours}.items() if name not in choice.options}
    return {**defaults, **choice.options, **({} if settings.presolve else names.no_presolve)}


def _run_new(choice: SolverChoice, model: PyomoModel, gap: float, settings: Settings, log: TextIO | None) -> _Ending:
    """Solve by Pyomo's new interface."""
    solver = new_solver(choice)
    config: dict[str, Any] = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    if settings.seconds is not None:
        config["time_limit"] = min(max(settings.seconds, 1e-3), choice.config.get("time_limit", math.inf))
    if "rel_gap" in solver.config:
        config |= {"rel_gap": choice.config.get("rel_gap", gap), "abs_gap": 0.0}
    if "writer_config" in solver.config and choice.name == "ipopt":
        # Pyomo's presolve fails on variables whose bounds fix them, as branching does.
        config["writer_config"] = {"linear_presolve": False}
    if "warmstart_discrete_vars" in solver.config and settings.start is not None:
        config["warmstart_discrete_vars"] = all(x.value is not None for x in model.x.values() if x.is_integer())
    with output_sent_to(log):
        results = solver.solve(model, tee=log is not None, solver_options=_options_for(choice, {}, settings), **config)
        found = results.incumbent_objective is not None
        if found:
            results.solution_loader.load_vars()
    return results.termination_condition.name, found, results.objective_bound


def _run_legacy(choice: SolverChoice, model: PyomoModel, gap: float, settings: Settings, log: TextIO | None) -> _Ending:
    """Solve by Pyomo's legacy interface."""
    solver, names = new_solver(choice), option_names(choice)
    ours: dict[str, Any] = {names.gap: gap} if names.gap else {}
    limit = {}
    if settings.seconds is not None:
        (ours if names.seconds else limit)[names.seconds or "timelimit"] = max(1, math.ceil(settings.seconds))
    options = _options_for(choice, ours, settings)
    solver.options.update(options)
    # A solver that is a program of its own prints only if asked to.
    with nullcontext() if log is None and isinstance(solver, SystemCallSolver) else output_sent_to(log):
        if isinstance(solver, PersistentSolver):
            solver.set_instance(model)
        results = solver.solve(model, load_solutions=False, tee=log is not None, **limit)
    ending = results.solver.termination_condition.name
    found = len(results.solution) > 0 and ending not in ("infeasible", "unbounded", "intermediateNonInteger", "other")
    if choice.name == "cbc" and ending == "optimal":
        _require_whole_solution(results, model)
    if found:
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
    bound = results.problem.lower_bound
    if ending == "optimal" and found and names.gap in ("ratioGap", "mipgap"):
        # CBC and GLPK report a rounded bound, or the incumbent as one. Having stopped at their gap is their proof.
        # They take the first letters of an option's name for the name.
        gaps = [float(value) for name, value in options.items() if name.lower()[:5] == names.gap.lower()[:5]]
        has_integers = any(variable.is_integer() for variable in model.x.values())
        objective = pyo.value(model.objective)
        bound = objective - max(gaps) * abs(objective) if has_integers else objective
    return ending, found, bound


def _require_whole_solution(results: Any, model: PyomoModel) -> None:
    """Raise OSError if CBC's solution file was cut short, as on a full disk. CBC itself does not notice."""
    parts = (model.objective, *model.rows.values())
    used = {id(variable) for part in parts for variable in identify_variables(part.expr)}
    if not len(results.solution) or len(results.solution[0].variable) < len(used):
        raise OSError("its solution was cut short")


def _bare_model(program: Program, units: Units, settings: Settings) -> PyomoModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.cost)))
    x = list(model.x.values())
    for column, variable in enumerate(x):
        variable.domain = pyo.Integers if program.integer[column] else pyo.Reals
        variable.bounds = _finite(program.lower[column]), _finite(program.upper[column])
        if settings.start is not None and not np.isnan(settings.start[column]):
            variable.set_value(float(settings.start[column]), skip_validation=True)
    in_units = {
        id(program.variables[column]): float(units.columns[column]) * x[column] for column in program.nonlinear_columns
    }

    def with_nonlinear_part(linear: Any, row: int, unit: float) -> Any:
        if row not in program.nonlinear:
            return linear
        part: Any = replace_expressions(program.nonlinear[row], in_units, remove_named_expressions=True)
        return linear + part / unit

    matrix = program.matrix
    model.rows = pyo.ConstraintList()
    for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
        if span.stop > span.start or row in program.nonlinear:
            linear = pyo.quicksum(entry * x[column] for entry, column in terms)
            body = with_nonlinear_part(linear, row, float(units.rows[row]))
            if lower == upper:
                model.rows.add(body == float(lower))
            elif np.isfinite(lower) or np.isfinite(upper):
                model.rows.add((_finite(lower), body, _finite(upper)))
    cost = pyo.quicksum(entry * variable for entry, variable in zip(program.cost.tolist(), x, strict=True) if entry)
    model.objective = pyo.Objective(expr=with_nonlinear_part(cost + program.offset, OBJECTIVE, units.cost))
    return model


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
