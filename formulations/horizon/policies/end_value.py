"""`end_value = "stationary"`: what a machine is worth after the last period, to an owner who goes on for ever.

From then on the last period's prices, costs and offers hold, and no limit does. With V the cost of that future from a
state, or its bias where nothing is discounted, and Q its cost for an owner who must first buy a machine:

    worth(state) = Q - V(state)

So a machine is worth at least its resale value, if it may be sold.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...errors import KeyFault
from ..accounts.standing import Standing
from ..equipment.columns import MachineModel
from ..equipment.memory import ATTRIBUTES, Memory, depends_on_purchase_date, memory_for
from ..machines import Machines
from ..network import as_tuples
from ..states.reachable import State, states_of
from .working_age import solve_endless


@dataclass(frozen=True, eq=False)
class EndValues:
    memory: Memory
    rows: Mapping[tuple[int, ...], int]
    """By state, with its grade last."""
    worth: Floats
    """By row and machine. The last row, of NaN, is for states in which no allowed plan ends."""

    def part(self, positions: slice | Ints) -> "EndValues":
        return replace(self, worth=self.worth[:, positions]) if self.worth.shape[1] > 1 else self

    def of(self, attributes: Mapping[str, Ints]) -> Floats:
        """By state and machine, and 0 where there is none. The ledger would notice a plan that ended there."""
        return np.nan_to_num(self.worth[self._rows(Standing(*(attributes.get(name, 0) for name in ATTRIBUTES)))])

    def at(self, standing: Standing) -> Floats:
        """Each machine's own."""
        return self.worth[self._rows(standing), np.arange(self.worth.shape[1])]

    def _rows(self, standing: Standing) -> list[int]:
        counted = standing._replace(
            calendar_age=np.minimum(standing.calendar_age, self.memory.calendar_age),
            overhauls=np.minimum(standing.overhauls, self.memory.overhauls),
        )
        states = zip(*(each.tolist() for each in np.broadcast_arrays(*counted)), strict=True)
        return [self.rows.get(state, -1) for state in states]


def end_values_of(machines: Machines) -> EndValues:
    # One machine's policy table looks at every age, and so past those that a plan can reach.
    states = states_of(machines, (int(machines.initial_age[0]) + machines.periods) * (machines.count == 1))
    every, aged = as_tuples(states.attributes), states.ageing.to
    oldest = max(int(model.max_age.max()) for model in machines.models)
    ends = sorted({every[state] for state in aged[aged < states.size].tolist() if every[state][1] <= oldest})
    future, starts = _future_of(machines, ends)
    figures = np.array([np.zeros(machines.count), *future.columns()])
    _, examples, kinds = np.unique(figures, axis=1, return_index=True, return_inverse=True)
    worth = np.array([[*_worth(future.part(np.array([each])), starts), np.nan] for each in examples.tolist()]).T
    graded = [(*state, grade) for state in ends for grade in range(max(len(machines.grades), 1))]
    rows = {state: row for row, state in enumerate(graded)}
    return EndValues(machines.memory, rows, worth[:, kinds.ravel()] if len(examples) > 1 else worth)


def _future_of(machines: Machines, ends: list[State]) -> tuple[Machines, list[State]]:
    """The endless case that follows, and those states as it knows them.

    Where it matters when a machine was bought, each period's purchase lives on as a model of its own.
    """
    last = machines.periods - 1
    future, starts, vintages = machines.during(last, last), [], dict[tuple[int, int], int]()

    def as_bought_in(period: int, place: int) -> MachineModel:
        model, prices = future.models[place], machines.models[place].price
        level = np.ones(1) if model.usage is None else model.usage
        if model.improvement is not None:
            level = level * (1 - model.improvement) ** (machines.first_period + period)
        return replace(
            model, price=prices[[min(period, len(prices) - 1)]], usage=level, improvement=None, quantities={}
        )

    for place, age, calendar_age, overhauls in ends:
        if depends_on_purchase_date(model := machines.models[place]):
            period = machines.periods - (calendar_age - model.age_when_bought)
            place = vintages.setdefault((period, place), len(machines.models) + len(vintages))
        starts.append((place, age, calendar_age, overhauls))
    models = tuple(as_bought_in(*each) for each in [*((last, place) for place in range(len(future.models))), *vintages])
    caps = memory_for(models, was_overhauled=machines.initial_calendar_age is not None)
    starts = [(place, age, min(calendar_age, caps.calendar_age), count) for place, age, calendar_age, count in starts]
    fresh: dict[str, Any] = {"initial_calendar_age": None, "initial_overhauls": None, "forbidden": ()}
    youngest = np.array([models[0].age_when_bought])
    return replace(future, models=models, memory=caps, is_endless=True, initial_age=youngest, **fresh), starts


def _worth(future: Machines, ends: list[State]) -> Floats:
    if not ends:
        return np.zeros(0)
    endless = solve_endless(future, starts=ends)
    process, solved = endless.process, endless.solved
    wanted = process.network.numbers_of(ends)
    if solved is None or not process.is_live[wanted].all():
        raise KeyFault("end_value", "no policy keeps the rules for ever, from every state in which a plan may end")
    outlooks = process.costs(0) + process.discount * process.expected(solved.values) - solved.gain
    gains, grades = process.expected(solved.gain), process.network.states.get("grade", np.zeros(process.network.size))
    purchases = []
    for position, choice in enumerate(process.network.choices):
        if choice.resale is not None and len(sellers := np.flatnonzero(process.safe[0][position])):
            seller = sellers[grades[sellers].argmin()]
            proceeds = np.broadcast_to(
                (choice.resale - (0 if choice.tax is None else choice.tax))[0, :, 0], process.network.size
            )
            purchases.append((gains[position, seller], outlooks[position, seller] + proceeds[seller]))
    if not purchases:
        raise KeyFault("end_value", "no machine may be replaced, so there is no purchase to measure its worth against")
    gain = min(purchases)[0]
    if np.abs(solved.gain[wanted] - gain).max() > 1e-9 * abs(gain):
        cause = "a machine that is kept for ever would beat any successor, without limit"
        raise KeyFault("end_value", f"{cause}. Give a discount_rate, or rules.max_calendar_age")
    return min(cost for own, cost in purchases if own - gain <= 1e-9 * abs(gain)) - solved.values[wanted]
