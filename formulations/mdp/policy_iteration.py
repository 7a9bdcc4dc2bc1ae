"""Policy iteration (Howard): evaluate the policy, let each state take a better choice, and repeat until none can.

    discounted    V(s) = min over c of  cost(s, c) + discount * sum P(s' | s, c) V(s')
    average       g(s) = min over c of  sum P(s' | s, c) g(s'),    and among the choices that attain it
                  g(s) + h(s) = min of  cost(s, c) + sum P(s' | s, c) h(s')

The average cost g may differ by state, since a policy can run in several separate cycles. The bias h settles the
choices on the way into a cycle, such as when to sell the machine in place, to which the average is blind.

A whole batch is solved at once. Its machines all have a discount rate or all have none; with grades there is only one.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .paths import Paths
from .process import Process
from .recursion import first_of

# A gain below this share of the values is rounding.
NOISE = 1e-12


@dataclass(frozen=True)
class Stationary:
    """Optimal policies. Arrays have shape (states, machines), and mean nothing in a state that has no policy."""

    process: Process
    is_safe: Bools
    """By choice, state and machine: whether the rules can be kept for ever after it."""
    chosen: Ints
    """The position of the first best choice."""
    values: Floats
    """V, or the bias."""
    gain: Floats
    """0 under discounting."""

    @property
    def is_live(self) -> Bools:
        """Whether some policy keeps the rules for ever from there."""
        return np.asarray(self.is_safe.any(axis=0))

    @property
    def shares(self) -> Floats:
        """The first machine's policy: how often each choice is taken in each state."""
        return first_of(np.arange(len(self.is_safe))[:, np.newaxis] == self.chosen[:, 0])

    @property
    def cost(self) -> float:
        """The first machine's present or average cost, from its start."""
        return float(self.process.start @ (self.values if self.process.discount < 1 else self.gain)[:, 0])

    def leading_to(self, states: Bools) -> Bools:
        """Return those states, and all from which the policy can lead to them."""
        if not states.any():
            return states
        if self.process.network.grades:
            return self.process.leading_to(states[:, 0], self.shares)[:, np.newaxis]
        return _paths(self.process, self.chosen, self.is_live).leading_to(states)


def iterate(process: Process) -> Stationary:
    """Return the optimal stationary policy of each machine of an infinite-horizon process."""
    costs = _costs_of_safe_choices(process)
    chosen = _first(costs == costs.min(axis=0))
    solved = Stationary(process, np.isfinite(costs), chosen.copy(), np.zeros(chosen.shape), np.zeros(chosen.shape))
    unsolved, tried = np.arange(process.network.machines), set()
    discount = np.broadcast_to(process.network.discount, len(unsolved))
    while len(unsolved):
        paid = _of_chosen(costs, chosen)
        gain, values = _evaluate(process, chosen, paid, discount)
        outlooks, loses_gain = costs + discount * process.expected(values), np.zeros(chosen.shape, dtype=bool)
        if process.discount == 1:
            gains = np.where(np.isfinite(costs), process.expected(gain), np.inf)
            keeps_gain = gains <= gains.min(axis=0) + NOISE * np.abs(gain).max(axis=0)
            outlooks, loses_gain = np.where(keeps_gain, outlooks, np.inf), ~_of_chosen(keeps_gain, chosen)
        least = outlooks.min(axis=0)
        is_best = outlooks <= least + NOISE * (np.abs(values) + np.abs(gain) + np.abs(paid))
        # The average comes first: while any state can lower it, no other changes.
        changes = np.where(loses_gain.any(axis=0), loses_gain, ~_of_chosen(is_best, chosen))
        # Rounding can lead back to an earlier policy, which is then as good as any.
        goes_on = changes.any(axis=0) & ((key := hash(chosen.tobytes())) not in tried)
        tried.add(key)
        chosen = np.where(changes, _first(outlooks == least), chosen)
        if not goes_on.all():
            done = unsolved[~goes_on]
            solved.chosen[:, done] = _first(is_best[..., ~goes_on])
            solved.values[:, done], solved.gain[:, done] = values[:, ~goes_on], gain[:, ~goes_on]
            unsolved, discount, chosen, costs = (
                each.compress(goes_on, axis=-1) for each in (unsolved, discount, chosen, costs)
            )
    return solved


def _costs_of_safe_choices(process: Process) -> Floats:
    """Return costs by choice, state and machine: infinite where a choice is barred, or may lead to where all are."""
    network = process.network
    running = np.where((network.ageing.to < network.size)[:, np.newaxis], network.running_cost[0], np.inf)
    costs = np.empty((len(network.actions), network.size, network.machines))
    for own, choice in zip(costs, network.actions, strict=True):
        own[:] = choice.cost(0) + running[choice.move.to]
    is_dead = np.zeros(costs.shape[1:], dtype=bool)
    while (newly_dead := np.isinf(costs).all(axis=0) & ~is_dead).any():
        costs[process.expected(newly_dead * 1.0) > 0] = np.inf
        is_dead |= newly_dead
    return costs


def _evaluate(process: Process, chosen: Ints, paid: Floats, discount: Floats) -> tuple[Floats, Floats]:
    """Return a policy's gain and values, which are 0 in the states where what it pays is infinite."""
    is_live, gain, values = np.isfinite(paid), np.zeros(paid.shape), np.zeros(paid.shape)
    if not process.network.grades:
        paths, paid = _paths(process, chosen, is_live), np.where(is_live, paid, 0.0)
        return (gain, paths.present_cost(paid, discount)) if process.discount < 1 else paths.gain_and_bias(paid)
    if len(live := np.flatnonzero(is_live)):
        from .chains import Chain, solver_of

        chances = process.moves[chosen[live, 0] * len(chosen) + live][:, live]
        if process.discount < 1:
            values[live, 0] = solver_of(chances, process.discount).solve(paid[live, 0])
        else:
            gain[live, 0], values[live, 0] = Chain(chances).gain_and_bias(paid[live, 0])
    return gain, values


def _paths(process: Process, chosen: Ints, is_live: Bools) -> Paths:
    states = np.arange(len(chosen))[:, np.newaxis]
    return Paths(np.where(is_live, process.successors.take(chosen * len(states) + states), states))


def _of_chosen(by_choice: np.ndarray, chosen: Ints) -> np.ndarray:
    return by_choice.take(chosen * chosen.size + np.arange(chosen.size).reshape(chosen.shape))


def _first(by_choice: Bools) -> Ints:
    """Return `argmax(axis=0)` of an array that is true for some choice, several times faster than NumPy does."""
    first, is_later = np.zeros(by_choice.shape[1:], dtype=np.uint8), np.ones(by_choice.shape[1:], dtype=bool)
    for each in by_choice[:-1]:
        is_later &= ~each
        first += is_later
    return first.astype(int)
