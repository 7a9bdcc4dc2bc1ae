"""Policy evaluation without condition grades, for a batch of machines at once.

Under such a policy each state has one successor, so its future is a path into a cycle. Sums along all paths are found
by pointer jumping (Wyllie, 1979): each pass doubles the periods that they cover. Arrays have shape (states, machines).
"""

import numpy as np

from ..core.arrays import Bools, Floats, Ints

# A discount factor below this is lost in the rounding of the sum.
_NEGLIGIBLE = 1e-18


class DeterministicChains:
    def __init__(self, successors: Ints) -> None:
        states, machines = successors.shape
        self._next = successors * machines + np.arange(machines)
        """Each state's successor, as a position in the flattened array."""
        self._passes_to_cycle = states.bit_length()

    def present_cost(self, costs: Floats, discount: Floats) -> Floats:
        """Return the discounted cost of all periods, from each state. Every discount factor must be below 1."""
        total, jump = costs.copy(), self._next
        while discount.max() > _NEGLIGIBLE:
            total += discount * total.take(jump)
            jump, discount = jump.take(jump), discount * discount
        return total

    def gain_and_bias(self, costs: Floats) -> tuple[Floats, Floats]:
        """Return the average cost of a period from each state, and how much all periods together cost beyond that."""
        position = np.arange(costs.size).reshape(costs.shape)
        lowest, in_cycle = position, self._next
        for _ in range(self._passes_to_cycle):
            lowest, in_cycle = np.minimum(lowest, lowest.take(in_cycle)), in_cycle.take(in_cycle)
        # Each cycle's lowest state is its anchor, at which the paths are cut.
        anchor = lowest.take(in_cycle)
        is_anchor = anchor == position
        total, length = np.where(is_anchor, 0.0, costs), ~is_anchor * 1.0
        jump = np.where(is_anchor, position, self._next)
        while (jump != anchor).any():
            total, length, jump = total + total.take(jump), length + length.take(jump), jump.take(jump)
        cycle_length = 1 + length.take(self._next)
        gain = ((costs + total.take(self._next)) / cycle_length).take(anchor)
        relative, is_in_cycle = total - gain * length, np.zeros(costs.shape, dtype=bool)
        is_in_cycle.put(in_cycle, True)
        sums = np.bincount(anchor[is_in_cycle], relative[is_in_cycle], costs.size).reshape(costs.shape)
        return gain, relative - (sums / cycle_length).take(anchor)

    def leading_to(self, states: Bools) -> Bools:
        """Return those states, and all whose paths pass through one of them."""
        jump = self._next
        for _ in range(self._passes_to_cycle):
            states, jump = states | states.take(jump), jump.take(jump)
        return states
