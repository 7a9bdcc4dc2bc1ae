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
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.errors import CaseError
from ..core.modelling import minimise, pyo
from ..core.solver import PyomoModel
from ..equipment.actions import LETTERS
from ..equipment.equipment_model import NO_LIMIT
from ..equipment.limits import Limit, Resource, named_resources
from ..equipment.machines import Machines
from ..evaluation.flow_block import Total, add_limits, define_totals
from ..network.network import entry
from ..network.resources import use_by_action
from .process import Process

# The solver sees frequencies in this unit, which keeps its tolerance well below the chances that matter.
_UNIT = 2.0**-6


class Arc(NamedTuple):
    period: int
    state: int
    choice: str


class Flows:
    """The reachable part of a process, as the plain Python that a model is written from."""

    def __init__(self, process: Process) -> None:
        self.process, network, moves = process, process.network, process.moves
        self.start, self.discount = process.start.tolist(), process.discount
        self.upfront_cost = float(network.upfront_cost[0])
        self.places: dict[Arc, int] = {}
        """Each arc's choice, as a position in the network."""
        self.costs: dict[Arc, float] = {}
        self.leaving: dict[tuple[int, int], list[Arc]] = defaultdict(list)
        self.arriving: dict[tuple[int, int], list[tuple[Arc, float]]] = defaultdict(list)
        self.in_period: dict[int, list[Arc]] = defaultdict(list)
        for period, (is_safe, reached) in enumerate(zip(process.safe, process.reached(process.safe), strict=True)):
            costs, is_last = process.costs(period), period == network.periods - 1
            if is_last and not network.is_infinite:
                costs = costs + process.discount * process.expected(process.final_cost)
            for state, position in np.argwhere((is_safe & reached).T).tolist():
                arc, row = Arc(period, state, network.actions[position].name), position * network.size + state
                self.places[arc], self.costs[arc] = position, float(costs[position, state])
                self.leaving[period, state].append(arc)
                self.in_period[period].append(arc)
                span = slice(moves.indptr[row], moves.indptr[row + 1])
                for target, chance in zip(moves.indices[span].tolist(), moves.data[span].tolist(), strict=True):
                    self.arriving[period + (not network.is_infinite), target].append((arc, chance))

    def __deepcopy__(self, memo: Any) -> "Flows":
        return self  # It never changes, so a model's clone shares it.

    def out(self, flow: Any, period: int, state: int) -> Any:
        return pyo.quicksum(flow[arc] for arc in self.leaving[period, state])

    def into(self, flow: Any, period: int, state: int) -> Any:
        return pyo.quicksum(chance * flow[arc] for arc, chance in self.arriving[period, state])

    def amounts(self, measure: Resource) -> dict[Arc, float]:
        network = self.process.network
        tables = [use_by_action(measure, network, choice) for choice in network.actions]
        return {arc: 0.0 if tables[at] is None else entry(tables[at], *arc[:2]) for arc, at in self.places.items()}

    def as_arrays(self, flow: Any) -> Floats:
        """A solved variable, by period, choice and state."""
        network = self.process.network
        values = np.zeros((network.periods, len(network.actions), network.size))
        for arc, position in self.places.items():
            values[arc.period, position, arc.state] = flow[arc].value or 0
        return values


def build(
    machines: Machines, process: Process, limits: Sequence[Limit]
) -> tuple[PyomoModel, dict[Any, tuple[Limit, int]]]:
    """The model, and what the rows of its limits stand for. Firm limits have already deleted arcs."""
    model = _model_over(flows := Flows(process))
    model.periods = pyo.RangeSet(0, process.network.periods - 1)
    model.frequency = pyo.Var(
        model.arcs, domain=pyo.NonNegativeReals, doc="How often that choice is taken in that state."
    )
    state_programme = _finite if not machines.is_infinite else _discounted if process.discount < 1 else _average
    minimise(model, state_programme(model, flows))
    total = _add_means(model, flows, machines)
    return _scaled(model), add_limits(model, [total], limits, model.frequency[next(iter(flows.costs))])


def _finite(model: PyomoModel, flows: Flows) -> Any:
    @model.Constraint(model.nodes, doc="A machine leaves every state as often as it enters it.")
    def flow_balance(model: PyomoModel, period: int, state: int) -> Any:
        arriving = flows.start[state] if period == 0 else flows.into(model.frequency, period, state)
        return flows.out(model.frequency, period, state) == arriving

    present_costs = (flows.discount**arc.period * cost * model.frequency[arc] for arc, cost in flows.costs.items())
    return flows.upfront_cost + pyo.quicksum(present_costs)


def _discounted(model: PyomoModel, flows: Flows) -> Any:
    discount = flows.discount

    @model.Constraint(model.nodes, doc="A state is left as often as it is entered, with later periods weighing less.")
    def flow_balance(model: PyomoModel, period: int, state: int) -> Any:
        arriving = (1 - discount) * flows.start[state] + discount * flows.into(model.frequency, period, state)
        return flows.out(model.frequency, period, state) == arriving

    mean_cost = pyo.quicksum(cost * model.frequency[arc] for arc, cost in flows.costs.items())
    return flows.upfront_cost + mean_cost / (1 - discount)


def _average(model: PyomoModel, flows: Flows) -> Any:
    @model.Constraint(model.nodes, doc="In the long run a state is left as often as it is entered.")
    def flow_balance(model: PyomoModel, period: int, state: int) -> Any:
        return flows.out(model.frequency, period, state) == flows.into(model.frequency, period, state)

    _add_way_in(model, flows, lambda state: flows.out(model.frequency, 0, state))
    return pyo.quicksum(cost * model.frequency[arc] for arc, cost in flows.costs.items())


def _add_way_in(model: PyomoModel, flows: Flows, long_run: Callable[[int], Any]) -> None:
    model.on_the_way = pyo.Var(model.arcs, domain=pyo.NonNegativeReals, doc="The same, before the long run is reached.")

    @model.Constraint(
        model.nodes, doc="What starts in a state or comes to it either stays for the long run or moves on."
    )
    def start_leads_there(model: PyomoModel, period: int, state: int) -> Any:
        arriving = flows.start[state] + flows.into(model.on_the_way, period, state)
        return long_run(state) + flows.out(model.on_the_way, period, state) == arriving


def _add_means(model: PyomoModel, flows: Flows, machines: Machines) -> Total:
    """The sums that limits and the analyst's rules are written in."""
    amounts = cache(flows.amounts)

    def total(measure: Resource, period: int) -> Any:
        own = amounts(measure)
        return pyo.quicksum(own[arc] * model.frequency[arc] for arc in flows.in_period[period] if own[arc])

    @model.Expression(model.periods, LETTERS, doc="The chance of that kind of action.")
    def action(model: PyomoModel, period: int, kind: str) -> Any:
        return total(Resource((kind,)), period)

    define_totals(model, model.periods, total, named_resources([machines]))
    if machines.state_caps.age != NO_LIMIT:
        model.del_component("age")
        model.age = _Uncounted()
    return total


class _Uncounted:
    """In place of a mean age that would leave out all ages past the working age."""

    def __getitem__(self, period: int) -> Any:
        raise CaseError("with no end, model.age needs rules.max_age, since ages are otherwise not counted to the last")


def build_way_in(flows: Flows, long_run: Floats, costs: Mapping[Arc, float]) -> PyomoModel:
    """The cheapest way from the start into that long run, by state. An average alone would accept any way."""
    model = _model_over(flows)
    _add_way_in(model, flows, lambda state: float(long_run[state]))
    minimise(model, pyo.quicksum(cost * model.on_the_way[arc] for arc, cost in costs.items()))
    return _scaled(model)


def _scaled(model: PyomoModel) -> PyomoModel:
    model.scaling_factor = pyo.Suffix(doc="One over each variable's unit, for the solver.")
    model.scaling_factor.update((variable, 1 / _UNIT) for variable in model.component_data_objects(pyo.Var))
    return model


def _model_over(flows: Flows) -> PyomoModel:
    model = pyo.ConcreteModel("horizon")
    model.flows = flows
    model.arcs = pyo.Set(initialize=list(flows.costs), dimen=3)
    model.nodes = pyo.Set(initialize=list(flows.leaving), dimen=2)
    return model
