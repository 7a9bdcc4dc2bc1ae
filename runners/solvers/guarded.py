"""Solve a model so that a solver's silent failures cannot reach the analyst.

The model is read into arrays and checked (`compiling.py`), scaled (`scaling.py`) and solved (`attempts.py`). The
solution is rounded and checked against the unscaled rows (`rounding.py`). It is optimal only if a proved bound is
within the gap of its cost, recomputed here.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...formulations.core.arrays import Floats
from ...formulations.core.errors import CaseError
from ...formulations.core.solver import PyomoModel, PyomoRow, Relaxation, Request, SolverResult
from .attempts import solve_scaled
from .catalogue import find_solver, takes_integers, takes_nonlinear
from .compiling import fixed_out_of_bounds, program_of
from .program import OBJECTIVE, Program
from .rounding import rounded, solve_exactly, violations
from .scaling import Units, units_for

_MOST_ELASTIC_SECONDS = 30.0


def solve_model(
    model: PyomoModel, name: str | None, request: Request, relax_first: bool, warm_start: bool
) -> SolverResult:
    """Minimise a Pyomo model with the named solver, and leave the solution in its variables.

    With `relax_first`, the LP relaxation is solved first. It gives the duals, and ends the solve if it is integral.
    """
    program = program_of(model)
    name = solver_for(program, name)
    if (variable := fixed_out_of_bounds(model)) is not None:
        return SolverResult("infeasible", name, reason=f"{variable.name} is fixed at a value that it cannot take")
    units, relaxation, solved = units_for(program), None, None
    if relax_first and not program.nonlinear and takes_integers(name):
        relaxed = solve_scaled(program.relaxed(), name, units, request)
        if relaxed.status == "optimal" and relaxed.x is not None:
            units, x = relaxed.units, rounded(program, relaxed.x)
            integral = bool(np.abs(x - relaxed.x).max(initial=0) < 1e-9 and not violations(program, x, units).any())
            duals = {} if relaxed.duals is None else dict(zip(program.rows, relaxed.duals.tolist(), strict=True))
            relaxation = Relaxation(program.objective(relaxed.x), integral, duals)
            solved = replace(relaxed, x=x, bound=relaxation.objective) if integral else None
    if solved is None:
        values = [variable.value for variable in program.variables]
        start = np.array(values, dtype=float) if warm_start or program.nonlinear else None
        solved = solve_exactly(program, name, units, request, start)
    bounds = (solved.bound, relaxation and relaxation.objective)
    bound = max((each for each in bounds if each is not None), default=None)
    if solved.x is None:
        bound = bound if solved.status == "no_solution" else None
        return SolverResult(solved.status, name, None, bound, solved.reason, relaxation)
    x = _polished(program, solved.x, solved.units) if program.nonlinear else solved.x
    program.load(x)
    terms = program.objective_terms(x)
    objective = math.fsum(terms)
    noise = 1e-10 * float(np.abs(terms).sum())
    proved = bound is not None and objective - bound <= request.gap * abs(objective) + noise
    reason = None if proved else solved.reason or f"{name} proved no bound within the gap"
    return SolverResult("optimal" if proved else "feasible", name, objective, bound, reason, relaxation)


def _polished(program: Program, x: Floats, units: Units) -> Floats:
    from .polish import polish

    better = polish(program, units, x)
    if better is None or violations(program, better, units).any():
        return x
    # The solver's point may undercut the true optimum, by using the rows' tolerances.
    slack = 1e-3 * np.abs(program.objective_terms(x)).sum()
    return better if program.objective(better) <= program.objective(x) + slack else x


def solver_for(program: Program, name: str | None) -> str:
    """Return Pyomo's name for the requested or default solver, or raise CaseError if it cannot take the program."""
    name = name or ("scip" if program.nonlinear else "highs")
    name = name if name == "highs" else find_solver(name)
    if program.nonlinear and not takes_nonlinear(name):
        row = next(iter(program.nonlinear))
        part = "the objective" if row == OBJECTIVE else program.rows[row].name
        raise CaseError(f"{name} solves only linear models, and {part} is nonlinear. Leave the solver to wearplan")
    return name


def least_violation(
    model: PyomoModel, rows: Sequence[PyomoRow], name: str | None, request: Request
) -> Mapping[PyomoRow, float] | None:
    """Return the least violations of `rows` that make a linear model feasible, by minimising elastic slack variables.

    A violation is weighed in units of its row's largest coefficient, so that a budget's counts in machines too.
    """
    program = program_of(model)
    if program.nonlinear or not rows:
        return None
    number_of = {row: number for number, row in enumerate(program.rows)}
    soft = np.array([number_of[row] for row in rows])
    largest = abs(program.matrix[soft]).max(axis=1).toarray().ravel()
    largest[largest == 0] = 1
    slacks = 2 * len(soft)
    slack_columns = sparse.csr_array(
        (np.concatenate([largest, -largest]), (np.tile(soft, 2), np.arange(slacks))), shape=(len(program.rows), slacks)
    )
    elastic = replace(
        program,
        cost=np.concatenate([np.zeros(len(program.cost)), np.ones(slacks)]),
        offset=0.0,
        matrix=sparse.hstack([program.matrix, slack_columns], format="csr"),
        lower=np.concatenate([program.lower, np.zeros(slacks)]),
        upper=np.concatenate([program.upper, np.full(slacks, np.inf)]),
        integer=np.concatenate([program.integer, np.zeros(slacks, dtype=bool)]),
    )
    seconds = min(_MOST_ELASTIC_SECONDS, request.time_limit or _MOST_ELASTIC_SECONDS)
    request = replace(request, gap=1e-6, time_limit=seconds, started=time.monotonic())
    solved = solve_exactly(elastic, solver_for(program, name), units_for(elastic), request)
    if solved.x is None:
        return None
    excess = violations(program, solved.x[: len(program.cost)], units_for(program))
    return {program.rows[number]: float(excess[number]) for number in np.flatnonzero(excess).tolist()}
