"""Explains why a fleet has no plan: one asset has no allowed plan, or the coupling constraints conflict."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Rng
from ...core.phrases import counted, format_input, listed
from ...core.solver import Request
from ...equipment.actions import KEEP
from ...equipment.limits import Limit, describe_change, describe_changes
from ...network.diagnosis import explain_dead_end
from ...network.optimal_plans import best_paths
from ...network.recursion import backward_recursion
from ..problem import FleetCase
from .heuristic import PrimalSolution, search_plans
from .master import MasterState, proves_infeasibility, solve_master_lp
from .pool import best_plans
from .subproblems import Subproblems
from .user_variables import rounded_values


def explain_blocked_asset(case: FleetCase, fleet: Subproblems) -> str | None:
    """Say which asset has no allowed plan even by itself, and why. Return None if every asset has one."""
    for part in fleet.parts:
        network = part.network
        # A machine that may always be kept has a plan.
        if network.running_masks or network.actions[0].masks:
            is_blocked = np.isinf(best_paths(network, backward_recursion(network)).cost)
            if is_blocked.any():
                machine = int(is_blocked.argmax())
                cause = explain_dead_end(network, case, machine, part.batch.first_period)
                return f'No plan keeps the rules for "{case.assets.ids[part.batch.rows[machine]]}": {cause}.'
    return None


def least_violation(fleet: Subproblems, request: Request, rng: Rng) -> tuple[PrimalSolution, bool]:
    """Search for the plans that violate the rows least. Return them, and whether it is proved that none fit."""
    costless, master, found = fleet.without_costs(), MasterState(np.zeros(len(fleet.rhs))), []

    def is_late() -> bool:
        return request.seconds_left() == 0

    def offer(solution: PrimalSolution) -> bool:
        found.append(solution)
        return solution.violation <= master.bound * (1 + 1e-6)

    solve_master_lp(costless, request.solver, master, is_late, width=1.0, precision=1e-6, max_dual=1.0)
    values = rounded_values(costless, master)
    search_plans(costless.with_variables_at(values), request.solver, master, rng, offer, is_late)
    return replace(found[-1], values=values), proves_infeasibility(fleet, master.duals, master.bound)


def explain_conflict(case: FleetCase, fleet: Subproblems, nearest: PrimalSolution, is_proved: bool) -> str:
    """Say that no plan fits, and which changes to the constraints would let the plans `nearest` fit."""
    violated = np.flatnonzero(nearest.excess > 0).tolist()
    assert nearest.values is not None
    uses = nearest.plans.uses.T @ nearest.counts + fleet.variables.coefficients @ nearest.values
    excess = (uses - fleet.rhs) * fleet.row_units
    of_limits, of_user_constraints = [], []
    for row in violated:
        constraint, position, sign = fleet.rows.sources[row]
        change = sign * float(f"{excess[row]:.12g}")
        if isinstance(constraint, Limit):
            of_limits.append((constraint, position, change))
        else:
            of_user_constraints.append(describe_change(f"the user constraint {constraint}", change))
    changes = describe_changes(case, of_limits) + of_user_constraints
    verdict = "No plan fits the limits" if is_proved else "No plan was found that fits the limits, though one may exist"
    if cause := next(filter(None, (_explain_row(case, fleet, row) for row in violated[:5])), None):
        verdict += f": {cause}"
    return f"{verdict}. One would fit if {listed(changes, most=8)}."


def _explain_row(case: FleetCase, fleet: Subproblems, row: int) -> str | None:
    """Say why a limit's row cannot hold even if it were the only one. Return None if it can."""
    limit, position, sign = fleet.rows.sources[row]
    duals = (np.arange(len(fleet.rhs)) == row).astype(float)
    uses = best_plans(fleet.without_costs(), duals).uses @ (duals * fleet.row_units[row])
    if not isinstance(limit, Limit) or uses @ fleet.counts <= fleet.rows.rhs[row]:
        return None
    total, side = format_input(abs(float(uses @ fleet.counts))), format_input(abs(float(fleet.rows.rhs[row])))
    place = limit.place(position, case)
    if sign < 0:
        return f"{place}, {limit.name} asks for {side}, and the rules allow {total} at most"
    if KEEP.letter in limit.resource.actions and (limit.resource.of == "quantity" or limit.resource.models):
        return f"{place}, {limit.name} allows {side}, and no plans can use less than {total}"
    causes = sorted({mask.reason for part in fleet.parts for mask in part.network.running_masks})
    if case.commitments:
        causes.append("commitments")
    machines = counted(int(fleet.counts[uses > 0].sum()), "machine")
    act = "act or be bought" if any(each.machines.is_bought_on_joining for each in case.batches) else "act"
    under = f" under {listed(causes)}" if causes else ""
    return f"{place}, {machines} must {act}{under}, which needs {total} against {side} in {limit.name}"
