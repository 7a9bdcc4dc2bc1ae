"""What machines are worth after the last period, by state. `mdp/terminal_values.py` computes it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .state import MachineState
from .state_caps import StateCaps


@dataclass(frozen=True, eq=False)
class TerminalValues:
    state_caps: StateCaps
    rows: Mapping[tuple[int, ...], int]
    """By state, with its grade last."""
    worth: Floats
    """By row and type of machine. NaN where no plan can end, as in all of the last row."""
    types: Ints
    """By machine, or one for all."""
    has_infeasible_states: bool
    """Whether any worth is minus infinity."""

    def part(self, positions: slice | Ints) -> "TerminalValues":
        return replace(self, types=self.types[positions]) if len(self.types) > 1 else self

    def of(self, attributes: MachineState) -> Floats:
        """By state and machine, and 0 where no plan can or may end. The ledger would notice one that did."""
        return np.nan_to_num(self._in_states(attributes), copy=False, neginf=0.0)

    def barred(self, attributes: MachineState) -> Bools:
        """By state and machine: whether a plan may not end there."""
        return np.isneginf(self._in_states(attributes))

    def at(self, state: MachineState) -> Floats:
        """Each machine's own."""
        return self.worth[self._rows(state), self.types]

    def _in_states(self, attributes: MachineState) -> Floats:
        rows = self._rows(attributes)
        return self.worth[np.ix_(rows, self.types)]

    def _rows(self, state: MachineState) -> Ints:
        counted = state._replace(
            calendar_age=np.minimum(state.calendar_age, self.state_caps.calendar_age),
            overhauls=np.minimum(state.overhauls, self.state_caps.overhauls),
        )
        columns = np.broadcast_arrays(*counted)
        # A fleet's machines share few states, so each is looked up once.
        from_zero = [each - each.min(initial=0) for each in columns]
        keys = np.ravel_multi_index(from_zero, [each.max(initial=0) + 1 for each in from_zero])
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        states = zip(*(each.flat[firsts].tolist() for each in columns), strict=True)
        return np.array([self.rows.get(state, -1) for state in states], dtype=int)[inverse].reshape(keys.shape)
