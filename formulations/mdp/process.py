"""A network as a Markov decision process, and backward induction on it (Puterman, 1994, chapter 4).

Arrays have shape (actions, states) unless stated. A cost covers the action and the period of running that follows it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..equipment.machines import Machines
from ..equipment.planning import Planning
from ..network.diagnosis import explain_blocked_actions
from ..network.network import Network, in_period
from ..network.optimal_plans import TIE
from .policy_rows import Row, rows_of, state_text

if TYPE_CHECKING:
    from scipy import sparse

ActionMasks = Sequence[Bools]
"""Some of the actions in each state, as a mask for each period. A deterministic policy has one action in each."""


@dataclass(frozen=True, eq=False)
class DecisionProcess:
    """The process of a batch's first machine. Only `expected` also serves the others."""

    machines: Machines
    network: Network

    @property
    def discount(self) -> float:
        return float(self.network.discount[0])

    @cached_property
    def start(self) -> Floats:
        """The probability of starting in each state, shape (states,)."""
        start, condition = np.zeros(self.network.size), self.machines.models[0].condition
        by_grade = np.ones(1) if condition is None else condition.initial_probabilities
        start[self.network.start[0] + np.arange(len(by_grade))] = by_grade
        return start

    @cached_property
    def successors(self) -> Ints:
        """The next state before its grade is drawn, or the number of states where there is none."""
        return self.network.ageing.to[np.array([action.move.to for action in self.network.actions])]

    @cached_property
    def transitions(self) -> "sparse.csr_array":
        """The probability of each next state, shape (actions * states, states)."""
        from scipy import sparse  # It is slow to load, and the terminal values of a plan do without it.

        network, grades, successors = self.network, self.network.grade_count, self.successors.reshape(-1, 1)
        certain = np.ones((network.size, 1))
        by_grade = np.vstack(
            [certain if each.probabilities is None else each.probabilities for each in network.actions]
        )
        rows, grade = np.nonzero(by_grade * (successors < network.size))
        columns = successors[rows, 0] // grades * grades + grade
        return sparse.csr_array((by_grade[rows, grade], (rows, columns)), shape=(len(successors), network.size))

    def costs(self, period: int) -> Floats:
        """Return the costs in that period, which are infinite where the action is infeasible."""
        network = self.network
        running = np.where(network.ageing.to < network.size, in_period(network.running_cost, period)[:, 0], np.inf)
        return np.array([each.cost(period)[:, 0] + running[each.move.to] for each in network.actions])

    def expected(self, values: Floats) -> Floats:
        """Return the next state's expected value after each action. `values` has shape (states[, machines])."""
        if self.network.grades:
            return (self.transitions @ values).reshape(-1, *values.shape)
        return np.concatenate([values, np.zeros_like(values[:1])]).take(self.successors, axis=0)

    def after(self, is_taken: Bools) -> Bools:
        """Mark the states to which those actions can lead, shape (states,)."""
        return self.transitions.T @ is_taken.ravel() > 0

    @cached_property
    def safe(self) -> ActionMasks:
        """The feasible actions that cannot lead to a dead end, whatever grades occur."""
        safe, is_dead_end = [], np.zeros(self.network.size, dtype=bool)
        while len(safe) < self.network.periods:
            period = self.network.periods - 1 - len(safe)
            is_safe = np.isfinite(self.costs(period)) & (self.expected(is_dead_end * 1.0) == 0)
            was_dead_end, is_dead_end = is_dead_end, ~is_safe.any(axis=0)
            # The one period of an infinite horizon is repeated until no more dead ends appear.
            if not self.network.is_infinite or (was_dead_end == is_dead_end).all():
                safe.append(is_safe)
        return safe[::-1]

    @property
    def is_feasible(self) -> bool:
        """Whether some policy keeps the rules from the start."""
        return bool(self.safe[0][:, self.start > 0].any(axis=0).all())

    def reachable(self, actions: ActionMasks) -> Iterator[Bools]:
        """Yield each period's mask of those actions, in the states that they can lead to from the start."""
        states = self.start > 0
        while self.network.is_infinite and (new := self.after(states & actions[0]) & ~states).any():
            states = states | new
        for is_taken in actions:
            yield states & is_taken
            states = self.after(states & is_taken)

    def rows(self, policy: ActionMasks) -> list[Row]:
        """Return a deterministic policy as rows, for the states in which it has an action."""
        period, state, action = np.nonzero(np.transpose(policy, (0, 2, 1)))
        codes = np.array([each.code for each in self.network.actions])[action]
        return rows_of(self.machines, period, self.network.states.at(state), codes, np.ones(len(codes)))

    def explain_dead_end(self, case: Planning) -> str:
        """Name a state that an infeasible process cannot avoid, and what rules out each action there."""
        network, states, period = self.network, self.start > 0, 0
        while True:
            stage = 0 if network.is_infinite else period
            states = states & ~self.safe[stage].any(axis=0)
            is_open = np.isfinite(self.costs(stage))
            if stuck := np.flatnonzero(states & ~is_open.any(axis=0))[:1].tolist():
                state, causes = state_text(network.describe(stuck[0])), explain_blocked_actions(network, stage, stuck)
                return f"in {case.period_name(period)} the machine may have {state}; {causes}"
            states, period = self.after(states & is_open), period + 1


def backward_induction(process: DecisionProcess) -> tuple[float, ActionMasks]:
    """Return the least expected cost over a finite horizon, and the first optimal action in each period and state.

    V[N](s) = final_cost(s)
    V[j](s) = min over a of  cost(j, s, a) + discount * sum over s' of P(s' | s, a) * V[j+1](s')
    """
    values, policy = np.broadcast_to(process.network.final_cost[:, 0], process.network.size), []
    for period in reversed(range(process.network.periods)):
        action_values = process.costs(period) + process.discount * process.expected(values)
        values = action_values.min(axis=0)
        policy.append(first_of(action_values <= values + TIE * np.abs(values)))
    is_start = process.start > 0
    return float(process.start[is_start] @ values[is_start] + process.network.upfront_cost[0]), policy[::-1]


def first_of(actions: Bools) -> Bools:
    """Keep only the first of the marked actions in each state."""
    return np.arange(len(actions))[:, np.newaxis] == actions.argmax(axis=0)
