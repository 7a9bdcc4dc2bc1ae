"""The plan as a shortest path: one unit of flow through the network of (period, state), over reachable states.

    minimise    sum over arcs of present_cost[arc] * flow[arc]
    subject to  flow out of (j, s) - flow into (j, s) = 1 at the start, and 0 elsewhere
                action[j, kind] = the flow on period j's arcs of that kind
                lower <= use of a limit <= upper

An arc is a choice together with the period of running that follows; the last period's arcs include the final sale.
Without limits the matrix is a network's, so the linear relaxation is integral and the duals are the DP's values.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..modelling import minimise, pyo
from ..solving import Model
from .limits import Limit
from .network import Network, entry, in_period
from .problem import KINDS


class Arc(NamedTuple):
    period: int
    state: int
    choice: str


@dataclass(frozen=True)
class ArcData:
    kind: str
    age: int
    next_state: int
    capital: float
    present_cost: float


@dataclass(frozen=True)
class Graph:
    """One machine's part of a network, as plain Python."""

    arcs: Mapping[Arc, ArcData]
    source: tuple[int, int]
    last_period: int
    upfront_cost: float


def graphs_of(network: Network, first_period: int = 0) -> list[Graph]:
    """One for each machine. `first_period` is when they join the plan."""
    arcs: list[dict[Arc, ArcData]] = [{} for _ in range(network.machines)]
    shape = (network.size, network.machines)
    discount = np.broadcast_to(network.discount, network.machines)
    for stage in network.walk():
        period = first_period + stage.period
        for choice, taken in zip(network.choices, stage.taken, strict=True):
            states, machines = np.nonzero(taken)
            running = choice.move.to[states]
            following = network.ageing.to[running]
            cost = np.broadcast_to(choice.cost(stage.period), shape)[states, machines]
            cost += np.broadcast_to(in_period(network.running_cost, stage.period), shape)[running, machines]
            if stage.period == network.periods - 1:
                cost += discount[machines] * np.broadcast_to(network.final_cost, shape)[following, machines]
            cost *= discount[machines] ** period
            columns = (machines, states, network.states["age"][states], following, cost)
            for machine, state, age, next_state, present_cost in zip(*(each.tolist() for each in columns), strict=True):
                capital = 0.0 if choice.capital is None else entry(choice.capital, stage.period, state, machine)
                arcs[machine][Arc(period, state, choice.name)] = ArcData(
                    choice.kind, age, next_state, capital, present_cost
                )
    starts = np.broadcast_to(network.start, network.machines).tolist()
    upfront = (network.upfront_cost * discount**first_period).tolist()
    last_period = first_period + network.periods - 1
    return [
        Graph(each, (first_period, start), last_period, cost)
        for each, start, cost in zip(arcs, starts, upfront, strict=True)
    ]


def add_machine(block: Model, periods: Any, graph: Graph, count: int = 1, bounded: bool = False) -> Any:
    """State `count` identical machines in the block, and return their present cost."""
    leaving, arriving, of_kind = defaultdict(list), defaultdict(list), defaultdict(list)
    for arc, data in graph.arcs.items():
        leaving[arc.period, arc.state].append(arc)
        of_kind[arc.period, data.kind].append(arc)
        if arc.period < graph.last_period:
            arriving[arc.period + 1, data.next_state].append(arc)

    block.arcs = pyo.Set(initialize=list(graph.arcs), dimen=3)
    block.nodes = pyo.Set(initialize=[graph.source, *arriving], dimen=2)
    # The flow rows imply these bounds. Stated, they speed up a fleet's search, but take a share of the duals.
    machines = {"domain": pyo.NonNegativeIntegers, "bounds": (0, count if bounded else None)}
    block.flow = pyo.Var(block.arcs, **machines, doc="Machines that take that choice in that state.")
    block.action = pyo.Var(periods, KINDS, **machines, doc="Machines kept, overhauled or replaced.")

    @block.Constraint(block.nodes, doc="A machine leaves every state that it enters.")
    def flow_balance(block: Model, period: int, state: int) -> Any:
        node = (period, state)
        if not leaving[node] and not arriving[node]:
            # The start has no way out. Unlike a constant row, this one can be exported; it cannot hold either.
            return block.action[period, "K"] == count
        out = pyo.quicksum(block.flow[arc] for arc in leaving[node])
        into = pyo.quicksum(block.flow[arc] for arc in arriving[node])
        return out - into == (count if node == graph.source else 0)

    @block.Constraint(periods, KINDS, doc="An action is taken if a choice of its kind is, in any state.")
    def action_taken(block: Model, period: int, kind: str) -> Any:
        return block.action[period, kind] == pyo.quicksum(block.flow[arc] for arc in of_kind[period, kind])

    @block.Expression(periods, KINDS, doc="Undiscounted spending on one kind of action.")
    def spending(block: Model, period: int, kind: str) -> Any:
        arcs = of_kind[period, kind]
        prices = {graph.arcs[arc].capital for arc in arcs}
        if len(prices) <= 1:
            # One term in place of one for each state keeps a budget row short.
            return max(prices, default=0.0) * block.action[period, kind]
        return pyo.quicksum(graph.arcs[arc].capital * block.flow[arc] for arc in arcs)

    @block.Expression(periods, doc="Undiscounted spending on overhauls and purchases.")
    def capital(block: Model, period: int) -> Any:
        return block.spending[period, "O"] + block.spending[period, "R"]

    @block.Expression(periods, doc="The age before the action.")
    def age(block: Model, period: int) -> Any:
        return pyo.quicksum(graph.arcs[arc].age * block.flow[arc] for kind in KINDS for arc in of_kind[period, kind])

    flow_cost = pyo.quicksum(data.present_cost * block.flow[arc] for arc, data in graph.arcs.items())
    return count * graph.upfront_cost + flow_cost


def add_limits(model: Model, blocks: Sequence[Model], limits: Sequence[Limit]) -> dict[Any, tuple[Limit, int]]:
    """A constraint for each limit, over those machines' blocks. Returns what each of its rows stands for."""
    meanings = {}
    for name, limit in zip(_component_names(limits), limits, strict=True):
        weights = np.broadcast_to(limit.weights, len(blocks)).tolist()
        members = [(block, weight) for block, weight in zip(blocks, weights, strict=True) if weight]
        rows = pyo.Constraint(range(len(limit.upper)), doc=f"Use stays within {limit.name}.")
        model.add_component(name, rows)
        for row, sides in enumerate(zip(limit.lower.tolist(), limit.upper.tolist(), strict=True)):
            use = pyo.quicksum(
                weight * (block.spending if limit.by_capital else block.action)[period, kind]
                for block, weight in members
                for period in limit.periods_of(row, len(model.periods))
                for kind in limit.kinds
            )
            lower, upper = (side if np.isfinite(side) else None for side in sides)
            # The zero term keeps a limit over no machine a row, which may yet be broken from below.
            rows[row] = (lower, use if members else 0 * blocks[0].action[0, "K"], upper)
            meanings[rows[row]] = (limit, row)
    return meanings


def _component_names(limits: Sequence[Limit]) -> Iterator[str]:
    """Names that leave `budget` and the like free for the analyst's own rules."""
    others = 0
    for limit in limits:
        others += not limit.name.startswith("limits.")
        yield limit.name.replace("limits.", "limits_") if limit.name.startswith("limits.") else f"constraints_{others}"


def build(network: Network, limits: Sequence[Limit]) -> tuple[Model, dict[Any, tuple[Limit, int]]]:
    """One machine's model, and what the rows of its limits stand for."""
    model = pyo.ConcreteModel("horizon")
    model.periods = pyo.RangeSet(0, network.periods - 1)
    minimise(model, add_machine(model, model.periods, graphs_of(network)[0]))
    return model, add_limits(model, [model], limits)


def read_plan(block: Model, periods: range) -> str:
    """The solved plan of a block that holds one machine."""
    return "".join(max(KINDS, key=lambda kind: block.action[period, kind].value) for period in periods)
