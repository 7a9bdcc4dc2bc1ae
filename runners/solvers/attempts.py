"""Solve a program once, scaled to suit the solver, and return the solution in the program's units."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...formulations.core.arrays import Floats
from ...formulations.core.solution import Status
from ...formulations.core.solver import Request
from .catalogue import find_solver, option_names, proves_nonlinear, takes_integers
from .choice import HIGHS, SolverChoice
from .highs import run_highs
from .program import OBJECTIVE, Attempt, Program, Settings
from .scaling import Units
from .through_pyomo import run_through_pyomo

# If a solution's scaled cost terms add up to less, the solver's absolute tolerances are too coarse for a proof.
_LEAST_SCALED_MAGNITUDE = 2.0**12
_LEAST_NONLINEAR_MAGNITUDE = 2.0**-6
_MOST_NODES = 200
# A solution that is printed with eight digits has an objective that is off by less than this share of its terms.
_PRINTING_ERROR = 1e-7


@dataclass(frozen=True)
class Solved:
    """A solver's claim in the program's units, with the `units` in which it was solved."""

    status: Status
    units: Units
    x: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None
    reason: str | None = None


def solve_scaled(
    program: Program, solver: SolverChoice, units: Units, request: Request, start: Floats | None = None
) -> Solved:
    """Solve in the given units, and again in better ones if the solution shows that the cost unit did not suit it."""
    if program.nonlinear:
        return _solve_nonlinear(program, solver, units, request, start)
    earlier = None
    for _ in range(8):
        solved = _solve_once(program, solver, units, request, start)
        if solved.x is None:
            return replace(earlier, reason=solved.reason) if earlier else solved
        x = np.where(np.abs(solved.x) < 1e-9 * units.columns, 0.0, solved.x)
        costs = np.abs(program.cost * units.columns)
        magnitude = float(np.abs(program.cost * x).sum()) or float(costs[costs > 0].min(initial=np.inf))
        too_coarse = magnitude < _LEAST_SCALED_MAGNITUDE * units.cost
        if not too_coarse and not x[units.capped(program)].any():
            return solved
        # A bound found in coarse units is no proof.
        earlier = replace(solved, status="feasible", bound=None, duals=None, reason="the costs span too wide a range")
        better = units.for_magnitude(program, magnitude)
        if better.cost == units.cost:
            break
        units = better
    assert earlier is not None
    return earlier


def _solve_nonlinear(
    program: Program, solver: SolverChoice, units: Units, request: Request, start: Floats | None
) -> Solved:
    """Solve, and once more if the objective is far smaller than its unit, as one that replaces the cost may be."""
    first = _solve_once(program, solver, units, request, start)
    magnitude = 0.0 if first.x is None else float(np.abs(program.objective_terms(first.x)).sum())
    # A still smaller objective is the solver's rendering of zero.
    if not 1e-8 < magnitude / units.cost < _LEAST_NONLINEAR_MAGNITUDE:
        return first
    again = _solve_once(program, solver, units.for_magnitude(program, magnitude), request, first.x)
    return again if again.x is not None else replace(first, status="feasible", bound=None, reason=again.reason)


def _solve_once(program: Program, solver: SolverChoice, units: Units, request: Request, start: Floats | None) -> Solved:
    scaled = units.apply(program)
    constant = np.diff(scaled.matrix.indptr) == 0
    constant[[row for row in program.nonlinear if row != OBJECTIVE]] = False
    impossible = constant & ((program.row_lower > 0) | (program.row_upper < 0))
    if impossible.any() or (program.row_lower > program.row_upper).any() or (program.lower > program.upper).any():
        return Solved("infeasible", units)
    if not len(program.cost):
        return Solved("optimal", units, np.zeros(0), program.offset, np.zeros(len(program.row_lower)))

    def run(node: Program, settings: Settings) -> Attempt:
        return _run_and_confirm(solver, node, units, settings)

    settings = Settings(request.gap, request.seconds_left(), None if start is None else start / units.columns)
    branches = bool(program.integer.any()) and not takes_integers(solver)
    if branches:
        attempt = _branch_and_bound(run, lambda x: program.objective(x * units.columns), scaled, settings)
    else:
        attempt = run(scaled, settings)
        if solver.name != "highs" and not program.nonlinear:
            attempt = _with_all_digits(attempt, scaled)
    if branches or (program.nonlinear and not proves_nonlinear(solver)):
        reason = attempt.reason or f"{solver.name} is a local solver, which proves nothing"
        attempt = Attempt("no_solution" if attempt.x is None else "feasible", attempt.x, reason=reason)
    return Solved(
        attempt.status,
        units,
        None if attempt.x is None else attempt.x * units.columns,
        None if attempt.bound is None else attempt.bound * units.cost,
        None if attempt.duals is None else attempt.duals * units.cost / units.rows,
        attempt.reason,
    )


def run_solver(solver: SolverChoice, program: Program, units: Units, settings: Settings) -> Attempt:
    """Run the solver once on a scaled program."""
    if solver.name == "highs":
        return run_highs(solver, program, settings)
    return run_through_pyomo(solver, program, units, settings)


def _run_and_confirm(solver: SolverChoice, program: Program, units: Units, settings: Settings) -> Attempt:
    """Run the solver, and confirm without presolve any claim that there is no optimum.

    Presolve can call a barely feasible model infeasible, and cannot tell infeasible from unbounded.
    """
    started = time.monotonic()
    attempt = run_solver(solver, program, units, settings)
    is_doubtful = attempt.status in ("infeasible", "unbounded") or attempt.reason == "HiGHS ended with: Unknown"
    if not is_doubtful or not takes_integers(solver):
        return attempt
    seconds = None if settings.seconds is None else max(0.0, settings.seconds - (time.monotonic() - started))
    settings = replace(settings, seconds=seconds, presolve=False)
    if option_names(solver).no_presolve:
        again = run_solver(solver, program, units, settings)
        if again.status != "no_solution" or again.reason == "the time limit ran out" or solver.name == "highs":
            return again
    # The solver has no presolve that we can turn off, or is undecided without it, so the default one judges its claim.
    judge = SolverChoice(find_solver("scip")) if program.nonlinear else HIGHS
    if run_solver(judge, program, units, settings).status == attempt.status:
        return attempt
    reason = f"{solver.name} calls the model {attempt.status}, which {judge.name} does not confirm"
    return Attempt("no_solution", reason=reason)


def _with_all_digits(attempt: Attempt, program: Program) -> Attempt:
    """Compute the continuous variables of a linear program's solution again, since CBC prints only eight digits.

    The integers keep their values. So do the variables at a bound, unless that leaves no solution.
    """
    if attempt.x is None or program.integer.all():
        return attempt
    x = attempt.x
    free = program.with_integers_fixed(np.round(x))
    at_bound = (x == free.lower) | (x == free.upper)
    held = replace(free, lower=np.where(at_bound, x, free.lower), upper=np.where(at_bound, x, free.upper))
    solutions = (run_highs(HIGHS, each, Settings(0.0, None)).x for each in (held, free))
    exact = next((each for each in solutions if each is not None), None)
    if exact is None:
        return attempt
    bound, change = attempt.bound, program.objective(exact) - program.objective(x)
    if bound is not None and change <= _PRINTING_ERROR * np.abs(program.objective_terms(x)).sum():
        # The solver proved a gap, and the objective from which it is measured has moved.
        bound += change
    return replace(attempt, x=exact, bound=bound)


def _branch_and_bound(
    solve: Callable[[Program, Settings], Attempt],
    cost_of: Callable[[Floats], float],
    program: Program,
    settings: Settings,
) -> Attempt:
    """Find an integer solution by depth-first branch and bound (Land and Doig, 1960).

    This serves a solver such as Ipopt, which would treat integers as continuous in silence. Its solves are local, so
    the search proves nothing.
    """
    started = time.monotonic()
    waiting, best, best_cost = [program.relaxed()], None, np.inf
    for _ in range(_MOST_NODES):
        seconds = None if settings.seconds is None else settings.seconds - (time.monotonic() - started)
        if not waiting or (seconds is not None and seconds <= 0):
            break
        node = waiting.pop()
        attempt = solve(node, replace(settings, seconds=seconds))
        if attempt.status != "optimal" or attempt.x is None or cost_of(attempt.x) >= best_cost:
            continue
        x = attempt.x
        distance = np.abs(x - np.round(x)) * program.integer
        if distance.max() > 1e-5:
            column = int(np.argmax(np.where(distance > 1e-5, x - np.floor(x), -1)))
            above, below = node.lower.copy(), node.upper.copy()
            above[column], below[column] = np.ceil(x[column]), np.floor(x[column])
            waiting += [replace(node, upper=below), replace(node, lower=above)]
        elif (node.lower < node.upper)[program.integer].any() and not program.integer.all():
            waiting.append(replace(node, integer=program.integer).with_integers_fixed(np.round(x)))
        else:
            best, best_cost = x, cost_of(x)
    if best is None:
        return Attempt("no_solution", reason="the solver has no integer variables, and branching found no solution")
    return Attempt("optimal", best)
