"""Why a fleet has no plan: an asset that its own rules block, or limits that clash and how far they must give."""

import numpy as np

from ...core.arrays import Rng
from ...core.phrases import counted, format_input, listed
from ...core.solver import Request
from ...equipment.limits import Limit, describe_change, describe_changes
from ...network.diagnosis import explain_dead_end
from ...network.optimal_plans import best_paths
from ...network.recursion import backward_recursion
from ..problem import FleetCase
from .heuristic import PrimalSolution, recover, solution_of
from .master import Dual, solve_master_lp
from .pool import best_at, candidates_of, joined
from .subproblems import Subproblems


def blocked_asset(case: FleetCase, fleet: Subproblems) -> str | None:
    for part in fleet.parts:
        # A machine that may always be kept has a plan.
        if part.network.running_masks or part.network.actions[0].masks:
            for machine in np.flatnonzero(np.isinf(best_paths(part.network, backward_recursion(part.network)).cost))[
                :1
            ].tolist():
                name = case.assets.ids[part.batch.rows[machine]]
                cause = explain_dead_end(part.network, case, machine, part.batch.first_period)
                return f'No plan keeps the rules for "{name}": {cause}.'
    return None


def nearest_fit(fleet: Subproblems, request: Request, rng: Rng) -> tuple[PrimalSolution, bool]:
    """The plans that pass the limits least, whatever they cost, and whether it is proved that all plans pass them."""
    costless, dual, found = fleet.without_costs(), Dual(np.zeros(len(fleet.ceiling))), []

    def is_late() -> bool:
        return request.seconds_left() == 0

    def offer(solution: PrimalSolution) -> bool:
        found.append(solution)
        return solution.breach <= dual.bound * (1 + 1e-6)

    solve_master_lp(costless, request.solver, dual, lambda dual: is_late(), width=1.0, precision=1e-6, cap=1.0)
    recover(costless, request.solver, dual, rng, offer, is_late)
    return found[-1], bool(dual.bound > 1e-9 * (1 + dual.prices @ np.abs(fleet.ceiling)))


def with_costs(fleet: Subproblems, solution: PrimalSolution) -> PrimalSolution:
    pieces, counts = [], []
    for part in fleet.parts:
        own = np.flatnonzero((part.types.start <= solution.plans.types) & (solution.plans.types < part.types.stop))
        codes = solution.plans.codes[own, part.batch.periods].T
        choices = np.argmax([codes == choice.code for choice in part.network.actions], axis=0)
        pieces.append(candidates_of(fleet, part, solution.plans.types[own] - part.types.start, choices))
        counts.append(solution.counts[own])
    return solution_of(fleet, joined(pieces), np.concatenate(counts))


def describe_clash(case: FleetCase, fleet: Subproblems, nearest: PrimalSolution, is_proved: bool) -> str:
    passed = np.flatnonzero(nearest.excess > 0).tolist()
    excess = (nearest.plans.uses.T @ nearest.counts - fleet.ceiling) * fleet.row_units
    breaches = [(fleet.rows.meanings[row], float(f"{excess[row]:.12g}")) for row in passed]
    of_limits = [(each.source, each.row, each.sign * size) for each, size in breaches if isinstance(each.source, Limit)]
    changes = describe_changes(case, of_limits)
    changes += [
        describe_change(f"the added rule {each.source}", each.sign * size)
        for each, size in breaches
        if isinstance(each.source, str)
    ]
    forced = next(filter(None, (_forced_use(case, fleet, row) for row in passed[:5])), None)
    verdict = "No plan fits the limits" if is_proved else "No plan was found that fits the limits, though one may exist"
    return f"{verdict}{f': {forced}' if forced else ''}. One would fit if {listed(changes, most=8)}."


def _forced_use(case: FleetCase, fleet: Subproblems, row: int) -> str | None:
    """Where a row cannot be kept even if it were the only one."""
    meaning, prices = fleet.rows.meanings[row], np.arange(len(fleet.ceiling)) == row
    uses = best_at(fleet.without_costs(), prices * 1.0).uses @ (prices * fleet.row_units[row])
    if not isinstance(meaning.source, Limit) or uses @ fleet.counts <= fleet.rows.ceiling[row]:
        return None
    limit, total, side = meaning.source, abs(float(uses @ fleet.counts)), abs(float(fleet.rows.ceiling[row]))
    place = limit.place(meaning.row, case)
    if meaning.sign < 0:
        return f"{place}, {limit.name} asks for {format_input(side)}, and the rules allow {format_input(total)} at most"
    if "K" in limit.resource.actions and (limit.resource.of == "quantity" or limit.resource.models):
        return (
            f"{place}, {limit.name} allows {format_input(side)}, and no plans can use less than {format_input(total)}"
        )
    causes = sorted({ban.reason for part in fleet.parts for ban in part.network.running_masks})
    causes += ["commitments"] * bool(case.commitments)
    machines = counted(int(fleet.counts[uses > 0].sum()), "machine")
    action_label = "act or be bought" if any(each.machines.is_bought_on_joining for each in case.batches) else "act"
    need = (
        f"{machines} must {action_label}{f' under {listed(causes)}' if causes else ''}, "
        f"which needs {format_input(total)}"
    )
    return f"{place}, {need} against {format_input(side)} in {limit.name}"
