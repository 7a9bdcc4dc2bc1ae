"""The primal heuristic for a fleet with user variables, such as overtime or an order fee.

The integer variables are chosen by rounding the master's solution and by local search, with the master LP as the judge
of each choice. Plans are then searched with the variables held still. Every set of plans that is found gets the
variables' best values for it, from a small MILP.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Rng
from ...core.solver import Request
from .heuristic import PrimalSolution, search_plans, with_costs_of
from .master import MasterState, solve_master_lp
from .subproblems import Subproblems

# The choice of the integers may take so many pricing rounds, or so many subproblem solves if that is fewer rounds.
_MOST_ROUNDS, _MOST_SOLVES = 1_500, 5_000_000


def with_best_values(fleet: Subproblems, solution: PrimalSolution, request: Request) -> PrimalSolution | None:
    """Return the plans with the variables' cheapest values, or None if no values make them feasible."""
    solution, rows, variables = with_costs_of(fleet, solution), fleet.rows, fleet.variables
    user, has_variables = rows.user_constraints, variables.coefficients.any(axis=1)
    assert user is not None
    if (solution.excess[~has_variables] > 0).any():
        return None
    uses, totals = (solution.plans.uses.T @ solution.counts) * fleet.row_units, np.zeros(len(user.names))
    for row in np.flatnonzero(has_variables).tolist():
        totals[rows.sources[row].row] = rows.sources[row].sign * uses[row]
    if not (completion := user.best_values(totals, request)).is_feasible:
        return None
    values = completion.values
    excess = np.minimum(solution.excess + variables.coefficients @ values, 0)
    return replace(solution, excess=excess, violation=0.0, cost=solution.cost + variables.costs @ values, values=values)


def rounded_values(fleet: Subproblems, master: MasterState, threshold: float = 0.5) -> Floats:
    """Return the master's values of the variables. An integer one is rounded up if its fraction passes `threshold`."""
    variables = fleet.variables
    values = variables.nearest_zero() if master.values is None else master.values
    values = np.where(variables.is_integer, np.ceil(values - threshold), values)
    return np.clip(values, variables.lower, variables.upper)


def search_with_variables(
    fleet: Subproblems,
    request: Request,
    master: MasterState,
    rng: Rng,
    offer: Callable[[PrimalSolution], bool],
    incumbent: Callable[[], PrimalSolution | None],
    should_stop: Callable[[], bool],
) -> None:
    """Search for plans and values of low cost. `offer` receives plans without values, and returns True to stop."""
    variables, solver, is_done = fleet.variables, request.solver, False

    def is_late() -> bool:
        return request.seconds_left() == 0

    def note(solution: PrimalSolution) -> bool:
        nonlocal is_done
        is_done = offer(solution)
        return is_done

    if variables.is_integer.any():
        # The rounded LP solution gives a first plan, and integers that suit it. `is_late` ends the search there.
        relaxed = variables.nearest_zero() if master.values is None else master.values
        search_plans(fleet.with_variables_at(relaxed), solver, master, rng, note, is_late=lambda: True)
        master = _choose_integers(fleet, request, master, incumbent(), should_stop)
    values = rounded_values(fleet, master)
    held = fleet.with_variables_at(values)
    if not is_done:
        without_their_cost = replace(master, bound=master.bound - float(variables.costs @ values))
        search_plans(held, solver, without_their_cost, rng, note, is_late, request.effort)

    # A continuous variable that is held still may leave no plan, as where a row defines it as a total. So a second
    # search lets such variables follow the plans: their rows go into the cost, at their duals.
    is_soft = variables.coefficients[:, ~variables.is_integer].any(axis=1)
    if is_soft.any() and not is_done and not is_late():
        soft = replace(
            held,
            matrix=sparse.csr_array(held.matrix.multiply(~is_soft.reshape(-1, 1))),
            rhs=held.rhs * ~is_soft,
            sum_costs=held.sum_costs + held.matrix.T @ (master.duals * is_soft),
        )
        state = MasterState(master.duals * ~is_soft)
        solve_master_lp(soft, solver, state, is_late)
        if not state.is_infeasible:
            search_plans(soft, solver, state, rng, note, is_late, request.effort)


def _choose_integers(
    fleet: Subproblems,
    request: Request,
    master: MasterState,
    incumbent: PrimalSolution | None,
    should_stop: Callable[[], bool],
) -> MasterState:
    """Return the solved master LP for the best values of the integer variables that were tried, or else `master`."""
    variables, best, least, tried = fleet.variables, master, np.inf, set()
    rounds_left = request.effort * min(_MOST_ROUNDS, _MOST_SOLVES / len(fleet.counts))

    def improves(values: Floats) -> bool:
        nonlocal best, least, rounds_left
        key = tuple(values[variables.is_integer].tolist())
        if key in tried or rounds_left <= 0 or should_stop():
            return False
        tried.add(key)
        state, held = MasterState(best.duals), replace(fleet, variables=variables.with_integers_at(values))
        solve_master_lp(held, request.solver, state, lambda: state.bound >= least or should_stop(), precision=1e-6)
        rounds_left -= state.rounds + 1
        # An LP that was cut short has a bound below its value, so it cannot be compared.
        if state.is_infeasible or state.values is None or state.bound >= least or should_stop():
            return False
        best, least = state, state.bound - 1e-6 * abs(state.bound)
        return True

    def neighbours() -> Iterator[Floats]:
        """Yield the best values so far with one changed by 1. Those far from the relaxation's value go first."""
        distances = np.zeros(len(variables)) if master.values is None else master.values - rounded_values(fleet, best)
        for at in np.argsort(-np.abs(distances), kind="stable").tolist():
            for step in (-1, 1) if variables.is_integer[at] else ():
                values = rounded_values(fleet, best)
                values[at] += step
                if variables.lower[at] <= values[at] <= variables.upper[at]:
                    yield values

    if incumbent is not None and incumbent.values is not None:
        improves(incumbent.values)
    for threshold in (1e-6, 0.25, 0.5, 0.75):
        improves(rounded_values(fleet, master, threshold))
    while sum(map(improves, neighbours())):
        pass
    return best
