"""What a fleet's plan is measured against: no limits at all, and the usual rule of replacing the oldest first."""

import numpy as np

from ..arrays import Floats
from ..horizon.ages import build_network
from ..horizon.limits import exceeds
from ..horizon.plans import solve_batch
from .assets import batches_holding
from .ledger import ABSENT, Plans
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


def oldest_first(case: FleetCase) -> Plans | None:
    """Each period, replace machines from the oldest down, as far as the rules allow, until a limit is reached.

    Those that cannot be kept come first, and are overhauled only if they cannot be replaced. None if no limit stops it.
    """
    limits = [
        each
        for each in limits_of(case)
        if "R" in each.kinds and "K" not in each.kinds and np.isfinite(each.upper).all()
    ]
    if not limits:
        return None
    rows = np.repeat(np.arange(len(case.assets)), case.assets.counts)
    parts = [
        (positions, batch, build_network(batch.machines)) for positions, batch in batches_holding(case.batches, rows)
    ]
    letters, states = np.full((case.periods, len(rows)), ABSENT, dtype=np.uint8), np.zeros(len(rows), dtype=int)
    used = np.zeros(len(limits))
    for period in range(case.periods):
        serving = [
            (positions, network, period - batch.first_period)
            for positions, batch, network in parts
            if batch.periods.start <= period < batch.periods.stop
        ]
        ages, prices, is_open = (
            np.zeros(len(rows)),
            np.zeros(len(rows)),
            {kind: np.zeros(len(rows), dtype=bool) for kind in "KOR"},
        )
        for positions, network, own_period in serving:
            states[positions] = states[positions] if own_period else network.start
            state, lanes, shape = states[positions], np.arange(len(positions)), (network.size, len(positions))
            ages[positions] = network.states["age"][state]
            running = np.broadcast_to(network.running_cost[min(own_period, len(network.running_cost) - 1)], shape)
            for choice in network.choices:
                cost = (
                    np.broadcast_to(choice.cost(own_period), shape)[state, lanes]
                    + running[choice.move.to[state], lanes]
                )
                is_open[choice.kind][positions] = np.isfinite(cost)
                if choice.kind == "R" and choice.capital is not None:
                    prices[positions] = choice.capital[min(own_period, len(choice.capital) - 1), 0]
        queue = np.flatnonzero(is_open["R"])
        queue = queue[np.lexsort((-ages[queue], is_open["K"][queue]))]
        replaced = np.ones(len(queue), dtype=bool)
        uses = [
            np.broadcast_to(limit.weights, len(case.assets))[rows[queue]] * (prices[queue] if limit.by_capital else 1)
            for limit in limits
        ]
        for limit, use, before in zip(limits, uses, used, strict=True):
            before = 0 if limit.span == "period" else before
            is_full = np.maximum.accumulate(
                exceeds(before + np.cumsum(use * replaced), limit.upper[min(period, len(limit.upper) - 1)])
            )
            replaced &= ~(is_full & (use > 0) & is_open["K"][queue])
        used += [use @ replaced for use in uses]
        actions = np.where(is_open["K"] | ~is_open["O"], ord("K"), ord("O"))
        actions[queue[replaced]] = ord("R")
        for positions, network, _ in serving:
            letters[period, positions] = actions[positions]
            after = np.select(
                [actions[positions] == ord(each.kind) for each in network.choices],
                [each.move.to[states[positions]] for each in network.choices],
            )
            states[positions] = np.minimum(network.ageing.to[after], network.size - 1)
    return Plans(rows, np.ones(len(rows), dtype=int), letters).merged()
