"""The arcs of a batch's shortest-path problem, derived from the transitions and cash flows of plan evaluation.

An arc is one action in one state, together with the period of running that follows. The Pyomo models are written from
these arcs. The DP builds its own in `network/`, and the two share no formula, so a fault in either shows as a
disagreement between the methods.

Machines whose states differ only beyond the state caps share a node. The node's arcs are evaluated at one of those
true states and not at the capped one, so a cap that is too low shows as a disagreement too.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..equipment.limits import Resource
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from .cash_flows import CashFlows, Steps, cash_flows_of, resource_use, terminal_cash_flows
from .transitions import apply_actions, initial_state
from .violations import is_allowed

StateLabel = tuple[str | int, ...]
"""A state as a Pyomo index: the values of `state_variables`, with the equipment model and the grade by name."""


@dataclass(frozen=True)
class Stage:
    """The arcs of one period for a whole batch. Unless stated, arrays have shape (arcs, machines)."""

    period: int
    """It counts from the start of the case, not from the machines' first period."""
    nodes: MachineState
    """The states at the start of the period, as arrays of shape (nodes,)."""
    tail: Ints
    """The node that each arc leaves, of shape (arcs,)."""
    head: Ints
    """The node of the next stage that each arc enters, of shape (arcs,)."""
    steps: Steps
    cash_flows: CashFlows
    is_open: Bools
    """Whether the machine can reach the arc's tail, and its rules allow the action there."""
    present_cost: Floats
    """In the last period it includes the terminal value."""

    def use(self, resource: Resource) -> Floats:
        """Return how much of a resource a machine uses on each arc."""
        return np.broadcast_to(resource_use(resource, self.steps, self.cash_flows), self.is_open.shape)


def state_variables(machines: Machines) -> tuple[str, ...]:
    """Return the names of the variables that tell a batch's states apart."""
    counted = (name for name in ("calendar_age", "overhauls") if getattr(machines.state_caps, name))
    return ("model", "age", *counted, *(["grade"] if machines.grades else []))


def state_labels(machines: Machines, states: MachineState) -> list[StateLabel]:
    """Return the label of each state, given as arrays of shape (states,). A value at its cap stands for more too."""
    capped = _capped(machines, states)
    columns = [getattr(capped, name).tolist() for name in state_variables(machines)[1:]]
    if machines.grades:
        columns[-1] = [machines.grades[grade] for grade in columns[-1]]
    names = [model.name for model in machines.models]
    if names[0] in names[1:]:
        # The machine in place has a history, so it is not quite the equipment model of that name that is on offer.
        names[0] += " (in place)"
    return list(zip((names[each] for each in states.model.tolist()), *columns, strict=True))


def first_nodes(machines: Machines) -> tuple[MachineState, Ints]:
    """Return the nodes of the first stage, and each machine's position among them, of shape (machines,)."""
    return _distinct(machines, initial_state(machines, machines.count))


def every_action(machines: Machines, period: int, nodes: MachineState) -> tuple[Ints, Steps]:
    """Return each action in each of those states, allowed or not: the node that it leaves, and the steps."""
    codes = np.array(list(machines.action_set.codes.values()), dtype=np.uint8)
    tail = np.arange(len(nodes.age)).repeat(len(codes))
    shape = (len(tail), machines.count)
    before = MachineState(*(np.broadcast_to(each[tail, np.newaxis], shape) for each in nodes))
    taken = np.broadcast_to(np.resize(codes, (len(tail), 1)), shape)
    return tail, Steps(machines, np.array([[period]]), before, taken, apply_actions(machines, before, taken))


def stages(machines: Machines) -> Iterator[Stage]:
    """Yield the arcs that the machines can reach, period by period. The machines have no condition grades."""
    nodes, start = first_nodes(machines)
    is_reached = np.arange(len(nodes.age))[:, np.newaxis] == start
    for period in range(machines.periods):
        tail, steps = every_action(machines, period, nodes)
        is_open = is_reached[tail] & is_allowed(steps)
        used = np.flatnonzero(is_open.any(axis=1))
        tail, steps, is_open = tail[used], steps.at(used), is_open[used]
        cash_flows, older = cash_flows_of(steps), steps.running.older()
        with np.errstate(over="ignore", invalid="ignore"):
            cost = cash_flows.cost
            if period == machines.periods - 1:
                value, tax = terminal_cash_flows(machines, older)
                cost = cost + (tax - value) / (1 + machines.discount_rate)
            present_cost = cost * (1 + machines.discount_rate) ** -float(machines.first_period + period)
        # The machines of a batch share their transitions, so the first one's stand for all.
        next_nodes, head = _distinct(machines, older.at((slice(None), 0)))
        is_open &= np.isfinite(cash_flows.cost)
        yield Stage(machines.first_period + period, nodes, tail, head, steps, cash_flows, is_open, present_cost)
        nodes, is_reached = next_nodes, np.zeros((len(next_nodes.age), machines.count), dtype=bool)
        arc, machine = np.nonzero(is_open)
        is_reached[head[arc], machine] = True


def has_more_arcs(batches: Iterable[Machines], most: int) -> bool:
    """Return whether those batches' machines have more than `most` arcs in all. It stops counting once they do."""
    counts = (int(stage.is_open.sum()) for machines in batches for stage in stages(machines))
    return any(total > most for total in accumulate(counts))


def _capped(machines: Machines, states: MachineState) -> MachineState:
    caps = machines.state_caps._asdict()
    return states._replace(**{name: np.minimum(getattr(states, name), cap) for name, cap in caps.items()})


def _distinct(machines: Machines, states: MachineState) -> tuple[MachineState, Ints]:
    """Merge the states that are equal when capped. Return the oldest of each group, and each state's group."""
    oldest_first = np.lexsort((-states.overhauls, -states.calendar_age))
    capped = np.column_stack(_capped(machines, states))[oldest_first]
    _, first, group = np.unique(capped, axis=0, return_index=True, return_inverse=True)
    return states.at(oldest_first[first]), group.ravel()[np.argsort(oldest_first)]
