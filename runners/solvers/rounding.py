"""Find a solution that still satisfies its rows when its integers are rounded.

A solver lets an integer be off by about 1e-8 and a row by as much, which is enough to pass a budget or to waive a
big-M's fee. Where a rounded solution breaks a row, the integer at fault is branched on, which is exact.
"""

import math
from dataclasses import replace

import numpy as np

from ...formulations.core.arrays import Floats
from ...formulations.core.solver import Request
from .attempts import Solved, solve_scaled
from .choice import HIGHS, SolverChoice
from .program import OBJECTIVE, Program
from .scaling import Units

# How far a row may be violated, as a share of its terms. If all its variables are integers, by rounding error alone.
_WHOLE, _LINEAR, _NONLINEAR = 1e-12, 1e-9, 1e-6
_MOST_BRANCHES = 60
_MARGIN = 1e-6


def solve_exactly(
    program: Program, solver: SolverChoice, units: Units, request: Request, start: Floats | None = None
) -> Solved:
    """Solve a program, and branch wherever the rounded solution violates a row."""
    first = solve_scaled(program, solver, units, request, start)
    if first.x is None:
        return first
    units, x = first.units, _settled(program, first, request)
    first_excess = violations(program, x, units)
    if not first_excess.any():
        return replace(first, x=x)

    best, best_cost = None, math.inf
    waiting = [(node, first.bound) for node in _branches(program, x, first_excess) or ()]
    leaf_bounds = [] if waiting else [first.bound]
    for _ in range(_MOST_BRANCHES):
        if not waiting or request.seconds_left() == 0:
            break
        node, parent_bound = waiting.pop()
        solved = solve_scaled(node, solver, units, request)
        bound = parent_bound if solved.bound is None else solved.bound
        if solved.x is not None and (bound is None or bound < best_cost):
            x = _settled(node, solved, request)
            excess = violations(node, x, units)
            if not excess.any():
                if node.objective(x) < best_cost:
                    best, best_cost = x, node.objective(x)
            elif (children := _branches(node, x, excess)) is not None:
                waiting += [(child, bound) for child in children]
                continue
        if solved.status != "infeasible":
            leaf_bounds.append(bound)
    leaf_bounds += [bound for _, bound in waiting]
    if not leaf_bounds:
        return Solved("infeasible", units)
    best = _solve_tightened(program, first_excess, first, solver, request) if best is None else best
    reason = f"{program.rows[int(np.argmax(first_excess != 0))].name} lies within the solver's tolerance of a solution"
    bound = None if None in leaf_bounds else min(each for each in leaf_bounds if each is not None)
    return Solved("no_solution" if best is None else "feasible", units, best, bound, reason=reason)


def rounded(program: Program, x: Floats) -> Floats:
    return np.where(program.integer, np.round(x), np.clip(x, program.lower, program.upper)) + 0.0


def violations(program: Program, x: Floats, units: Units) -> Floats:
    """Return how far each row is above (+) or below (-) its sides, or 0 within its tolerance. The shape is (rows,)."""
    magnitudes = abs(program.matrix)
    activity, size = program.matrix @ x, magnitudes @ np.abs(x)
    # A continuous term that is 0 is still only known to its variable's unit.
    least_scale = magnitudes @ (units.columns * ~program.integer)
    for row, value in program.nonlinear_values(x).items():
        if row != OBJECTIVE:
            activity[row], size[row], least_scale[row] = activity[row] + value, size[row] + abs(value), units.rows[row]
    share = _NONLINEAR if program.nonlinear else _LINEAR
    tolerance = np.where(least_scale > 0, share * np.maximum(size, least_scale), _WHOLE * size)
    excess = np.nan_to_num(activity - np.clip(activity, program.row_lower, program.row_upper), nan=np.inf)
    return np.where(np.abs(excess) <= tolerance, 0.0, excess)


def _settled(program: Program, solved: Solved, request: Request) -> Floats:
    """Round the integers, and solve again for the continuous variables."""
    assert solved.x is not None
    x = rounded(program, solved.x)
    if program.nonlinear and violations(program, x, solved.units).any():
        # Imported here, since SciPy's optimisers are slow to load. Some solvers keep nonlinear rows only loosely.
        from .polish import polish

        polished = polish(program, solved.units, x)
        return x if polished is None else polished
    if program.nonlinear or program.integer.all() or not program.integer.any():
        return x
    again = solve_scaled(program.with_integers_fixed(x), HIGHS, solved.units, replace(request, time_limit=None))
    return x if again.x is None else rounded(program, again.x)


def _branches(program: Program, x: Floats, excess: Floats) -> list[Program] | None:
    """Return the programs in which one integer of a violated row is below, above and at its value in x.

    If no free integer is involved, return [] where that proves the program infeasible, and otherwise None.
    """
    violated_rows = abs(program.matrix[np.flatnonzero(excess)])
    if (violated_rows @ ~program.integer).any():
        # A continuous variable may carry the error over from another row.
        linked = abs(program.matrix) @ (violated_rows.sum(axis=0) * ~program.integer) > 0
        violated_rows = abs(program.matrix[np.flatnonzero(linked | (excess != 0))])
    blame = violated_rows.sum(axis=0) * (program.integer & (program.lower < program.upper)) * (1 + (x != 0))
    if not blame.any():
        return None if program.nonlinear or (violated_rows @ ~program.integer).any() else []
    column, children = int(np.argmax(blame)), []
    for low, high in ((-np.inf, x[column] - 1), (x[column] + 1, np.inf), (x[column], x[column])):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
        if lower[column] <= upper[column]:
            children.append(replace(program, lower=lower, upper=upper))
    return children


def _solve_tightened(
    program: Program, excess: Floats, first: Solved, solver: SolverChoice, request: Request
) -> Floats | None:
    """Seek any feasible solution, by tightening the violated rows by more than the solver's tolerance."""
    assert first.x is not None
    step = _MARGIN * (abs(program.matrix) @ np.abs(first.x)) * (program.row_lower < program.row_upper)
    lower, upper = program.row_lower + step * (excess < 0), program.row_upper - step * (excess > 0)
    solved = solve_scaled(replace(program, row_lower=lower, row_upper=upper), solver, first.units, request)
    x = None if solved.x is None else _settled(program, solved, request)
    return None if x is None or violations(program, x, first.units).any() else x
