"""Policy iteration (Howard, 1960): evaluate the policy, improve it in every state, and repeat until nothing changes.

    discounted    V(s) = min over a of  cost(s, a) + discount * sum P(s' | s, a) V(s')
    average       g(s) = min over a of  sum P(s' | s, a) g(s'),    and among the actions that attain it
                  g(s) + h(s) = min of  cost(s, a) + sum P(s' | s, a) h(s')

These are the multichain equations (Puterman, 1994, chapter 9): the gain g, which is the average cost, may differ by
state, since a policy can have several recurrent classes. The bias h settles the actions in transient states, such as
when to sell the machine in place, which do not affect the gain.

A whole batch is solved at once. Its machines all have a discount rate or all have none; with grades there is only one.
Arrays have shape (states, machines) unless stated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import KeyFault
from ..equipment.limits import Limit
from ..equipment.machines import Machines
from ..network.builder import build_network
from ..network.diagnosis import first_missing_input
from .age_cap import stops_ageing, with_age_caps
from .paths import DeterministicChains
from .process import DecisionProcess

# Below these shares of the values, an improvement of the policy and an effect of the age cap are rounding.
_NO_IMPROVEMENT, _NO_EFFECT = 1e-12, 1e-10


@dataclass(frozen=True, eq=False)
class OptimalPolicies:
    """Each machine's optimal stationary policy under an age cap. Entries mean nothing in a state that is infeasible."""

    process: DecisionProcess
    is_safe: Bools
    """Whether the rules can be kept for ever after an action, shape (actions, states, machines)."""
    chosen: Ints
    """The position of the first optimal action."""
    values: Floats
    """The present cost V, or else the bias h."""
    gain: Floats
    """The average cost g. It is 0 under discounting."""

    @property
    def is_feasible(self) -> Bools:
        """Whether some policy keeps the rules for ever from a state."""
        return np.asarray(self.is_safe.any(axis=0))

    @property
    def policy(self) -> Bools:
        """The first machine's policy, shape (actions, states)."""
        return np.arange(len(self.is_safe))[:, np.newaxis] == self.chosen[:, 0]

    @property
    def cost(self) -> float:
        """The first machine's present or average cost from its start."""
        if self.process.discount == 1:
            return float(self.process.start @ self.gain[:, 0])
        return float(self.process.start @ self.values[:, 0] + self.process.network.upfront_cost[0])

    @cached_property
    def is_exact(self) -> Bools:
        """Whether a state's value and action are those that it has without the age cap."""
        is_understated, hides_better = self._affected_by_cap
        return ~self._leading_to(is_understated) & ~hides_better.any(axis=0)

    def cap_too_low(self, is_needed: Bools) -> KeyFault:
        """Return the error for an equipment model whose age cap keeps some of those states from being exact."""
        machines, models = self.process.machines, self.process.network.states.model
        is_affected = np.logical_or(*self._affected_by_cap)

        def matters(model: int) -> bool:
            return bool((self._leading_to(is_affected & (models == model)[:, np.newaxis]) & is_needed).any())

        model = machines.models[max(np.unique(models[is_affected.any(axis=1)]).tolist(), key=matters)]
        cause = f"missing: it may pay to run a machine past age {machines.state_caps.age:,}, so give a last age"
        return KeyFault(f"{model.prefix}rules.max_age", cause)

    def _leading_to(self, states: Bools) -> Bools:
        """Mark those states, and all from which the policy can lead to them."""
        if states.any() and not self.process.network.grades:
            return _chains(self.process, self.chosen, self.is_feasible).leading_to(states)
        while (
            states.any() and (new := (_of_chosen(self.process.expected(states * 1.0), self.chosen) > 0) & ~states).any()
        ):
            states = states | new
        return states

    @cached_property
    def _affected_by_cap(self) -> tuple[Bools, Bools]:
        """The states at the cap in which it understates the policy's cost, and in which it hides a better overhaul.

        The second would mean that the truncated optimum is not even a lower bound.
        """
        machines, network = self.process.machines, self.process.network
        cap, ages, models, is_ageless = (
            machines.state_caps.age,
            network.states.age,
            network.states.model,
            stops_ageing(machines),
        )
        is_understated, hides_better = np.zeros((2, *self.values.shape), dtype=bool)
        for state in np.flatnonzero(ages == cap).tolist():
            for position, action in enumerate(network.actions):
                is_safe = self.is_safe[position, state]
                is_taken = is_safe & (self.chosen[state] == position)
                if not action.kind.buys and ages[action.move.to[state]] == cap and not is_ageless[models[state]]:
                    is_understated[state] |= is_taken
                overhaul = machines.models[models[state]].overhauls.get(action.name)
                if overhaul and any(overhaul.rejuvenation) and overhaul.rejuvenation.share < 1 and is_safe.any():
                    extra = self._extra_cost_if_older(position, state)
                    hides_better[state] |= is_safe & (extra.min(axis=0) < 0)
                    is_understated[state] |= is_taken & is_ageless[models[state]] & (extra.max(axis=0) > 0)
        return is_understated, hides_better

    def _extra_cost_if_older(self, position: int, state: int) -> Floats:
        """Return what an overhaul at the cap costs beyond the best action, for each age at which it might end."""
        network, values, gain = self.process.network, self.values, self.gain
        action, states, grades = network.actions[position], network.states, network.grade_count
        youngest = int(action.move.to[state])
        is_alike = [column == column[youngest] for name, column in states._asdict().items() if name != "age"]
        running = np.flatnonzero(np.all([states.age >= states.age[youngest], *is_alike], axis=0))
        next_states = network.ageing.to[running, np.newaxis] // grades * grades + np.arange(grades)
        by_grade = np.ones(1) if action.probabilities is None else action.probabilities[state]
        cost = np.broadcast_to(action.cost(0), values.shape)[state] + network.running_cost[0, running]
        in_value = cost + network.discount * (by_grade @ values[next_states]) - values[state] - gain[state]
        in_gain = by_grade @ gain[next_states] - gain[state]
        rounding = _NO_EFFECT * (np.abs(values[state]) + np.abs(gain[state]) + np.abs(cost))
        extra = np.where(np.abs(in_gain) > rounding, in_gain, in_value)
        return np.where(np.abs(extra) > rounding, extra, 0.0)


def solve_infinite_horizon(machines: Machines, limits: Sequence[Limit] = ()) -> OptimalPolicies:
    """Solve one machine, doubling its age cap until that is exact from the start.

    Raise KeyFault if the case must name a last age or give longer lists.
    """
    candidates = list(with_age_caps(machines))
    while True:
        capped = candidates.pop(0)
        if missing := first_missing_input(network := build_network(capped, limits)):
            raise missing[1]
        solved = iterate_policies(process := DecisionProcess(capped, network))
        is_start = process.start[:, np.newaxis] > 0
        if solved.is_exact[is_start].all() or not process.is_feasible:
            return solved
        if not candidates:
            raise solved.cap_too_low(is_start)


def iterate_policies(process: DecisionProcess) -> OptimalPolicies:
    """Return the optimal stationary policy of each machine of an infinite-horizon process."""
    costs = _costs_of_safe_actions(process)
    chosen = _first(costs == costs.min(axis=0))
    solved = OptimalPolicies(process, np.isfinite(costs), chosen.copy(), np.zeros(chosen.shape), np.zeros(chosen.shape))
    unsolved, tried = np.arange(process.network.machines), set()
    discount = np.broadcast_to(process.network.discount, len(unsolved))
    while len(unsolved):
        paid = _of_chosen(costs, chosen)
        gain, values = _evaluate(process, chosen, paid, discount)
        action_values, loses_gain = costs + discount * process.expected(values), np.zeros(chosen.shape, dtype=bool)
        if process.discount == 1:
            gains = np.where(np.isfinite(costs), process.expected(gain), np.inf)
            keeps_gain = gains <= gains.min(axis=0) + _NO_IMPROVEMENT * np.abs(gain).max(axis=0)
            action_values, loses_gain = np.where(keeps_gain, action_values, np.inf), ~_of_chosen(keeps_gain, chosen)
        least = action_values.min(axis=0)
        is_best = action_values <= least + _NO_IMPROVEMENT * (np.abs(values) + np.abs(gain) + np.abs(paid))
        # The gain comes first: while any state can lower it, no other changes.
        changes = np.where(loses_gain.any(axis=0), loses_gain, ~_of_chosen(is_best, chosen))
        # Rounding can lead back to an earlier policy, which is then as good as any.
        key = hash(chosen.tobytes())
        goes_on = changes.any(axis=0) & (key not in tried)
        tried.add(key)
        chosen = np.where(changes, _first(action_values == least), chosen)
        if not goes_on.all():
            done = unsolved[~goes_on]
            solved.chosen[:, done] = _first(is_best[..., ~goes_on])
            solved.values[:, done], solved.gain[:, done] = values[:, ~goes_on], gain[:, ~goes_on]
            unsolved, discount = unsolved[goes_on], discount[goes_on]
            chosen, costs = chosen.compress(goes_on, axis=-1), costs.compress(goes_on, axis=-1)
    return solved


def _costs_of_safe_actions(process: DecisionProcess) -> Floats:
    """Return costs of shape (actions, states, machines), infinite where an action is infeasible or risks a dead end."""
    network = process.network
    running = np.where((network.ageing.to < network.size)[:, np.newaxis], network.running_cost[0], np.inf)
    costs = np.empty((len(network.actions), network.size, network.machines))
    for position, action in enumerate(network.actions):
        costs[position] = action.cost(0) + running[action.move.to]
    is_dead_end = np.zeros(costs.shape[1:], dtype=bool)
    while (new := np.isinf(costs).all(axis=0) & ~is_dead_end).any():
        costs[process.expected(new * 1.0) > 0] = np.inf
        is_dead_end |= new
    return costs


def _evaluate(process: DecisionProcess, chosen: Ints, paid: Floats, discount: Floats) -> tuple[Floats, Floats]:
    """Return a policy's gain and values, which are 0 in the states where what it pays is infinite."""
    is_feasible, gain, values = np.isfinite(paid), np.zeros(paid.shape), np.zeros(paid.shape)
    if not process.network.grades:
        chains, paid = _chains(process, chosen, is_feasible), np.where(is_feasible, paid, 0.0)
        return (gain, chains.present_cost(paid, discount)) if process.discount < 1 else chains.gain_and_bias(paid)
    if len(states := np.flatnonzero(is_feasible)):
        from .chains import MarkovChain, factorise

        transitions = process.transitions[chosen[states, 0] * len(chosen) + states][:, states]
        if process.discount < 1:
            values[states, 0] = factorise(transitions, process.discount).solve(paid[states, 0])
        else:
            gain[states, 0], values[states, 0] = MarkovChain(transitions).gain_and_bias(paid[states, 0])
    return gain, values


def _chains(process: DecisionProcess, chosen: Ints, is_feasible: Bools) -> DeterministicChains:
    states = np.arange(len(chosen))[:, np.newaxis]
    return DeterministicChains(np.where(is_feasible, process.successors.take(chosen * len(states) + states), states))


def _of_chosen(by_action: np.ndarray, chosen: Ints) -> np.ndarray:
    """Pick the chosen actions' entries from an array of shape (actions, states, machines)."""
    return by_action.take(chosen * chosen.size + np.arange(chosen.size).reshape(chosen.shape))


def _first(by_action: Bools) -> Ints:
    """Return `argmax(axis=0)` of an array that is true for some action, several times faster than NumPy does."""
    first, is_later = np.zeros(by_action.shape[1:], dtype=np.uint8), np.ones(by_action.shape[1:], dtype=bool)
    for each in by_action[:-1]:
        is_later &= ~each
        first += is_later
    return first.astype(int)
