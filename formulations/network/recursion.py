"""The backward recursion (Soemadi, Iskandar and Taroepratjeka, equations 4 and 5), for a batch of machines at once.

    V[N](s) = final_cost(s)
    W[j](s) = running_cost(j, s) + discount * V[j+1](ageing(s))      from just after the action
    V[j](s) = min over choices c of  cost(c, j, s) + W[j](move(c, s))   from just before it

Each value is in its own period's money, so late decisions stay sharp under any discounting. Only W is stored;
`plans.py` derives the decisions from it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats
from .network import Network

# What each choice costs on top, in each period's own money: a fleet's prices on its limits. An item past the last
# choice's is on running.
DualCosts = Sequence[Floats | None]


def backward_recursion(network: Network, surcharges: DualCosts | None = None, out: Floats | None = None) -> Floats:
    """W by period, state and machine. Entries past a period's `network.extent` mean nothing."""
    values = np.empty((network.periods, network.size, network.machines)) if out is None else out
    ahead = np.full((network.size + 1, network.machines), np.inf)
    ahead[:-1] = network.final_cost
    costs, running = action_costs(network, surcharges), network.running_cost
    for surcharge in (surcharges or ())[len(costs) :]:
        running = running if surcharge is None else running + surcharge
    # Early periods need fewer states. Cutting the arrays anew pays once it spares a few thousand entries.
    band = max(1, 256 // network.machines)
    for stop in range(network.periods, 0, -band):
        _sweep(network, costs, running, values, ahead, range(stop - 1, max(stop - band, 0) - 1, -1))
    return values


def action_costs(network: Network, surcharges: DualCosts | None) -> list[tuple[Any, Any]]:
    """Each choice's cost in two parts, either of which may be None: the same in every period, and the rest."""
    costs = [choice.costs for choice in network.actions]
    for position, surcharge in enumerate((surcharges or ())[: len(costs)]):
        if surcharge is not None:
            steady, varying = costs[position]
            costs[position] = steady, surcharge if varying is None else varying + surcharge
    return costs


def _sweep(
    network: Network, costs: list[tuple[Any, Any]], running: Floats, values: Floats, ahead: Floats, periods: range
) -> None:
    """Fill in those periods, turning `ahead` from V[j+1] into V[j] on the way. No array is made inside the loop."""
    count = int(network.extent[periods[0]])
    best, _, aged = ahead[:count], *network.ageing.among(count)
    steps = []
    for choice, (steady, varying) in zip(network.actions, costs, strict=True):
        sources, targets = choice.move.among(count)
        trial = np.empty_like(best)
        trial[: sources.start] = np.inf
        free = steady is None and choice.move.shift == 0
        steady = None if free else 0.0 if steady is None else _of_states(steady, sources)[0]
        steps.append(
            (targets, steady, None if varying is None else _of_states(varying, sources), trial[sources], trial)
        )
    running = running[:, :count]
    cost_of_running = running[0]
    discount = network.discount if (network.discount != 1).any() else None
    add, minimum = np.add, np.minimum

    for period in periods:
        after = values[period, :count]
        if len(running) > 1:
            cost_of_running = running[period]
        add(cost_of_running, ahead[aged] if discount is None else np.multiply(ahead[aged], discount, after), after)
        least = None
        for targets, steady, varying, open_trial, trial in steps:
            if steady is not None:
                add(after[targets], steady, open_trial)
                if varying is not None:
                    add(open_trial, varying[period], open_trial)
            elif varying is not None:
                add(after, varying[period], trial)
            else:
                trial = after
            least = trial if least is None else minimum(least, trial, out=best)
        if least is not best:
            best[:] = least


def _of_states(cost: Floats, states: slice) -> Floats:
    return cost[:, states] if cost.shape[1] > 1 else cost
