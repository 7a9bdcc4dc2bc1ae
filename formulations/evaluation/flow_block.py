"""The plan as a shortest path: one unit of flow through the network of (period, state), over reachable states.

    minimise    sum over arcs of present_cost[arc] * flow[arc]
    subject to  flow out of (j, s) - flow into (j, s) = 1 at the start, and 0 elsewhere
                action[j, kind] = the flow on period j's arcs of that kind
                lower <= use of a limit <= upper

An arc is a choice together with the period of running that follows; the last period's arcs include the final sale.
Without limits the matrix is a network's, so the linear relaxation is integral and the duals are the DP's values.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..core.modelling import pyo
from ..core.solver import PyomoModel
from ..equipment.actions import LETTERS
from ..equipment.limits import Limit, NamedResources, Resource
from ..network.graph import Graph

Total = Callable[[Resource, int], Any]
"""A measure's sum in one period, as an expression."""

_MEANINGS = {
    "choice": "Machines that have that kind of overhaul, or are replaced with that model.",
    "running": "Machines of that model that run in the period.",
    "quantity": "What the machines use or emit in the period.",
    "grade": "Machines that the period's inspection finds in that grade.",
}


def add_machine(block: PyomoModel, periods: Any, graph: Graph, count: int = 1, bounded: bool = False) -> Any:
    """State `count` identical machines in the block, and return their present cost."""
    leaving, arriving, of_kind = defaultdict(list), defaultdict(list), graph.of_kind
    for arc, data in graph.arcs.items():
        leaving[arc.period, arc.state].append(arc)
        if arc.period < graph.last_period:
            arriving[arc.period + 1, data.next_state].append(arc)

    block.graph = graph
    block.arcs = pyo.Set(initialize=list(graph.arcs), dimen=3)
    block.nodes = pyo.Set(initialize=[graph.source, *arriving], dimen=2)
    # The flow rows imply these bounds. Stated, they speed up a fleet's search, but take a share of the duals.
    machines = {"domain": pyo.NonNegativeIntegers, "bounds": (0, count if bounded else None)}
    block.flow = pyo.Var(block.arcs, **machines, doc="Machines that take that choice in that state.")
    block.action = pyo.Var(periods, LETTERS, **machines, doc="Machines kept, overhauled or replaced.")

    @block.Constraint(block.nodes, doc="A machine leaves every state that it enters.")
    def flow_balance(block: PyomoModel, period: int, state: int) -> Any:
        node = (period, state)
        if not leaving[node] and not arriving[node]:
            # The start has no way out. Unlike a constant row, this one can be exported; it cannot hold either.
            return block.action[period, "K"] == count
        out = pyo.quicksum(block.flow[arc] for arc in leaving[node])
        into = pyo.quicksum(block.flow[arc] for arc in arriving[node])
        return out - into == (count if node == graph.source else 0)

    @block.Constraint(periods, LETTERS, doc="An action is taken if a choice of its kind is, in any state.")
    def action_taken(block: PyomoModel, period: int, kind: str) -> Any:
        return block.action[period, kind] == pyo.quicksum(block.flow[arc] for arc in of_kind[period, kind])

    def spending_on_arcs(period: int, kind: str) -> Any:
        arcs = of_kind[period, kind]
        prices = {graph.arcs[arc].capital for arc in arcs}
        if len(prices) <= 1:
            # One term in place of one for each state keeps a budget row short.
            return max(prices, default=0.0) * block.action[period, kind]
        return pyo.quicksum(graph.arcs[arc].capital * block.flow[arc] for arc in arcs)

    @block.Expression(
        periods, LETTERS, doc="Undiscounted spending on one kind of action. Every purchase counts under R."
    )
    def spending(block: PyomoModel, period: int, kind: str) -> Any:
        if graph.joining_price and (period, kind) == (graph.source[0], "R"):
            joining = pyo.quicksum(block.action[period, each] for each in LETTERS)
            return spending_on_arcs(period, kind) + graph.joining_price * joining
        return spending_on_arcs(period, kind)

    @block.Expression(periods, doc="Undiscounted spending on overhauls and purchases.")
    def capital(block: PyomoModel, period: int) -> Any:
        return block.spending[period, "O"] + block.spending[period, "R"]

    @block.Expression(periods, doc="The age before the action.")
    def age(block: PyomoModel, period: int) -> Any:
        return pyo.quicksum(graph.arcs[arc].age * block.flow[arc] for kind in LETTERS for arc in of_kind[period, kind])

    flow_cost = pyo.quicksum(data.present_cost * block.flow[arc] for arc, data in graph.arcs.items())
    return count * graph.upfront_cost + flow_cost


def total_in(block: PyomoModel) -> Total:
    def total(measure: Resource, period: int) -> Any:
        if measure in (Resource(measure.actions), Resource(measure.actions, "capital")) and set(measure.actions) <= {
            *LETTERS
        }:
            by_kind = block.spending if measure.of == "capital" else block.action
            return pyo.quicksum(by_kind[period, kind] for kind in measure.actions)
        return pyo.quicksum(amount * block.flow[arc] for arc, amount in block.graph.amounts(measure, period))

    return total


def add_named_totals(block: PyomoModel, periods: Any, total: Total, named: NamedResources) -> None:
    """For the analyst's own rules, where the case names choices, models, quantities or grades."""
    for component, measures in named.items():
        sums = {(period, name): total(measure, period) for period in periods for name, measure in measures.items()}
        block.add_component(
            component, pyo.Expression(periods, list(measures), initialize=sums, doc=_MEANINGS[component])
        )


def add_limits(
    model: PyomoModel, totals: Sequence[Total], limits: Sequence[Limit], idle: Any
) -> dict[Any, tuple[Limit, int]]:
    """A constraint for each limit, over those machines. Returns what each of its rows stands for.

    `idle` is any variable. With a factor of 0 it keeps a limit on nothing a row, which may yet be broken from below.
    """
    meanings = {}
    for name, limit in zip(_component_names(limits), limits, strict=True):
        weights = np.broadcast_to(limit.weights, len(totals)).tolist()
        members = [(total, weight) for total, weight in zip(totals, weights, strict=True) if weight]
        rows = pyo.Constraint(range(len(limit.upper)), doc=f"Use stays within {limit.name}.")
        model.add_component(name, rows)
        for row, sides in enumerate(zip(limit.lower.tolist(), limit.upper.tolist(), strict=True)):
            periods = limit.periods_of(row, len(model.periods))
            use = pyo.quicksum(
                weight * total(limit.resource, period) for total, weight in members for period in periods
            )
            lower, upper = (side if np.isfinite(side) else None for side in sides)
            rows[row] = (lower, 0 * idle if isinstance(use, int | float) else use, upper)
            meanings[rows[row]] = (limit, row)
    return meanings


def _component_names(limits: Sequence[Limit]) -> Iterator[str]:
    """Names that leave `budget` and the like free for the analyst's own rules."""
    others = 0
    for limit in limits:
        others += not limit.name.startswith("limits.")
        yield limit.name.replace("limits.", "limits_") if limit.name.startswith("limits.") else f"constraints_{others}"


def read_plan(block: PyomoModel) -> bytes:
    """The solved plan of a block that holds one machine, as codes."""
    taken = (arc for arc in block.graph.arcs if block.flow[arc].value)
    return bytes(block.graph.arcs[arc].code for arc in sorted(taken))
