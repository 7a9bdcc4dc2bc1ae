"""A network's reachable arcs, machine by machine, as the plain Python that a Pyomo model is written from."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..equipment.actions import LETTERS
from ..equipment.limits import Resource
from .network import Network, entry, in_period
from .resources import use_by_action


class Arc(NamedTuple):
    period: int
    state: int
    choice: str


@dataclass(frozen=True)
class ArcData:
    kind: str
    code: int
    age: int
    next_state: int
    capital: float
    present_cost: float


@dataclass(frozen=True)
class Graph:
    """One machine's part of a network."""

    arcs: Mapping[Arc, ArcData]
    source: tuple[int, int]
    last_period: int
    upfront_cost: float
    machine: int
    measured: Callable[[Resource], Mapping[str, Any]]
    """A measure on each of the whole network's choices."""
    joining_price: float = 0.0
    """The capital that buys the machine in its first period."""

    def __deepcopy__(self, memo: Any) -> "Graph":
        return self  # It never changes, so a model's clone shares it.

    @cached_property
    def of_kind(self) -> Mapping[tuple[int, str], list[Arc]]:
        """By period and kind."""
        arcs = defaultdict(list)
        for arc, data in self.arcs.items():
            arcs[arc.period, data.kind].append(arc)
        return arcs

    def amounts(self, measure: Resource, period: int) -> Iterator[tuple[Arc, float]]:
        """The period's arcs on which the measure counts, and for how much."""
        by_choice = self.measured(measure)
        for arc in (arc for kind in LETTERS for arc in self.of_kind[period, kind] if by_choice[arc.choice] is not None):
            if amount := entry(by_choice[arc.choice], period - self.source[0], arc.state, self.machine):
                yield arc, amount


@dataclass(frozen=True)
class _Measured:
    network: Network
    known: dict[Resource, Mapping[str, Any]]

    def __call__(self, measure: Resource) -> Mapping[str, Any]:
        if measure not in self.known:
            self.known[measure] = {
                choice.name: use_by_action(measure, self.network, choice) for choice in self.network.actions
            }
        return self.known[measure]


def graphs_of(network: Network, first_period: int = 0) -> list[Graph]:
    """One for each machine. `first_period` is when they join the plan."""
    arcs: list[dict[Arc, ArcData]] = [{} for _ in range(network.machines)]
    shape = (network.size, network.machines)
    discount = np.broadcast_to(network.discount, network.machines)
    for stage in network.walk():
        period = first_period + stage.period
        for choice, taken in zip(network.actions, stage.taken, strict=True):
            states, machines = np.nonzero(taken)
            running = choice.move.to[states]
            following = network.ageing.to[running]
            cost = np.broadcast_to(choice.cost(stage.period), shape)[states, machines]
            cost += np.broadcast_to(in_period(network.running_cost, stage.period), shape)[running, machines]
            if stage.period == network.periods - 1:
                cost += discount[machines] * np.broadcast_to(network.final_cost, shape)[following, machines]
            cost *= discount[machines] ** period
            columns = (machines, states, network.ages[states], following, cost)
            for machine, state, age, next_state, present_cost in zip(*(each.tolist() for each in columns), strict=True):
                capital = 0.0 if choice.capital is None else entry(choice.capital, stage.period, state, machine)
                arcs[machine][Arc(period, state, choice.name)] = ArcData(
                    choice.kind.letter,
                    choice.code,
                    age,
                    next_state,
                    network.nominal(capital, stage.period),
                    present_cost,
                )
    starts = np.broadcast_to(network.start, network.machines).tolist()
    upfront = np.broadcast_to(network.upfront_cost * discount**first_period, network.machines).tolist()
    last_period, measured = first_period + network.periods - 1, _Measured(network, {})
    price = 0.0 if network.joining_price is None else network.nominal(network.joining_price, 0)
    prices = np.broadcast_to(price, network.machines).tolist()
    return [
        Graph(arcs[at], (first_period, starts[at]), last_period, upfront[at], at, measured, prices[at])
        for at in range(network.machines)
    ]
