"""Solve a program once, scaled to suit the solver, and return the solution in the program's units."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...formulations.core.arrays import Floats
from ...formulations.core.solution import Status
from ...formulations.core.solver import Request
from .catalogue import proves_nonlinear, takes_integers
from .program import OBJECTIVE, Attempt, Program, Settings
from .scaling import Units

# If a solution's scaled cost terms add up to less, the solver's absolute tolerances are too coarse for a proof.
_LEAST_SCALED_MAGNITUDE = 2.0**12
_MOST_NODES = 200


@dataclass(frozen=True)
class Solved:
    """A solver's claim in the program's units, with the `units` in which it was solved."""

    status: Status
    units: Units
    x: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None
    reason: str | None = None


def solve_scaled(program: Program, name: str, units: Units, request: Request, start: Floats | None = None) -> Solved:
    """Solve in the given units, and again in better ones if the solution shows that the cost unit did not suit it."""
    earlier = None
    for _ in range(8):
        solved = _solve_once(program, name, units, request, start)
        if solved.x is None or program.nonlinear:
            return replace(earlier, reason=solved.reason) if earlier and solved.x is None else solved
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
        attempt = _branch_and_bound(run, lambda x: program.objective(x * units.columns), scaled, settings)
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
