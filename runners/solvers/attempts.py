"""One solve of a program in units that suit the solver, with the answer in the program's own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...formulations.core.arrays import Floats
from ...formulations.core.solution import Status
from ...formulations.core.solver import Request
from .catalogue import proves_nonlinear, takes_integers
from .program import OBJECTIVE, Attempt, Program, Settings
from .scaling import Units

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


def solve_in_good_units(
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
        magnitude = float(np.abs(program.cost * x).sum()) or float(costs[costs > 0].min(initial=np.inf))
        too_coarse = magnitude < _LEAST_SCALED_TURNOVER * units.cost
        if not too_coarse and not x[units.capped(program)].any():
            return solved
        # A bound found in coarse units is no proof.
        earlier = replace(solved, status="feasible", bound=None, duals=None, reason="the costs span too wide a range")
        better = units.for_turnover(program, magnitude)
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
