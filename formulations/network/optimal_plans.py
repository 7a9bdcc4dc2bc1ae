"""Decisions, derived from the recursion's values: the best plans, what other actions would cost, and the policy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..equipment.limits import Limit
from ..equipment.machines import Machines
from .builder import build_network
from .network import END, RUN, Network, in_period
from .recursion import DualCosts, action_costs, backward_recursion
from .states import count_states

TIE = 1e-10

# How many values a part of a batch may hold, so that the recursion works in the processor's cache.
_VALUES_AT_ONCE = 1_000_000


def action_values(network: Network, values: Floats, period: int) -> Floats:
    """For one machine: the cost from this period on, by choice and state, if all later choices are the best."""
    after = values[period, :, 0]
    count = network.extent[period]
    return np.array([each.cost(period)[:count, 0] + after[each.move.to[:count]] for each in network.actions])


def tied_plans(network: Network, values: Floats) -> Iterator[tuple[float, str]]:
    """One machine's optimal cost with each plan that attains it, in the order of the choices. None if it has no plan.

    A plan has the character of a choice's code for each period.
    """
    costs_of = _scalar_outlooks(network, values)
    letters = [chr(choice.code) for choice in network.actions]
    following = [network.ageing.to[choice.move.to].tolist() for choice in network.actions]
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
            ceiling = least + TIE * abs(least)
            for choice in range(len(costs) - 1, -1, -1):
                if costs[choice] <= ceiling:
                    untried.append((period, state, choice))
        else:
            yield optimum, "".join(plan)
            if not untried:
                return
        period, state, choice = untried.pop()
        plan[period] = letters[choice]
        period, state = period + 1, following[choice][state]


def _scalar_outlooks(network: Network, values: Floats) -> Any:
    """`action_values` of one state. Along a single path Python's floats are several times as fast as arrays."""
    after = values[:, :, 0].item
    terms = []
    for choice in network.actions:
        steady, varying = choice.costs
        by_state = [0.0] if steady is None else steady.ravel().tolist()
        by_period = None if varying is None else np.broadcast_to(varying[:, :, 0], values.shape[:2]).item
        terms.append((choice.move.to.tolist(), by_state * (network.size // len(by_state)), by_period))

    def costs_of(period: int, state: int) -> list[float]:
        costs = []
        for to, steady, varying in terms:
            cost = after(period, to[state]) + steady[state]
            costs.append(cost + varying(period, state) if varying else cost)
        return costs

    return costs_of


@dataclass(frozen=True)
class Paths:
    """The first optimal plan of each machine of a batch. Where it has none, its cost is infinite."""

    cost: Floats
    actions: Ints
    """By period and machine, as positions in `network.actions`."""
    states: Ints
    """Before each choice."""


def best_paths(network: Network, values: Floats, surcharges: DualCosts | None = None) -> Paths:
    width = network.machines
    lanes = np.arange(width)
    state = np.broadcast_to(network.start, width)
    costs = action_costs(network, surcharges)
    following = np.minimum([network.ageing.to[choice.move.to] for choice in network.actions], network.size - 1).ravel()
    chosen = np.empty((network.periods, width), dtype=np.int8)
    states, total = np.empty(chosen.shape, dtype=np.int32), network.upfront_cost
    for period in range(network.periods):
        after, cells = values[period], state * width + lanes
        states[period], options = state, []
        for choice, parts in zip(network.actions, costs, strict=True):
            move = choice.move
            if move.constant:
                option = after[move.to[0]]
            else:
                option = after.take(cells if move.shift == 0 else (move.to * width).take(state) + lanes)
            for part in parts:
                if part is not None:
                    option = option + _at_cells(in_period(part, period), state, cells)
            options.append(option)
        least = np.minimum(options[0], options[-1])
        for option in options[1:-1]:
            np.minimum(least, option, out=least)
        ceiling = least + TIE * np.abs(least)
        # The first choice under the ceiling is the count of those before it that are over.
        passed = options[0] > ceiling
        chosen[period] = passed
        for option in options[1:-1]:
            passed &= option > ceiling
            chosen[period] += passed
        state = following.take(chosen[period].astype(np.intp) * network.size + state)
        if period == 0:
            total = total + least
    return Paths(total, chosen, states)


def _at_cells(cost: Floats, state: Ints, cells: Ints) -> Floats:
    if len(cost) == 1:
        return cost[0]
    return cost.take(state if cost.shape[1] == 1 else cells)


def parts_of(machines: Machines) -> Iterator[slice]:
    """Slices of a batch that are each small enough to solve at once."""
    width = max(1, _VALUES_AT_ONCE // (machines.periods * count_states(machines)))
    return (slice(first, first + width) for first in range(0, machines.count, width))


def codes_of_paths(network: Network, choices: Ints) -> Ints:
    """The choices' codes, which is how a batch holds its plans."""
    return np.array([choice.code for choice in network.actions], dtype=np.uint8).take(choices)


def solve_batch(machines: Machines, limits: Sequence[Limit] = ()) -> tuple[Floats, Ints]:
    """Each machine's optimal cost, and its first optimal plan as codes by period and machine.

    The cost is in the money of the machines' first period. It is infinite where there is no plan, and NaN where a plan
    could reach an age that the case leaves out.
    """
    costs = np.empty(machines.count)
    plans = np.empty((machines.periods, machines.count), dtype=np.uint8)
    # Fresh memory for each part would take longer than its recursion.
    spare = np.empty(0)
    for part in parts_of(machines):
        network = build_network(machines.part(part), limits)
        shape = (network.periods, network.size, network.machines)
        cells = shape[0] * shape[1] * shape[2]
        spare = spare if len(spare) >= cells else np.empty(cells)
        paths = best_paths(network, backward_recursion(network, out=spare[:cells].reshape(shape)))
        costs[part], plans[:, part] = network.nominal(paths.cost, 0), codes_of_paths(network, paths.actions)
        if network.missing_inputs:
            costs[part][rests_on_missing_input(network)[0, network.start, np.arange(network.machines)]] = np.nan
    return costs, plans


def rests_on_missing_input(network: Network) -> Bools:
    """By period, state and machine: whether some plan from there meets an entry that the case does not give."""
    shape = (network.size, network.machines)

    def gaps(period: int, *steps: str) -> Bools:
        found = (in_period(gap.where, period) for gap in network.missing_inputs if gap.step in steps)
        return np.any([np.broadcast_to(where, shape) for where in (np.False_, *found)], axis=0)

    rests = np.zeros((network.periods + 1, network.size + 1, network.machines), dtype=bool)
    rests[-1, :-1] = gaps(0, END)
    for period in reversed(range(network.periods)):
        can_run = np.broadcast_to(np.isfinite(in_period(network.running_cost, period)), shape)
        after = gaps(period, RUN) | rests[period + 1, network.ageing.to]
        for choice in network.actions:
            is_open = np.isfinite(choice.cost(period)) & can_run[choice.move.to]
            rests[period, :-1] |= is_open & (gaps(period, choice.name, choice.kind.letter) | after[choice.move.to])
    return rests
