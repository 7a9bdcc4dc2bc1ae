"""Optimal plans and action values, derived from the post-decision values of the backward recursion."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..equipment.limits import Limit
from ..equipment.machines import Machines
from .builder import build_network
from .network import END, RUN, Network, in_period
from .recursion import DualCosts, action_costs, backward_recursion
from .states import count_states

TIE = 1e-10
"""Actions whose costs differ by less than this share are equally good."""

# How many values a part of a batch may hold, so that the recursion works in the processor's cache.
_VALUES_AT_ONCE = 1_000_000


def action_values(network: Network, values: Floats, period: int) -> Floats:
    """Return the first machine's optimal cost from that period on after each action, shape (actions, states)."""
    after = values[period, :, 0]
    count = network.extent[period]
    return np.array([each.cost(period)[:count, 0] + after[each.move.to[:count]] for each in network.actions])


def tied_plans(network: Network, values: Floats) -> Iterator[tuple[float, str]]:
    """Yield the optimal cost with each optimal plan of a single machine, or nothing if it has no feasible plan.

    A plan has one character for each period, whose ordinal is the action's code. The plans come in tie-breaking order,
    by a depth-first search over the optimal actions.
    """
    costs_of = _scalar_action_values(network, values)
    codes = [chr(action.code) for action in network.actions]
    following = [network.ageing.to[action.move.to].tolist() for action in network.actions]
    period, state = 0, int(network.start[0])
    optimum = min(costs_of(period, state)) + float(network.upfront_cost[0])
    if optimum == np.inf:
        return
    plan = [""] * network.periods
    untried: list[tuple[int, int, int]] = []
    while True:
        if period < network.periods:
            costs = costs_of(period, state)
            least = min(costs)
            tie_limit = least + TIE * abs(least)
            for action in range(len(costs) - 1, -1, -1):
                if costs[action] <= tie_limit:
                    untried.append((period, state, action))
        else:
            yield optimum, "".join(plan)
            if not untried:
                return
        period, state, action = untried.pop()
        plan[period] = codes[action]
        period, state = period + 1, following[action][state]


def _scalar_action_values(network: Network, values: Floats) -> Callable[[int, int], list[float]]:
    """Return `action_values` as a function of period and state. Along one path, floats are faster than arrays."""
    after = values[:, :, 0].item
    terms = []
    for action in network.actions:
        constant, varying = action.costs
        by_state = [0.0] if constant is None else constant.ravel().tolist()
        by_period = None if varying is None else np.broadcast_to(varying[:, :, 0], values.shape[:2]).item
        terms.append((action.move.to.tolist(), by_state * (network.size // len(by_state)), by_period))

    def costs_of(period: int, state: int) -> list[float]:
        costs = []
        for to, constant, varying in terms:
            cost = after(period, to[state]) + constant[state]
            costs.append(cost + varying(period, state) if varying else cost)
        return costs

    return costs_of


@dataclass(frozen=True)
class Paths:
    """One optimal plan for each machine of a batch. `cost` has shape (machines,), and is infinite with no plan."""

    cost: Floats
    actions: Ints
    """Positions in `network.actions`, shape (periods, machines)."""
    states: Ints
    """The state before each action, shape (periods, machines)."""


def best_paths(network: Network, values: Floats, dual_costs: DualCosts | None = None) -> Paths:
    """Trace each machine's first optimal plan forwards, through `values` computed with the same `dual_costs`."""
    width = network.machines
    machines = np.arange(width)
    state = np.broadcast_to(network.start, width)
    costs = action_costs(network, dual_costs)
    following = np.minimum([network.ageing.to[action.move.to] for action in network.actions], network.size - 1).ravel()
    chosen = np.empty((network.periods, width), dtype=np.int8)
    states, total = np.empty(chosen.shape, dtype=np.int32), network.upfront_cost
    for period in range(network.periods):
        after, cells = values[period], state * width + machines
        states[period], options = state, []
        for action, parts in zip(network.actions, costs, strict=True):
            move = action.move
            if move.constant:
                option = after[move.to[0]]
            else:
                option = after.take(cells if move.shift == 0 else (move.to * width).take(state) + machines)
            for part in parts:
                if part is not None:
                    option = option + _at_cells(in_period(part, period), state, cells)
            options.append(option)
        least = np.minimum(options[0], options[-1])
        for option in options[1:-1]:
            np.minimum(least, option, out=least)
        tie_limit = least + TIE * np.abs(least)
        # The position of the first optimal action is the number of worse actions that precede it.
        is_worse = options[0] > tie_limit
        chosen[period] = is_worse
        for option in options[1:-1]:
            is_worse &= option > tie_limit
            chosen[period] += is_worse
        state = following.take(chosen[period].astype(np.intp) * network.size + state)
        if period == 0:
            total = total + least
    return Paths(total, chosen, states)


def action_values_in(
    network: Network, values: Floats, dual_costs: DualCosts, period: int, states: Ints, machines: Ints
) -> Floats:
    """Return the optimal cost from that period on after each action, shape (actions, pairs of state and machine)."""
    options = np.array([values[period, action.move.to[states], machines] for action in network.actions])
    for position, action in enumerate(network.actions):
        for part in (*action.costs, dual_costs[position]):
            if part is not None:
                table = in_period(part, period)
                options[position] += table[states if len(table) > 1 else 0, machines if table.shape[1] > 1 else 0]
    return options


def _at_cells(cost: Floats, state: Ints, cells: Ints) -> Floats:
    """Return each machine's cost in its state. `cells` are the flat indices into shape (states, machines)."""
    if len(cost) == 1:
        return cost[0]
    return cost.take(state if cost.shape[1] == 1 else cells)


def parts_of(machines: Machines) -> Iterator[slice]:
    """Split a batch into slices that are each small enough to solve at once."""
    # Each period has a fixed cost in Python, which would swamp the narrow parts of a long horizon.
    values = _VALUES_AT_ONCE * min(max(machines.periods // 25, 1), 8)
    width = max(1, values // (machines.periods * count_states(machines)))
    return (slice(first, first + width) for first in range(0, machines.count, width))


def codes_of_paths(network: Network, actions: Ints) -> Ints:
    """Convert positions in `network.actions` to action codes, in the same shape."""
    return np.array([action.code for action in network.actions], dtype=np.uint8).take(actions)


def solve_batch(machines: Machines, limits: Sequence[Limit] = ()) -> tuple[Floats, Ints]:
    """Return the optimal costs, shape (machines,), and the first optimal plans as codes, shape (periods, machines).

    A cost is in the money of the machines' first period. It is infinite where there is no feasible plan, and NaN where
    a plan could reach an age for which the case gives no input.
    """
    costs = np.empty(machines.count)
    plans = np.empty((machines.periods, machines.count), dtype=np.uint8)
    # Allocating memory for each part would take longer than its recursion.
    buffer = np.empty(0)
    for part in parts_of(machines):
        network = build_network(machines.part(part), limits)
        shape = (network.periods, network.size, network.machines)
        cells = shape[0] * shape[1] * shape[2]
        buffer = buffer if len(buffer) >= cells else np.empty(cells)
        paths = best_paths(network, backward_recursion(network, out=buffer[:cells].reshape(shape)))
        costs[part], plans[:, part] = network.nominal(paths.cost, 0), codes_of_paths(network, paths.actions)
        if network.missing_inputs:
            costs[part][rests_on_missing_input(network)[0, network.start, np.arange(network.machines)]] = np.nan
    return costs, plans


def rests_on_missing_input(network: Network) -> Bools:
    """Mark the states from which some plan needs a missing input, shape (periods + 1, states + 1, machines)."""
    shape = (network.size, network.machines)

    def lacks_input(period: int, *steps: str) -> Bools:
        found = (in_period(missing.where, period) for missing in network.missing_inputs if missing.step in steps)
        return np.any([np.broadcast_to(where, shape) for where in (np.False_, *found)], axis=0)

    is_affected = np.zeros((network.periods + 1, network.size + 1, network.machines), dtype=bool)
    is_affected[-1, :-1] = lacks_input(0, END)
    for period in reversed(range(network.periods)):
        can_run = np.broadcast_to(np.isfinite(in_period(network.running_cost, period)), shape)
        after = lacks_input(period, RUN) | is_affected[period + 1, network.ageing.to]
        for action in network.actions:
            is_feasible = np.isfinite(action.cost(period)) & can_run[action.move.to]
            is_affected[period, :-1] |= is_feasible & (lacks_input(period, *action.steps) | after[action.move.to])
    return is_affected
