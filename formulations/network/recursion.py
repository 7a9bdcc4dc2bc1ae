"""Finite-horizon dynamic programming by backward induction (Bellman, 1957), for a batch of machines at once.

The recursion extends equations 4 and 5 of Soemadi, Iskandar and Taroepratjeka, "Optimal Overhaul-Replacement Policies
for a Repairable Machine Sold with Warranty", to discounting and to any states and actions:

    V[N](s) = final_cost(s)
    W[j](s) = running_cost(j, s) + discount * V[j+1](ageing(s))        the post-decision value
    V[j](s) = min over actions a of  cost(a, j, s) + W[j](move(a, s))   the value before the decision

Each value is discounted only to its period, so late decisions keep their precision under any discount rate. Only W is
stored; `optimal_plans.py` derives the decisions from it.
"""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats
from .network import Network

DualCosts = Sequence[Floats | None]
"""The Lagrangian terms that a fleet's duals add to each action's cost, and in any further item to the running cost."""
_CostParts = tuple[Floats | None, Floats | None]


def backward_recursion(network: Network, dual_costs: DualCosts | None = None, out: Floats | None = None) -> Floats:
    """Return W, shape (periods, states, machines). Entries past a period's `network.extent` are undefined."""
    values = np.empty((network.periods, network.size, network.machines)) if out is None else out
    next_values = np.full((network.size + 1, network.machines), np.inf)
    next_values[:-1] = network.final_cost
    costs, running = action_costs(network, dual_costs), network.running_cost
    for dual_cost in (dual_costs or ())[len(costs) :]:
        running = running if dual_cost is None else running + dual_cost
    # Early periods need fewer states. Slicing the arrays again is worth its time only once for each band of periods.
    band = max(1, 256 // network.machines)
    for stop in range(network.periods, 0, -band):
        _sweep(network, costs, running, values, next_values, range(stop - 1, max(stop - band, 0) - 1, -1))
    return values


def action_costs(network: Network, dual_costs: DualCosts | None) -> list[_CostParts]:
    """Return each action's `Action.costs`, with its dual cost term added to the part that varies by period."""
    costs = [action.costs for action in network.actions]
    for position, dual_cost in enumerate((dual_costs or ())[: len(costs)]):
        if dual_cost is not None:
            constant, varying = costs[position]
            costs[position] = constant, dual_cost if varying is None else varying + dual_cost
    return costs


def _sweep(
    network: Network, costs: list[_CostParts], running: Floats, values: Floats, next_values: Floats, periods: range
) -> None:
    """Fill in W for those periods, updating `next_values` from V[j+1] to V[j]. The loop writes into existing arrays."""
    count = int(network.extent[periods[0]])
    best = next_values[:count]
    _, aged = network.ageing.among(count)
    steps = []
    for action, (constant, varying) in zip(network.actions, costs, strict=True):
        sources, targets = action.move.among(count)
        trial = np.empty_like(best)
        trial[: sources.start] = np.inf
        if constant is not None:
            constant = _of_states(constant, sources)[0]
        elif action.move.shift != 0:
            constant = 0.0  # Adding it gathers the targets' values into `trial`.
        if varying is not None:
            varying = _of_states(varying, sources)
        steps.append((targets, constant, varying, trial[sources], trial))
    running = running[:, :count]
    cost_of_running = running[0]
    discount = network.discount if (network.discount != 1).any() else None
    add, minimum = np.add, np.minimum

    for period in periods:
        after = values[period, :count]
        if len(running) > 1:
            cost_of_running = running[period]
        future = next_values[aged] if discount is None else np.multiply(next_values[aged], discount, after)
        add(cost_of_running, future, after)
        least = None
        for targets, constant, varying, trial_at_sources, trial in steps:
            if constant is not None:
                add(after[targets], constant, trial_at_sources)
                if varying is not None:
                    add(trial_at_sources, varying[period], trial_at_sources)
            elif varying is not None:
                add(after, varying[period], trial)
            else:
                trial = after
            least = trial if least is None else minimum(least, trial, out=best)
        if least is not best:
            best[:] = least


def _of_states(cost: Floats, states: slice) -> Floats:
    return cost[:, states] if cost.shape[1] > 1 else cost
