"""The policy as a linear programme over how often each choice is taken in each state (Manne; Kallenberg).

With out(s) the frequency of leaving state s, and into(s) that of arriving there from the choices before:

                  subject to                                  minimise the sum of cost * frequency, times
    finite        out(j, s) = into(j, s), or start(s) at 0    discount^j
    discounted    out(s) = (1 - d) start(s) + d into(s)       1 / (1 - d), where d is the discount
    average       out(s) = into(s)                            1

For the average, a second flow carries the start to the states that go on for ever, so that they can be reached. The
frequencies of a period add up to 1, so a limit on a mean is one more row. The policy takes each choice in proportion
to its frequency; at a vertex it randomises in at most one state for each limit that binds.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ...arrays import Floats
from ...modelling import minimise, pyo
from ...solving import Model
from ..actions import KINDS
from ..graph import Arc
from ..limits import Limit, Measure, Named
from ..milp import add_limits, add_named_totals
from ..network import entry
from .process import Process

# The solver sees frequencies in this unit, which keeps its tolerance well below the chances that matter.
_UNIT = 2.0**-6


class Flows:
    """The reachable part of a process, as the plain Python that a model is written from."""

    def __init__(self, process: Process) -> None:
        self.process, network, moves = process, process.network, process.moves
        self.places: dict[Arc, int] = {}
        """Each arc's choice, as a position in the network."""
        self.costs: dict[Arc, float] = {}
        self.leaving: dict[tuple[int, int], list[Arc]] = defaultdict(list)
        self.arriving: dict[tuple[int, int], list[tuple[Arc, float]]] = defaultdict(list)
        self.in_period: dict[int, list[Arc]] = defaultdict(list)
        for period, (is_safe, reached) in enumerate(zip(process.safe, process.reached(process.safe), strict=True)):
            costs, is_last = process.costs(period), period == network.periods - 1
            if is_last and not network.is_endless:
                costs = costs + process.discount * process.expected(process.final_cost)
            for state, position in np.argwhere((is_safe & reached).T).tolist():
                arc, row = Arc(period, state, network.choices[position].name), position * network.size + state
                self.places[arc], self.costs[arc] = position, float(costs[position, state])
                self.leaving[period, state].append(arc)
                self.in_period[period].append(arc)
                span = slice(moves.indptr[row], moves.indptr[row + 1])
                for target, chance in zip(moves.indices[span].tolist(), moves.data[span].tolist(), strict=True):
                    self.arriving[period + (not network.is_endless), target].append((arc, chance))

    def __deepcopy__(self, memo: Any) -> "Flows":
        return self  # It never changes, so a model's clone shares it.

    def out(self, flow: Any, period: int, state: int) -> Any:
        return pyo.quicksum(flow[arc] for arc in self.leaving[period, state])

    def into(self, flow: Any, period: int, state: int) -> Any:
        return pyo.quicksum(chance * flow[arc] for arc, chance in self.arriving[period, state])

    def amounts(self, measure: Measure) -> dict[Arc, float]:
        network = self.process.network
        tables = [measure.on(network, choice) for choice in network.choices]
        return {arc: 0.0 if tables[at] is None else entry(tables[at], *arc[:2]) for arc, at in self.places.items()}

    def as_arrays(self, flow: Any) -> Floats:
        """A solved variable, by period, choice and state."""
        network = self.process.network
        values = np.zeros((network.periods, len(network.choices), network.size))
        for arc, position in self.places.items():
            values[arc.period, position, arc.state] = flow[arc].value or 0
        return values


def build(process: Process, limits: Sequence[Limit], named: Named) -> tuple[Model, dict[Any, tuple[Limit, int]]]:
    """The model, and what the rows of its limits stand for. Firm limits have already deleted arcs."""
    network, start, discount = process.network, process.start.tolist(), process.discount
    model = _model_over(flows := Flows(process))
    model.periods = pyo.RangeSet(0, network.periods - 1)
    _add_flow(model, "frequency", "The chance of being in that state and taking that choice.")

    @model.Constraint(model.nodes, doc="A machine leaves every state as often as it enters it.")
    def flow_balance(model: Model, period: int, state: int) -> Any:
        out, into = flows.out(model.frequency, period, state), flows.into(model.frequency, period, state)
        if network.is_endless:
            return out - discount * into == (1 - discount) * start[state]
        return out - into == (start[state] if period == 0 else 0)

    if network.is_endless and discount == 1:
        _add_flow(model, "on_the_way", "How often that choice is taken before the long run is reached.")

        @model.Constraint(model.nodes, doc="The long run can be reached from the start.")
        def start_leads_there(model: Model, period: int, state: int) -> Any:
            onward = flows.out(model.on_the_way, period, state) - flows.into(model.on_the_way, period, state)
            return flows.out(model.frequency, period, state) + onward == start[state]

    amounts = cache(flows.amounts)

    def total(measure: Measure, period: int) -> Any:
        own = amounts(measure)
        return pyo.quicksum(own[arc] * model.frequency[arc] for arc in flows.in_period[period] if own[arc])

    @model.Expression(model.periods, KINDS, doc="The chance of that kind of action.")
    def action(model: Model, period: int, kind: str) -> Any:
        return total(Measure((kind,)), period)

    @model.Expression(model.periods, doc="Expected spending on overhauls and purchases, undiscounted.")
    def capital(model: Model, period: int) -> Any:
        return total(Measure(of="capital"), period)

    @model.Expression(model.periods, doc="The expected age before the action.")
    def age(model: Model, period: int) -> Any:
        return total(Measure(of="age"), period)

    add_named_totals(model, model.periods, total, named)
    costs = pyo.quicksum(discount**arc.period * cost * model.frequency[arc] for arc, cost in flows.costs.items())
    if network.is_endless and discount == 1:
        minimise(model, costs)
    else:
        minimise(model, float(network.upfront_cost[0]) + costs / (1 - discount if network.is_endless else 1))
    return model, add_limits(model, [total], limits, model.frequency[next(iter(flows.costs))])


def build_way_in(flows: Flows, long_run: Floats, costs: Mapping[Arc, float]) -> Model:
    """The cheapest way from the start into that long run, by state. An average alone would accept any way."""
    model = _model_over(flows)
    _add_flow(model, "on_the_way", "How often that choice is taken before the long run is reached.")

    @model.Constraint(model.nodes, doc="What starts in a state and does not stay there moves on.")
    def start_leads_there(model: Model, period: int, state: int) -> Any:
        onward = flows.out(model.on_the_way, period, state) - flows.into(model.on_the_way, period, state)
        return onward == float(flows.process.start[state] - long_run[state])

    minimise(model, pyo.quicksum(cost * model.on_the_way[arc] for arc, cost in costs.items()))
    return model


def _add_flow(model: Model, name: str, doc: str) -> None:
    model.add_component(name, flow := pyo.Var(model.arcs, domain=pyo.NonNegativeReals, doc=doc))
    for variable in flow.values():
        model.scaling_factor[variable] = 1 / _UNIT


def _model_over(flows: Flows) -> Model:
    model = pyo.ConcreteModel("horizon")
    model.flows, model.scaling_factor = flows, pyo.Suffix(doc="One over each variable's unit, for the solver.")
    model.arcs = pyo.Set(initialize=list(flows.costs), dimen=3)
    model.nodes = pyo.Set(initialize=list(flows.leaving), dimen=2)
    return model
