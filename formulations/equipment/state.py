"""The state of a machine: the one record that every method and check indexes by."""

from typing import Any, NamedTuple

import numpy as np


class MachineState(NamedTuple):
    """Arrays of one shape, or numbers that hold for all."""

    model: Any
    age: Any
    calendar_age: Any
    overhauls: Any
    grade: Any = 0

    def at(self, index: Any) -> "MachineState":
        return MachineState(*(each[index] if isinstance(each, np.ndarray) else each for each in self))

    def split(self) -> "list[MachineState]":
        """Return one state of plain integers for each entry of these arrays, which have shape (n,)."""
        columns = (column.tolist() for column in np.broadcast_arrays(*self))
        return list(map(MachineState._make, zip(*columns, strict=True)))

    def older(self) -> "MachineState":
        return self._replace(age=self.age + 1, calendar_age=self.calendar_age + 1)


STATE_VARIABLES = ("model", "age", "calendar_age", "overhauls", "grade")


def capped_label(value: int, cap: int | None) -> int | str:
    """As a table shows it: "6+" where the count stops."""
    return value if cap is None or value < cap else f"{cap}+"
