"""One machine's states, steps and transition probabilities, derived from plan evaluation.

A node is a state in a period. A step is an action at a node, together with the period of running that follows it.
Policy evaluation explores the steps of one policy. The LP explores all that the rules allow, which are its arcs.
Nothing here reads `network/`, from which backward induction and policy iteration work.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..core.arrays import Bools, Floats, Ints
from ..equipment.actions import rejuvenates
from ..equipment.limits import Limit, Resource, exceeds
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from ..evaluation.arcs import StateLabel, state_labels
from ..evaluation.cash_flows import CashFlows, Steps, cash_flows_of, resource_use, terminal_cash_flows
from ..evaluation.transitions import apply_actions, initial_state
from ..evaluation.violations import is_allowed


@dataclass(frozen=True, eq=False)
class StateGraph:
    """Nodes in order of period, and the steps that leave them. An infinite horizon has only period 0."""

    period: Ints
    state: MachineState
    start: Floats
    """The probability of starting at each node. Like `period` and `state`, it has shape (nodes,)."""
    steps: Steps
    node: Ints
    """The node that each step leaves. Like `steps`, it has shape (steps,)."""
    transitions: sparse.csr_array
    """The probability of each node after each step, shape (steps, nodes)."""

    @property
    def machines(self) -> Machines:
        return self.steps.machines

    @property
    def discount(self) -> float:
        """The factor for one period. It is real over an infinite horizon, whose steps are in period 0's money."""
        machines = self.machines
        return float(1 / (1 + (machines.real_discount_rate if machines.is_infinite else machines.discount_rate)[0]))

    @property
    def is_average(self) -> bool:
        """Whether the objective is the long-run average cost of a period."""
        return self.machines.is_infinite and self.discount == 1

    @property
    def upfront_cost(self) -> float:
        """The price of the first machine, if the objective includes it. An average does not."""
        is_paid = self.machines.pay_for_first[0] and not self.is_average
        return float(self.machines.models[0].first_price[0]) if is_paid else 0.0

    @cached_property
    def cash_flows(self) -> CashFlows:
        return cash_flows_of(self.steps)

    @cached_property
    def leaving(self) -> sparse.csr_array:
        """A 1 where a step leaves a node, shape (nodes, steps)."""
        count = len(self.node)
        return sparse.csr_array((np.ones(count), (self.node, np.arange(count))), shape=(len(self.start), count))

    def use_by_step(self, resource: Resource) -> Floats:
        return resource_use(resource, self.steps, self.cash_flows)

    def reached(self, is_taken: Bools) -> Bools:
        """Mark the nodes that a machine can come to by those steps."""
        nodes, entering = self.start > 0, self.transitions.T
        while (new := (entering @ (is_taken & nodes[self.node]) > 0) & ~nodes).any():
            nodes = nodes | new
        return nodes


def explore(
    machines: Machines,
    merge: Callable[[MachineState], tuple[MachineState, MachineState]],
    steps_from: Callable[[int, MachineState], tuple[Ints, Steps]],
) -> StateGraph:
    """Search breadth-first from the machine's start. The nodes after a finite horizon's last period have no steps.

    `merge(states)` returns the states to store and their keys. States with one key share the node of the first.
    `steps_from(period, states)` returns the position of the state that each step leaves, and the steps.
    """
    numbers, nodes = dict[tuple[int, ...], int](), list[list[int]]()

    def number(period: int, states: MachineState) -> Ints:
        stored, keys = (np.column_stack([np.full(len(states.age), period), *each]).tolist() for each in merge(states))
        for key, node in zip(map(tuple, keys), stored, strict=True):
            if numbers.setdefault(key, len(nodes)) == len(nodes):
                nodes.append(node)
        return np.array([numbers[tuple(key)] for key in keys], dtype=int)

    condition = machines.models[0].condition
    initial = np.ones(1) if condition is None else condition.initial_probabilities
    first_grades = np.flatnonzero(initial)
    number(0, initial_state(machines, len(first_grades))._replace(grade=first_grades))
    layers, nodes_done, steps_done = [], 0, 0
    while nodes_done < len(nodes) and (period := nodes[nodes_done][0]) < machines.periods:
        first, nodes_done = nodes_done, len(nodes)
        position, steps = steps_from(period, MachineState(*np.array(nodes[first:]).T[1:]))
        by_grade = next_grades(steps)
        step, grade = np.nonzero(by_grade)
        next_period = period if machines.is_infinite else period + 1
        targets = number(next_period, steps.running.older().at(step)._replace(grade=grade))
        layers.append(
            (first + position, steps.codes, steps_done + step, targets, by_grade[step, grade], *steps.running)
        )
        steps_done += len(position)

    node, codes, sources, targets, probabilities, *running = map(np.concatenate, zip(*layers, strict=True))
    periods, *columns = np.array(nodes).T
    states = MachineState(*columns)
    return StateGraph(
        period=periods,
        state=states,
        start=np.pad(initial[first_grades], (0, len(nodes) - len(first_grades))),
        steps=Steps(machines, periods[node], states.at(node), codes, MachineState(*running)),
        node=node,
        transitions=sparse.csr_array((probabilities, (sources, targets)), shape=(steps_done, len(nodes))),
    )


def next_grades(steps: Steps) -> Floats:
    """Return the probability of each grade at the inspection after each step, shape (steps, grades)."""
    machines, action_set = steps.machines, steps.machines.action_set
    probabilities = np.ones((len(steps.codes), max(len(machines.grades), 1)))
    for position, model in enumerate(machines.models):
        for action, code in action_set.codes.items():
            if model.condition and (taken := (steps.codes == code) & (steps.running.model == position)).any():
                effect = model.condition.effect(action_set.kind(action), action)
                probabilities[taken] = effect.probabilities[steps.before.grade[taken]]
    return probabilities


@dataclass(frozen=True, eq=False)
class Arcs(StateGraph):
    """The steps that the LP may choose. Every node can be reached, and has an arc."""

    cost: Floats
    """The cost at the start of the arc's period, shape (arcs,). In the last period it includes the terminal value."""

    @property
    def weights(self) -> Floats | float:
        """The factor from each arc's cost to its coefficient in the objective."""
        if self.machines.is_infinite:
            return 1.0 if self.is_average else 1 / (1 - self.discount)
        return self.discount**self.steps.period

    @cached_property
    def labels(self) -> list[StateLabel]:
        return step_labels(self.machines, self.steps)

    def without_relaxation(self) -> "Arcs | None":
        """Return these arcs without the extra overhauls that `relaxed_arcs` adds at the age cap."""
        true_ages = apply_actions(self.machines, self.steps.before, self.steps.codes).age
        return _pruned(self, np.where(self.steps.running.age == true_ages, self.cost, np.inf))


def step_labels(machines: Machines, steps: Steps) -> list[StateLabel]:
    """Return each step's Pyomo index: (period, model, age, ..., grade, action)."""
    columns = (steps.period.tolist(), state_labels(machines, steps.before), steps.codes.tolist())
    return [(period, *state, machines.action_set.names[code]) for period, state, code in zip(*columns, strict=True)]


def relaxed_arcs(machines: Machines, limits: Sequence[Limit]) -> Arcs | None:
    """Return the arcs that keep the rules and the hard limits whatever grades occur, or None if no policy does.

    A state at the age cap stands for older machines too, so an overhaul there has an extra arc for each greater age
    at which it might leave one. The optimum over these arcs is then a lower bound on that with no cap.
    """
    graph = explore(machines, partial(_truncate, machines), partial(_allowed_steps, machines))
    with np.errstate(over="ignore", invalid="ignore"):
        cost = graph.cash_flows.cost
        if (is_last := graph.period == machines.periods).any():
            value, tax = terminal_cash_flows(machines, graph.state.at(is_last))
            final_cost = np.zeros(len(is_last))
            final_cost[is_last] = tax - value
            cost = cost + graph.discount * (graph.transitions @ final_cost)
    for limit in limits:
        if not limit.is_expected:
            cost = np.where(exceeds(graph.use_by_step(limit.resource), limit.upper[graph.steps.period]), np.inf, cost)
    return _pruned(graph, cost)


def _truncate(machines: Machines, states: MachineState) -> tuple[MachineState, MachineState]:
    """Lower the ages to their cap. The other counts are capped only in the key, so a cap that is too low shows."""
    caps = machines.state_caps
    excess = np.maximum(states.age - caps.age, 0)
    # Where the calendar age is not counted, it must stay in step with the age.
    calendar_age = states.calendar_age if caps.calendar_age else states.calendar_age - excess
    truncated = states._replace(age=states.age - excess, calendar_age=calendar_age)
    return truncated, caps.cap_counts(truncated)


def _allowed_steps(machines: Machines, period: int, states: MachineState) -> tuple[Ints, Steps]:
    every_code = np.array(list(machines.action_set.codes.values()), dtype=np.uint8)
    position, codes = np.arange(len(states.age)).repeat(len(every_code)), np.tile(every_code, len(states.age))
    before = states.at(position)
    steps = Steps(machines, np.array([period]), before, codes, apply_actions(machines, before, codes))
    copies, cap = is_allowed(steps).astype(int), machines.state_caps.age
    for step in np.flatnonzero(copies * (before.age >= cap) * rejuvenates(codes)):
        overhaul = machines.models[before.model[step]].overhauls[machines.action_set.names[codes[step]]]
        if overhaul.rejuvenation.share < 1:
            copies[step] += cap - steps.running.age[step]
    rows = np.arange(len(codes)).repeat(copies)
    steps = steps.at(rows)
    steps.running.age[:] += np.arange(len(rows)) - np.searchsorted(rows, rows)
    return position[rows], steps


def _pruned(graph: StateGraph, cost: Floats) -> Arcs | None:
    """Keep the reachable steps of finite cost that cannot lead to a dead end, and sort them by their labels."""
    is_open, needs_step = np.isfinite(cost), graph.period < graph.machines.periods
    while True:
        is_dead_end = needs_step & (graph.leaving @ is_open == 0)
        if not (is_risky := is_open & (graph.transitions @ is_dead_end > 0)).any():
            break
        is_open = is_open & ~is_risky
    if is_dead_end[graph.start > 0].any():
        return None
    order = np.lexsort((*graph.machines.state_caps.cap_counts(graph.state)[::-1], graph.period))
    nodes = order[(graph.reached(is_open) & needs_step)[order]]
    new_number = np.full(len(order), -1)
    new_number[nodes] = np.arange(len(nodes))
    kept = np.flatnonzero(is_open & (new_number[graph.node] >= 0))
    kept, steps = kept[np.argsort(new_number[graph.node[kept]], kind="stable")], graph.steps
    return Arcs(
        period=graph.period[nodes],
        state=graph.state.at(nodes),
        start=graph.start[nodes],
        steps=Steps(
            graph.machines, steps.period[kept], steps.before.at(kept), steps.codes[kept], steps.running.at(kept)
        ),
        node=new_number[graph.node[kept]],
        transitions=graph.transitions[kept][:, nodes],
        cost=cost[kept],
    )
