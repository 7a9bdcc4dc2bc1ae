"""Solve a model so that a solver's silent failures cannot reach the analyst.

The model is read into arrays and checked (`program.py`), scaled (`scaling.py`) and solved (`attempts.py`). The
solution is rounded and checked against the unscaled rows (`exact.py`). It is optimal only if a proved bound is within
the gap of its cost, recomputed here.
"""

import math
from dataclasses import replace

import numpy as np

from ...formulations.core.arrays import Floats
from ...formulations.core.errors import CaseError
from ...formulations.core.solver import PyomoModel, Relaxation, Request, SolverResult
from .attempts import solve_in_good_units
from .catalogue import find_solver, takes_integers, takes_nonlinear
from .exact import breaches, rounded, solve_exactly
from .program import OBJECTIVE, Program, fixed_out_of_bounds, program_of
from .scaling import Units, units_for


def solve_model(
    model: PyomoModel, name: str | None, request: Request, relax_first: bool, warm_start: bool
) -> SolverResult:
    program = program_of(model)
    name = solver_for(program, name)
    if (variable := fixed_out_of_bounds(model)) is not None:
        return SolverResult("infeasible", name, reason=f"{variable.name} is fixed at a value that it cannot take")
    units, relaxation, solved = units_for(program), None, None
    if relax_first and not program.nonlinear and takes_integers(name):
        relaxed = solve_in_good_units(replace(program, integer=np.zeros_like(program.integer)), name, units, request)
        if relaxed.status == "optimal" and relaxed.x is not None:
            units, x = relaxed.units, rounded(program, relaxed.x)
            integral = bool(np.abs(x - relaxed.x).max(initial=0) < 1e-9 and not breaches(program, x, units).any())
            duals = {} if relaxed.duals is None else dict(zip(program.rows, relaxed.duals.tolist(), strict=True))
            relaxation = Relaxation(math.fsum(program.objective_terms(relaxed.x)), integral, duals)
            solved = replace(relaxed, x=x, bound=relaxation.objective) if integral else None
    if solved is None:
        values = [variable.value for variable in program.variables]
        start = np.array(values, dtype=float) if warm_start or program.nonlinear else None
        solved = solve_exactly(program, name, units, request, start)
    bound = max(
        (each for each in (solved.bound, relaxation and relaxation.objective) if each is not None), default=None
    )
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
    if better is None or breaches(program, better, units).any():
        return x
    terms = program.objective_terms(x)
    return better if math.fsum(program.objective_terms(better)) <= math.fsum(terms) + 1e-3 * np.abs(terms).sum() else x


def solver_for(program: Program, name: str | None) -> str:
    name = name or ("scip" if program.nonlinear else "highs")
    name = name if name == "highs" else find_solver(name)
    if program.nonlinear and not takes_nonlinear(name):
        row = next(iter(program.nonlinear))
        part = "the objective" if row == OBJECTIVE else program.rows[row].name
        raise CaseError(f"{name} solves only linear models, and {part} is nonlinear. Leave the solver to wearplan")
    return name
