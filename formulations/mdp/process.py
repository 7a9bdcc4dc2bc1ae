"""One machine's network as a Markov decision process: each choice's cost, and the chances of the state after it.

Arrays are indexed [choice, state]. A cost covers the action and the period of running that follows it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..equipment.equipment_model import NO_LIMIT
from ..equipment.machines import Machines
from ..equipment.planning import Planning
from ..equipment.state import capped_label
from ..equipment.state_caps import age_of_last_change
from ..network.diagnosis import explain_blocked_actions
from ..network.network import Network, in_period
from .policy_rows import Row, action_fields, names_of, state_text

Shares = list[Floats]
"""A policy, period by period: how often each choice is taken in each state."""


@dataclass(frozen=True)
class Process:
    network: Network
    start: Floats
    """The chance of each state."""

    @property
    def discount(self) -> float:
        return float(self.network.discount[0])

    @property
    def final_cost(self) -> Floats:
        return np.broadcast_to(self.network.final_cost[:, 0], self.network.size)

    @cached_property
    def successors(self) -> Ints:
        """The next state, before chance picks its grade. One past the last state where there is none."""
        return self.network.ageing.to[np.array([choice.move.to for choice in self.network.actions])]

    @cached_property
    def moves(self) -> Any:
        """Sparse, with a row for each choice and state, and a column for each next state."""
        from scipy import sparse  # It is slow to load, and the end values of a plan do without it.

        network, grades = self.network, self.network.grade_count
        following = self.successors.reshape(-1, 1)
        certain = np.ones((network.size, 1))
        chances = np.concatenate(
            [certain if each.probabilities is None else each.probabilities for each in network.actions]
        )
        rows, grade = np.nonzero(chances * (following < network.size))
        columns = following[rows, 0] // grades * grades + grade
        return sparse.csr_array((chances[rows, grade], (rows, columns)), shape=(len(following), network.size))

    def costs(self, period: int) -> Floats:
        """Infinite where the choice is barred."""
        network = self.network
        running = np.where(network.ageing.to < network.size, in_period(network.running_cost, period)[:, 0], np.inf)
        return np.array([each.cost(period)[:, 0] + running[each.move.to] for each in network.actions])

    def expected(self, values: Floats) -> Floats:
        """Of the next state, after each choice. The values are by state, or by state and machine."""
        if self.network.grades:
            return (self.moves @ values).reshape(-1, *values.shape)
        return np.concatenate([values, np.zeros_like(values[:1])]).take(self.successors, axis=0)

    def after(self, taken: Any) -> Floats:
        """Where those choices lead, added up."""
        return self.moves.T @ np.ravel(taken).astype(float)

    @cached_property
    def safe(self) -> list[Bools]:
        """By period: the choices that cannot lead, whatever chance does, to a state in which all are barred."""
        safe, is_dead = [], np.zeros(self.network.size)
        while len(safe) < self.network.periods:
            period = self.network.periods - 1 - len(safe)
            is_safe = np.isfinite(self.costs(period)) & (self.expected(is_dead) == 0)
            was_dead, is_dead = is_dead, ~is_safe.any(axis=0) * 1.0
            if not self.network.is_infinite or (was_dead == is_dead).all():
                safe.append(is_safe)
        return safe[::-1]

    @property
    def is_live(self) -> Any:
        """By state: whether some policy keeps the rules from there, in the first period."""
        return self.safe[0].any(axis=0)

    @property
    def has_policy(self) -> bool:
        return bool(self.is_live[self.start > 0].all())

    def reached(self, open_choices: list[Any]) -> Iterator[Bools]:
        """By period: the states that can turn up, if only those choices are taken."""
        states = self.spread(self.start > 0, open_choices[0]) if self.network.is_infinite else self.start > 0
        for taken in open_choices:
            yield states
            states = self.after(states & (taken > 0)) > 0

    def spread(self, states: Bools, taken: Any) -> Bools:
        """With no end: those states, and all that those choices can lead to from them."""
        while (new := (self.after(states & (taken > 0)) > 0) & ~states).any():
            states = states | new
        return states

    def leading_to(self, states: Bools, taken: Any) -> Bools:
        """With no end: those states, and all from which those choices can lead to them."""
        while (new := ((self.expected(states * 1.0) * taken) > 0).any(axis=0) & ~states).any():
            states = states | new
        return states

    def dead_end(self, case: Planning) -> str:
        """For a process with no policy: a state that it cannot keep clear of, and what bars each action there."""
        network, states, period = self.network, self.start > 0, 0
        while True:
            stage = 0 if network.is_infinite else period
            states = states & ~self.safe[stage].any(axis=0)
            is_open = np.isfinite(self.costs(stage))
            if len(stuck := np.flatnonzero(states & ~is_open.any(axis=0))):
                state, causes = (
                    state_text(network.describe(stuck[0])),
                    explain_blocked_actions(network, stage, [stuck[0]]),
                )
                return f"in {case.period_name(period)} the machine may have {state}; {causes}"
            states, period = self.after(states & is_open) > 0, period + 1


def process_of(machines: Machines, network: Network) -> Process:
    start, condition = np.zeros(network.size), machines.models[0].condition
    chances = np.ones(1) if condition is None else condition.initial_probabilities
    start[network.start[0] : network.start[0] + len(chances)] = chances
    return Process(network, start)


def rows_of(machines: Machines, process: Process, shares: Shares, covered: Sequence[Bools]) -> list[Row]:
    """A policy's rows, for the states that are `covered` in each period."""
    network, models, rows = process.network, names_of(machines)["model"], []
    stops_ageing = [
        (age_of_last_change(each) or NO_LIMIT) <= machines.state_caps.age < NO_LIMIT for each in machines.models
    ]

    @cache
    def conditions(state: int) -> Row:
        own, place = network.describe(state), int(network.states.model[state]) if len(models) > 1 else 0
        if stops_ageing[place]:
            own["age"] = capped_label(own["age"], machines.state_caps.age)
        return own | ({"model": models[place]} if "model" in own else {})

    for period, (own, is_covered) in enumerate(zip(shares, covered, strict=True)):
        for state, position in np.argwhere((own * is_covered).T).tolist():
            action = action_fields(machines, network.actions[position].name, float(own[position, state]))
            rows.append(({} if machines.is_infinite else {"period": period}) | conditions(state) | action)
    return rows
