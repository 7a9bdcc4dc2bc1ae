"""What a fleet's plan is measured against: no limits at all, and the usual rule of replacing the oldest first."""

import numpy as np

from ..arrays import Floats
from ..horizon.actions import KEEP, KINDS
from ..horizon.ages import build_network
from ..horizon.limits import Limit, exceeds
from ..horizon.network import in_period
from ..horizon.plans import solve_batch
from ..horizon.states.measures import on_choice
from .assets import batches_holding
from .ledger import ABSENT, Plans, accounts_of
from .limits import limits_of
from .problem import FleetCase


def free_plans(case: FleetCase) -> tuple[Plans, Floats]:
    """Each asset's own optimum, and what it costs for one machine."""
    size = len(case.assets)
    letters, costs = np.full((case.periods, size), ABSENT, dtype=np.uint8), np.zeros(size)
    for batch in case.batches:
        own, letters[batch.periods, batch.rows] = solve_batch(batch.machines)
        costs[batch.rows] = own * (1 + case.discount_rate) ** -batch.first_period
    return Plans(np.arange(size), case.assets.counts, letters), costs


def oldest_first(case: FleetCase, youngest: int = 0) -> Plans | None:
    """Each period, replace machines from the oldest down to that age, as the rules allow, until a limit is reached.

    Those that cannot be kept come first, and are overhauled only if they cannot be replaced. It buys the one model
    with which it does best, and others only where it cannot. None if no limit stops it.
    """
    purchases, every = case.menu.covered_by("R"), limits_of(case)
    limits = [
        each
        for each in every
        if "K" not in each.measure.actions and np.isfinite(each.upper).all()
        if set(purchases).intersection(case.menu.covered_by(each.measure.actions))
    ]
    if not limits:
        return None
    options = [_queued(case, limits, purchase, youngest) for purchase in purchases]
    return options[0] if len(options) == 1 else cheapest_allowed(case, options)


def cheapest_allowed(case: FleetCase, options: list[Plans]) -> Plans:
    prices = [accounts_of(case, plans, limits_of(case)).price for plans in options]
    return options[min(range(len(options)), key=lambda at: (prices[at].broken is not None, prices[at].cost))]


def _queued(case: FleetCase, limits: list[Limit], purchase: str, youngest: int) -> Plans:
    rows = np.repeat(np.arange(len(case.assets)), case.assets.counts)
    parts = [
        (positions, batch, build_network(batch.machines)) for positions, batch in batches_holding(case.batches, rows)
    ]
    letters, states = np.full((case.periods, len(rows)), ABSENT, dtype=np.uint8), np.zeros(len(rows), dtype=int)
    used, weights = np.zeros(len(limits)), [np.broadcast_to(limit.weights, len(case.assets))[rows] for limit in limits]
    for period in range(case.periods):
        serving = [
            (positions, network, period - batch.first_period)
            for positions, batch, network in parts
            if batch.periods.start <= period < batch.periods.stop
        ]
        ages, uses = np.zeros(len(rows)), np.zeros((len(limits), len(rows)))
        # By kind: the code of each machine's first open choice, or 0.
        offers = {kind: np.zeros(len(rows), dtype=np.uint8) for kind in KINDS}
        for positions, network, own_period in serving:
            states[positions] = states[positions] if own_period else network.start
            state, lanes, shape = states[positions], np.arange(len(positions)), (network.size, len(positions))
            ages[positions] = network.states["age"][state]
            running = np.broadcast_to(in_period(network.running_cost, own_period), shape)
            for choice in sorted(network.choices, key=lambda each: each.name != purchase):
                cost = (
                    np.broadcast_to(choice.cost(own_period), shape)[state, lanes]
                    + running[choice.move.to[state], lanes]
                )
                taken = np.isfinite(cost) & (offers[choice.kind][positions] == 0)
                offers[choice.kind][positions[taken]] = choice.code
                for use, limit in zip(uses, limits, strict=True) if choice.kind == "R" else ():
                    if (amounts := on_choice(limit.measure, network, choice)) is not None:
                        use[positions[taken]] = np.broadcast_to(in_period(amounts, own_period), shape)[state, lanes][
                            taken
                        ]
        can_keep = offers["K"] > 0
        queue = np.flatnonzero((offers["R"] > 0) & ((ages >= youngest) | ~can_keep))
        queue = queue[np.lexsort((-ages[queue], can_keep[queue]))]
        replaced, uses = np.ones(len(queue), dtype=bool), (uses * weights)[:, queue]
        for limit, use, before in zip(limits, uses, used, strict=True):
            before = 0 if limit.span == "period" else before
            is_full = np.maximum.accumulate(
                exceeds(before + np.cumsum(use * replaced), limit.upper[min(period, len(limit.upper) - 1)])
            )
            replaced &= ~(is_full & (use > 0) & can_keep[queue])
        used += uses @ replaced
        actions = np.where(can_keep | (offers["O"] == 0), KEEP, offers["O"])
        actions[queue[replaced]] = offers["R"][queue[replaced]]
        for positions, network, _ in serving:
            letters[period, positions] = actions[positions]
            after = np.select(
                [actions[positions] == each.code for each in network.choices],
                [each.move.to[states[positions]] for each in network.choices],
            )
            states[positions] = np.minimum(network.ageing.to[after], network.size - 1)
    return Plans(rows, np.ones(len(rows), dtype=int), letters).merged()
