"""Solve a model so that a solver's silent failures cannot reach the analyst.

The model is read into arrays and checked, scaled, and solved. The solution is rounded and checked against the
unscaled rows. It is solved again if the objective's unit proved too coarse, or if the solver's tolerance let a row
slip. It is optimal only if a proved bound is within the gap of its cost, recomputed here.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...formulations.arrays import Floats
from ...formulations.errors import CaseError
from ...formulations.solving import Model, Outcome, Relaxation, Request, Status
from .catalogue import find_solver, proves_nonlinear, takes_integers, takes_nonlinear
from .program import OBJECTIVE, Attempt, Program, Settings, fixed_out_of_bounds, program_of
from .scaling import Units, units_for

# How far a row may be passed, as a share of its terms: by rounding alone where all its variables are whole.
_WHOLE_TOLERANCE, _CONTINUOUS_TOLERANCE = 1e-12, 1e-6
_MARGINS = (1e-7, 1e-6, 1e-5)
_LEAST_SCALED_TURNOVER = 2.0**12


@dataclass(frozen=True)
class Solved:
    """An attempt in the program's own units."""

    status: Status
    units: Units
    x: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None
    reason: str | None = None


def solve_model(model: Model, name: str | None, request: Request, relax_first: bool, warm_start: bool) -> Outcome:
    program = program_of(model)
    name = solver_for(program, name)
    if (variable := fixed_out_of_bounds(model)) is not None:
        return Outcome("infeasible", name, reason=f"{variable.name} is fixed at a value that it cannot take")
    units, relaxation, solved = units_for(program), None, None
    if relax_first and not program.nonlinear and takes_integers(name):
        relaxed = _solve_in_good_units(replace(program, integer=np.zeros_like(program.integer)), name, units, request)
        if relaxed.status == "optimal" and relaxed.x is not None:
            units, x = relaxed.units, _rounded(program, relaxed.x)
            integral = bool(np.abs(x - relaxed.x).max(initial=0) < 1e-9 and not breaches(program, x, units).any())
            duals = {} if relaxed.duals is None else dict(zip(program.rows, relaxed.duals.tolist(), strict=True))
            relaxation = Relaxation(math.fsum(program.objective_terms(relaxed.x)), integral, duals)
            solved = replace(relaxed, x=x, bound=relaxation.objective) if integral else None
    if solved is None:
        values = [variable.value for variable in program.variables]
        start = np.array(values, dtype=float) if warm_start or program.nonlinear else None
        solved = solve_program(program, name, units, request, start)
    bound = max(
        (each for each in (solved.bound, relaxation and relaxation.objective) if each is not None), default=None
    )
    if solved.x is None:
        bound = bound if solved.status == "no_solution" else None
        return Outcome(solved.status, name, None, bound, solved.reason, relaxation)
    program.load(solved.x)
    terms = program.objective_terms(solved.x)
    objective = math.fsum(terms)
    noise = (2e-7 if program.nonlinear else 1e-10) * float(np.abs(terms).sum())
    proved = bound is not None and objective - bound <= request.gap * abs(objective) + noise
    reason = None if proved else solved.reason or f"{name} proved no bound within the gap"
    return Outcome("optimal" if proved else "feasible", name, objective, bound, reason, relaxation)


def solver_for(program: Program, name: str | None) -> str:
    name = name or ("scip" if program.nonlinear else "highs")
    name = name if name == "highs" else find_solver(name)
    if program.nonlinear and not takes_nonlinear(name):
        row = next(iter(program.nonlinear))
        part = "the objective" if row == OBJECTIVE else program.rows[row].name
        raise CaseError(f"{name} solves only linear models, and {part} is nonlinear. Leave the solver to wearplan")
    return name


def solve_program(program: Program, name: str, units: Units, request: Request, start: Floats | None = None) -> Solved:
    """With a solution that keeps every row, if any."""
    first = solved = _solve_in_good_units(program, name, units, request, start)
    slipped = np.zeros(len(program.rows))
    for margin in (*_MARGINS, None):
        if solved.x is None:
            break
        x = _rounded(program, solved.x)
        passed = breaches(program, x, solved.units)
        if not passed.any():
            if solved is first:
                return replace(solved, x=x)
            # Only the first bound is one for the program as stated.
            return replace(
                solved, x=x, bound=first.bound, reason="a limit lies within the solver's tolerance of a plan"
            )
        if margin is not None:
            slipped = np.where(passed != 0, np.sign(passed), slipped) * (program.row_lower < program.row_upper)
            step = margin * np.maximum(abs(program.matrix) @ np.abs(x), solved.units.rows)
            tighter = replace(
                program,
                row_lower=program.row_lower + step * (slipped < 0),
                row_upper=program.row_upper - step * (slipped > 0),
            )
            solved = _solve_in_good_units(tighter, name, solved.units, request, start)
    if first.x is None:
        return first
    row = program.rows[int(np.argmax(breaches(program, _rounded(program, first.x), first.units) != 0))]
    return Solved("no_solution", units, bound=first.bound, reason=f"{name} found only solutions that break {row.name}")


def breaches(program: Program, x: Floats, units: Units) -> Floats:
    """By how much each row is above (positive) or below (negative) its sides, beyond its tolerance."""
    magnitudes = abs(program.matrix)
    activity, size = program.matrix @ x, magnitudes @ np.abs(x)
    continuous = magnitudes @ ~program.integer > 0
    for row, value in program.nonlinear_values(x).items():
        if row != OBJECTIVE:
            activity[row], size[row], continuous[row] = activity[row] + value, size[row] + abs(value), True
    tolerance = np.where(continuous, _CONTINUOUS_TOLERANCE * np.maximum(size, units.rows), _WHOLE_TOLERANCE * size)
    excess = np.nan_to_num(activity - np.clip(activity, program.row_lower, program.row_upper), nan=np.inf)
    return np.where(np.abs(excess) <= tolerance, 0.0, excess)


def _solve_in_good_units(
    program: Program, name: str, units: Units, request: Request, start: Floats | None = None
) -> Solved:
    """The objective's first unit is a guess from its coefficients. The solution shows whether it was fine enough."""
    earlier = None
    for _ in range(8):
        solved = _solve_once(program, name, units, request, start)
        if solved.x is None or program.nonlinear:
            return replace(earlier, reason=solved.reason) if earlier and solved.x is None else solved
        x = np.where(np.abs(solved.x) < 1e-9 * units.columns, 0.0, solved.x)
        costs = np.abs(program.cost * units.columns)
        turnover = float(np.abs(program.cost * x).sum()) or float(costs[costs > 0].min(initial=np.inf))
        too_coarse = turnover < _LEAST_SCALED_TURNOVER * units.cost
        if not too_coarse and not x[units.capped(program)].any():
            return solved
        # A bound found in coarse units is no proof.
        earlier = replace(solved, status="feasible", bound=None, duals=None, reason="the costs span too wide a range")
        better = units.for_turnover(program, turnover)
        if better.cost == units.cost:
            break
        units = better
    assert earlier is not None
    return earlier


def _solve_once(program: Program, name: str, units: Units, request: Request, start: Floats | None) -> Solved:
    scaled = units.apply(program)
    constant = np.diff(scaled.matrix.indptr) == 0
    constant[[row for row in program.nonlinear if row != OBJECTIVE]] = False
    impossible = constant & ((program.row_lower > 0) | (program.row_upper < 0))
    if impossible.any() or (program.row_lower > program.row_upper).any() or (program.lower > program.upper).any():
        return Solved("infeasible", units)
    if not len(program.cost):
        return Solved("optimal", units, np.zeros(0), program.offset)

    def run(node: Program, settings: Settings) -> Attempt:
        if name == "highs":
            from .highs import run_highs

            return run_highs(node, settings)
        from .through_pyomo import run_through_pyomo

        return run_through_pyomo(name, node, units, settings)

    settings = Settings(request.gap, request.seconds_left(), None if start is None else start / units.columns)
    branches = bool(program.integer.any()) and not takes_integers(name)
    if branches:
        from .branching import branch

        attempt = branch(run, lambda x: math.fsum(program.objective_terms(x * units.columns)), scaled, settings)
    else:
        attempt = run(scaled, settings)
    if branches or (program.nonlinear and not proves_nonlinear(name)):
        reason = attempt.reason or f"{name} is a local solver, which proves nothing"
        attempt = Attempt("no_solution" if attempt.x is None else "feasible", attempt.x, reason=reason)
    return Solved(
        attempt.status,
        units,
        None if attempt.x is None else attempt.x * units.columns,
        None if attempt.bound is None else attempt.bound * units.cost,
        None if attempt.duals is None else attempt.duals * units.cost / units.rows,
        attempt.reason,
    )


def _rounded(program: Program, x: Floats) -> Floats:
    return np.where(program.integer, np.round(x), np.clip(x, program.lower, program.upper)) + 0.0
