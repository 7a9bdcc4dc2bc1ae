"""Run any solver but HiGHS through Pyomo's interfaces, on a new Pyomo model of the scaled program."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.core.expr.visitor import replace_expressions

from ...formulations.core.errors import CaseError
from ...formulations.core.modelling import pyo
from ...formulations.core.solver import PyomoModel
from .catalogue import has_new_interface, new_solver, quiet_pyomo
from .program import OBJECTIVE, Attempt, Program, Settings
from .scaling import Units

# Each solver's names for the relative gap and the time limit, where Pyomo has none in common.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "seconds"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
    "baron": ("EpsR", "MaxTime"),
    "appsi_highs": ("mip_rel_gap", "time_limit"),
}
_SCIP_OPTIONS = {"display/verblevel": 0, "numerics/feastol": 1e-8}
# With no gap at all, SCIP never ends on a nonlinear model.
LEAST_NONLINEAR_GAP = 1e-7


def run_through_pyomo(name: str, program: Program, units: Units, settings: Settings) -> Attempt:
    model = _bare_model(program, units, settings)
    # Polishing raises the cost a little, so part of the gap is kept for that.
    gap = max(settings.gap / 2, LEAST_NONLINEAR_GAP) if program.nonlinear else settings.gap
    with quiet_pyomo():
        try:
            run = _run_new if has_new_interface(name) else _run_legacy
            ending, found, bound = run(name, model, gap, settings)
        except NotImplementedError as error:
            raise CaseError(f"{name} cannot take an expression in the model: {error}") from None
        except Exception as error:  # SCIP raises a bare Exception on numerical trouble.
            return Attempt("no_solution", reason=f"{name} failed: {' '.join(str(error).split())[:200]}")
    if ending in ("interrupted", "userInterrupt"):
        raise KeyboardInterrupt
    if ending in ("provenInfeasible", "infeasible"):
        return Attempt("infeasible")
    if ending in ("unbounded", "infeasibleOrUnbounded"):
        return Attempt("unbounded")
    proved = ending in ("convergenceCriteriaSatisfied", "optimal", "globallyOptimal", "locallyOptimal")
    cause = "the time limit ran out" if ending == "maxTimeLimit" else f"{name} ended with: {ending}"
    reason = None if proved else cause
    bound = float(bound) if isinstance(bound, int | float) and abs(bound) < 1e19 else None
    if not found:
        return Attempt("no_solution", bound=bound, reason=reason)
    # A variable that the solver never saw has no value.
    x = np.array([variable.value or 0.0 for variable in model.x.values()])
    return Attempt("optimal" if proved else "feasible", np.clip(x, program.lower, program.upper), bound, None, reason)


def _run_new(name: str, model: PyomoModel, gap: float, settings: Settings) -> tuple[str, bool, float | None]:
    """Solve by Pyomo's new interface. Return the termination condition, whether there is a solution, and the bound."""
    solver = new_solver(name)
    options: dict[str, Any] = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    if settings.seconds is not None:
        options["time_limit"] = max(settings.seconds, 1e-3)
    if "rel_gap" in solver.config:
        options |= {"rel_gap": gap, "abs_gap": 0.0}
    if name.startswith("scip"):
        options["solver_options"] = _SCIP_OPTIONS
    if "writer_config" in solver.config and name == "ipopt":
        # Pyomo's presolve fails on variables whose bounds fix them, as branching does.
        options["writer_config"] = {"linear_presolve": False}
    if "warmstart_discrete_vars" in solver.config and settings.start is not None:
        options["warmstart_discrete_vars"] = all(x.value is not None for x in model.x.values() if x.is_integer())
    with discarded_output() if name.startswith("scip") else nullcontext():
        results = solver.solve(model, **options)
    found = results.incumbent_objective is not None
    if found:
        results.solution_loader.load_vars()
    return results.termination_condition.name, found, results.objective_bound


def _run_legacy(name: str, model: PyomoModel, gap: float, settings: Settings) -> tuple[str, bool, float | None]:
    """Solve by Pyomo's legacy interface, and return the same as `_run_new`."""
    solver = new_solver(name)
    known = (names for prefix, names in _OPTION_NAMES.items() if name.startswith(prefix))
    gap_name, time_name = next(known, (None, None))
    if gap_name:
        solver.options[gap_name] = gap
    limit = {}
    if settings.seconds is not None:
        seconds = max(1, math.ceil(settings.seconds))
        (solver.options if time_name else limit)[time_name or "timelimit"] = seconds
    results = solver.solve(model, load_solutions=False, **limit)
    ending = results.solver.termination_condition.name
    found = len(results.solution) > 0 and ending not in ("infeasible", "unbounded", "intermediateNonInteger", "other")
    if found:
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
    bound = results.problem.lower_bound
    if ending == "optimal" and gap_name and name.startswith(("cbc", "glpk")):
        # These report a rounded bound, or the incumbent as one. Having stopped at the gap asked for is their proof.
        objective = pyo.value(model.objective)
        bound = objective - gap * abs(objective)
    return ending, found, bound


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
            body = with_nonlinear_part(pyo.quicksum(entry * x[column] for entry, column in terms), row, 1.0)
            if lower == upper:
                model.rows.add(body == float(lower))
            elif np.isfinite(lower) or np.isfinite(upper):
                model.rows.add((_finite(lower), body, _finite(upper)))
    cost = pyo.quicksum(entry * variable for entry, variable in zip(program.cost.tolist(), x, strict=True) if entry)
    model.objective = pyo.Objective(expr=with_nonlinear_part(cost + program.offset, OBJECTIVE, units.cost))
    return model


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


# The descriptors belong to the whole process, so two threads must not swap them at once.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def discarded_output() -> Iterator[None]:
    """Discard what SCIP prints, without the pipe in which Pyomo would catch it.

    SCIP holds the interpreter's lock, so nothing would empty that pipe, and 64 kB of warnings would hang it.
    """
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    with _ONE_AT_A_TIME, tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
        mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE_FD_CAPTURE
        try:
            yield
        finally:
            tee.OVERRIDE_CAPTURE_OUTPUT = mode
