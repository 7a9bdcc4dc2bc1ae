"""Why a fleet has no plan: an asset that its own rules block, or limits that clash and how far they must give."""

import numpy as np

from ..arrays import Rng
from ..horizon.diagnosis import dead_end
from ..horizon.dp import backward
from ..horizon.limits import Limit, change_of, describe_changes
from ..horizon.plans import best_paths
from ..solving import Request
from ..wording import amount, counted, listed
from .dual import Dual, find_prices
from .pool import best_at, candidates_of, joined
from .pricing import Fleet
from .problem import FleetCase
from .recovery import Solution, recover, solution_of


def blocked_asset(case: FleetCase, fleet: Fleet) -> str | None:
    for part in fleet.parts:
        # A machine that may always be kept has a plan.
        if part.network.running_bans or part.network.choices[0].bans:
            for machine in np.flatnonzero(np.isinf(best_paths(part.network, backward(part.network)).cost))[:1].tolist():
                name = case.assets.ids[part.batch.rows[machine]]
                cause = dead_end(part.network, case, machine, part.batch.first_period)
                return f'No plan keeps the rules for "{name}": {cause}.'
    return None


def nearest_fit(fleet: Fleet, request: Request, rng: Rng) -> tuple[Solution, bool]:
    """The plans that pass the limits least, whatever they cost, and whether it is proved that all plans pass them."""
    costless, dual, found = fleet.without_costs(), Dual(np.zeros(len(fleet.ceiling))), []

    def is_late() -> bool:
        return request.seconds_left() == 0

    def offer(solution: Solution) -> bool:
        found.append(solution)
        return solution.breach <= dual.bound * (1 + 1e-6)

    find_prices(costless, request.solver, dual, lambda dual: is_late(), width=1.0, precision=1e-6, cap=1.0)
    recover(costless, request.solver, dual, rng, offer, is_late)
    return found[-1], bool(dual.bound > 1e-9 * (1 + dual.prices @ np.abs(fleet.ceiling)))


def with_costs(fleet: Fleet, solution: Solution) -> Solution:
    pieces, counts = [], []
    for part in fleet.parts:
        own = np.flatnonzero((part.types.start <= solution.plans.types) & (solution.plans.types < part.types.stop))
        letters = solution.plans.letters[own, part.batch.periods].T
        choices = np.argmax([letters == choice.code for choice in part.network.choices], axis=0)
        pieces.append(candidates_of(fleet, part, solution.plans.types[own] - part.types.start, choices))
        counts.append(solution.counts[own])
    return solution_of(fleet, joined(pieces), np.concatenate(counts))


def describe_clash(case: FleetCase, fleet: Fleet, nearest: Solution, is_proved: bool) -> str:
    passed = np.flatnonzero(nearest.excess > 0).tolist()
    excess = (nearest.plans.uses.T @ nearest.counts - fleet.ceiling) * fleet.row_units
    breaches = [(fleet.rows.meanings[row], float(f"{excess[row]:.12g}")) for row in passed]
    of_limits = [(each.source, each.row, each.sign * size) for each, size in breaches if isinstance(each.source, Limit)]
    changes = describe_changes(case, of_limits)
    changes += [
        change_of(f"the added rule {each.source}", each.sign * size)
        for each, size in breaches
        if isinstance(each.source, str)
    ]
    forced = next(filter(None, (_forced_use(case, fleet, row) for row in passed[:5])), None)
    verdict = "No plan fits the limits" if is_proved else "No plan was found that fits the limits, though one may exist"
    return f"{verdict}{f': {forced}' if forced else ''}. One would fit if {listed(changes, most=8)}."


def _forced_use(case: FleetCase, fleet: Fleet, row: int) -> str | None:
    """Where a row cannot be kept even if it were the only one."""
    meaning, prices = fleet.rows.meanings[row], np.arange(len(fleet.ceiling)) == row
    uses = best_at(fleet.without_costs(), prices * 1.0).uses @ (prices * fleet.row_units[row])
    if not isinstance(meaning.source, Limit) or uses @ fleet.counts <= fleet.rows.ceiling[row]:
        return None
    limit, total, side = meaning.source, abs(float(uses @ fleet.counts)), abs(float(fleet.rows.ceiling[row]))
    place = limit.place(meaning.row, case)
    if meaning.sign < 0:
        return f"{place}, {limit.name} asks for {amount(side)}, and the rules allow {amount(total)} at most"
    if "K" in limit.measure.actions and (limit.measure.of == "quantity" or limit.measure.models):
        return f"{place}, {limit.name} allows {amount(side)}, and no plans can use less than {amount(total)}"
    causes = sorted({ban.reason for part in fleet.parts for ban in part.network.running_bans})
    causes += ["commitments"] * bool(case.commitments)
    machines = counted(int(fleet.counts[uses > 0].sum()), "machine")
    deed = "act or be bought" if any(each.machines.is_bought_on_joining for each in case.batches) else "act"
    need = f"{machines} must {deed}{f' under {listed(causes)}' if causes else ''}, which needs {amount(total)}"
    return f"{place}, {need} against {amount(side)} in {limit.name}"
