"""Terminal values: what a machine in each state is worth after the last period to an owner who carries on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .state import MachineState
from .state_caps import StateCaps


@dataclass(frozen=True, eq=False)
class TerminalValues:
    """A lookup table of terminal values for a batch. `mdp/terminal_values.py` computes it."""

    state_caps: StateCaps
    rows: Mapping[MachineState[int], int]
    """The row of `values` for each state. Any other state gets the last row, which is all NaN."""
    values: Floats
    """Shape (rows, machine types). It is NaN where no plan can end, and minus infinity where none may."""
    types: Ints
    """Each machine's column of `values`, shape (machines,), or (1,) if all share one."""
    has_infeasible_states: bool
    """Whether any value is minus infinity."""

    def part(self, positions: slice | Ints) -> "TerminalValues":
        return replace(self, types=self.types[positions]) if len(self.types) > 1 else self

    def in_states(self, states: MachineState[Ints]) -> Floats:
        """Return the values, shape (states, machines), with 0 where no plan can or may end."""
        return np.nan_to_num(self._lookup(states), copy=False, neginf=0.0)

    def is_infeasible(self, states: MachineState[Ints]) -> Bools:
        """Mark the states in which a plan may not end, shape (states, machines)."""
        return np.isneginf(self._lookup(states))

    def at(self, state: MachineState) -> Floats:
        """Return each machine's value in its entry of `state`, whose last axis runs over the machines."""
        return self.values[self._rows(state), self.types]

    def _lookup(self, states: MachineState[Ints]) -> Floats:
        return self.values[np.ix_(self._rows(states), self.types)]

    def _rows(self, state: MachineState) -> Ints:
        columns = np.broadcast_arrays(*self.state_caps.cap_counts(state))
        # A fleet's machines share few states, so each is looked up once.
        from_zero = [each - each.min(initial=0) for each in columns]
        keys = np.ravel_multi_index(from_zero, [each.max(initial=0) + 1 for each in from_zero])
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        states = MachineState._make(each.flat[firsts] for each in columns).split()
        return np.array([self.rows.get(state, -1) for state in states], dtype=int)[inverse].reshape(keys.shape)
