"""Solutions that keep their rows once rounded.

A solver lets an integer be off by about 1e-8 and a row by as much, which is enough to pass a budget or to waive a
big-M's fee. Where a rounded solution breaks a row, the integer at fault is branched on, which is exact.
"""

import math
from dataclasses import replace

import numpy as np

from ...formulations.core.arrays import Floats
from ...formulations.core.solver import Request
from .attempts import Solved, solve_in_good_units
from .program import OBJECTIVE, Program
from .scaling import Units

# How far a row may be passed, as a share of its terms. Where all its variables are whole, only by rounding.
_WHOLE, _LINEAR, _NONLINEAR = 1e-12, 1e-9, 1e-6
_MOST_BRANCHES = 60
_MARGIN = 1e-6


def solve_exactly(program: Program, name: str, units: Units, request: Request, start: Floats | None = None) -> Solved:
    first = solve_in_good_units(program, name, units, request, start)
    if first.x is None:
        return first
    units, x = first.units, _settled(program, first, request)
    slipped = breaches(program, x, units)
    if not slipped.any():
        return replace(first, x=x)

    best, best_cost, floors = None, math.inf, []
    waiting = [(node, first.bound) for node in _branches(program, x, slipped) or ()]
    floors += [] if waiting else [first.bound]
    for _ in range(_MOST_BRANCHES):
        if not waiting or request.seconds_left() == 0:
            break
        node, floor = waiting.pop()
        solved = solve_in_good_units(node, name, units, request)
        floor = floor if solved.bound is None else solved.bound
        if solved.x is not None and (floor is None or floor < best_cost):
            x = _settled(node, solved, request)
            if not (passed := breaches(node, x, units)).any():
                best_cost, best = min(
                    (best_cost, best), (math.fsum(node.objective_terms(x)), x), key=lambda pair: pair[0]
                )
            elif (children := _branches(node, x, passed)) is not None:
                waiting += [(child, floor) for child in children]
                continue
        if solved.status != "infeasible":
            floors.append(floor)
    floors += [floor for _, floor in waiting]
    if not floors:
        return Solved("infeasible", units)
    best = _within_a_margin(program, slipped, first, name, request) if best is None else best
    reason = f"{program.rows[int(np.argmax(slipped != 0))].name} lies within the solver's tolerance of a solution"
    bound = None if None in floors else min(floor for floor in floors if floor is not None)
    return Solved("no_solution" if best is None else "feasible", units, best, bound, reason=reason)


def rounded(program: Program, x: Floats) -> Floats:
    return np.where(program.integer, np.round(x), np.clip(x, program.lower, program.upper)) + 0.0


def breaches(program: Program, x: Floats, units: Units) -> Floats:
    """By how much each row is above (positive) or below (negative) its sides, beyond its tolerance."""
    magnitudes = abs(program.matrix)
    activity, size = program.matrix @ x, magnitudes @ np.abs(x)
    # A continuous term that is 0 is still only known to its variable's unit.
    haze = magnitudes @ (units.columns * ~program.integer)
    for row, value in program.nonlinear_values(x).items():
        if row != OBJECTIVE:
            activity[row], size[row], haze[row] = activity[row] + value, size[row] + abs(value), 1.0
    tolerance = np.where(
        haze > 0, (_NONLINEAR if program.nonlinear else _LINEAR) * np.maximum(size, haze), _WHOLE * size
    )
    excess = np.nan_to_num(activity - np.clip(activity, program.row_lower, program.row_upper), nan=np.inf)
    return np.where(np.abs(excess) <= tolerance, 0.0, excess)


def _settled(program: Program, solved: Solved, request: Request) -> Floats:
    """Rounded, with the continuous variables solved again to suit the integers. Some solvers print only 8 digits."""
    assert solved.x is not None
    x = rounded(program, solved.x)
    if program.nonlinear or program.integer.all() or not program.integer.any():
        return x
    lower, upper = (np.where(program.integer, x, side) for side in (program.lower, program.upper))
    fixed = replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer))
    again = solve_in_good_units(fixed, "highs", solved.units, replace(request, time_limit=None))
    return x if again.x is None else rounded(program, again.x)


def _branches(program: Program, x: Floats, passed: Floats) -> list[Program] | None:
    """Below, above and at the value of an integer in a broken row. None if no integer is to blame."""
    violation = abs(program.matrix[np.flatnonzero(passed)])
    if (violation @ ~program.integer).any():
        # A continuous variable may carry the slip over from a row of its own.
        linked = abs(program.matrix) @ (violation.sum(axis=0) * ~program.integer) > 0
        violation = abs(program.matrix[np.flatnonzero(linked | (passed != 0))])
    blame = violation.sum(axis=0) * (program.integer & (program.lower < program.upper)) * (1 + (x != 0))
    if not blame.any():
        return None if program.nonlinear or (violation @ ~program.integer).any() else []
    column, children = int(np.argmax(blame)), []
    for low, high in ((-np.inf, x[column] - 1), (x[column] + 1, np.inf), (x[column], x[column])):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
        if lower[column] <= upper[column]:
            children.append(replace(program, lower=lower, upper=upper))
    return children


def _within_a_margin(program: Program, slipped: Floats, first: Solved, name: str, request: Request) -> Floats | None:
    """Some solution, where branching ran out: the rows that slipped are pulled in by more than any tolerance."""
    assert first.x is not None
    step = _MARGIN * (abs(program.matrix) @ np.abs(first.x)) * (program.row_lower < program.row_upper)
    lower, upper = program.row_lower + step * (slipped < 0), program.row_upper - step * (slipped > 0)
    solved = solve_in_good_units(replace(program, row_lower=lower, row_upper=upper), name, first.units, request)
    x = None if solved.x is None else _settled(program, solved, request)
    return None if x is None or breaches(program, x, first.units).any() else x
