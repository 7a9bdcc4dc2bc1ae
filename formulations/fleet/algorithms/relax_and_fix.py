"""Relax-and-fix (Pochet and Wolsey, 2006), which builds a plan period by period where the limits leave little room.

Each step solves a MILP for the actions of one period. The earlier actions are fixed, and the rows of later periods are
in the cost, at their duals. If nothing fits, the step frees some earlier periods too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.solver import MilpLimits, Request
from .heuristic import PrimalSolution, solution_of
from .pool import best_plans
from .reduced_network import BEST, FREE, Groups, reduced_networks
from .restricted_milp import restricted_milp
from .subproblems import Subproblems

_WINDOWS = (1, 2, 3, 5)
_NODES, _MOST_ARCS, _MOST_FAILURES = 2_000, 50_000, 3
# A step needs a plan that fits more than it needs the best one.
_GAP_PER_TYPE, _NODE_ARCS = 0.005, 3_000_000


def relax_and_fix(
    fleet: Subproblems, duals: Floats, request: Request, should_stop: Callable[[], bool]
) -> PrimalSolution:
    """Return plans that keep as many periods' rows as the steps could. The others may be violated."""
    solution = solution_of(fleet, best_plans(fleet, duals), fleet.counts)
    last_periods, failures = fleet.rows.last_periods, 0
    for period in range(fleet.rows.periods):
        if not (solution.excess[last_periods == period] > 0).any():
            continue
        for first in dict.fromkeys(max(period + 1 - window, 0) for window in _WINDOWS):
            if failures == _MOST_FAILURES or should_stop():
                return solution
            if found := _solve_window(fleet, duals, request, solution, range(first, period + 1), last_periods):
                solution = found
                break
        else:
            failures += 1
    return solution


def _solve_window(
    fleet: Subproblems, duals: Floats, request: Request, solution: PrimalSolution, window: range, last_periods: Ints
) -> PrimalSolution | None:
    """Return the plans with new actions from the window on, which keep the rows that end in it, or else None."""
    codes = solution.plans.codes.astype(int)
    codes[:, window.start : window.stop], codes[:, window.stop :] = FREE, BEST
    groups = Groups(solution.plans.types, solution.counts, codes)
    if (networks := reduced_networks(fleet, duals, groups, np.inf, _MOST_ARCS)) is None:
        return None
    is_kept = (window.start <= last_periods) & (last_periods < window.stop)
    milp = restricted_milp(fleet, duals * is_kept, networks, solution, np.arange(len(codes)), 1.0, has_start=False)
    arrays = milp.arrays
    row_upper = np.append(arrays.row_upper[: -len(is_kept)], np.where(is_kept, fleet.rhs, np.inf))
    limits = MilpLimits(
        _GAP_PER_TYPE * len(fleet.counts),
        min(_NODES, _NODE_ARCS / len(arrays.costs)),
        request.seconds_left(),
        is_brief=True,
    )
    outcome = request.solver.solve_arrays(replace(arrays, row_upper=row_upper), limits)
    if outcome.is_interrupted:
        raise KeyboardInterrupt
    return None if outcome.x is None else milp.solution_at(outcome.x)
