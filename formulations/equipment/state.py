"""The state of a machine: the one record by which every method and check describes it."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

_Values = TypeVar("_Values", bound=ArrayLike)


class MachineState(NamedTuple, Generic[_Values]):
    """All that a machine's future costs and feasible actions depend on, and that changes during a plan.

    `MachineState[int]` is one state. `MachineState[Ints]` is many, as arrays that broadcast to one shape. Two things
    are not fields. A machine never changes class, so the class is constant in a batch (`Machines`). The meter's
    reading is a linear function of the calendar age (`MeterColumns`).
    """

    model: _Values
    """The equipment model, as a position in `Machines.models`."""
    age: _Values
    """The calendar age less the periods that overhauls have taken off. With a meter it can be negative."""
    calendar_age: _Values
    """The periods since the machine was new."""
    overhauls: _Values
    """The number of overhauls that the machine has had."""
    grade: _Values = 0  # pyright: ignore[reportAssignmentType]
    """The condition grade, as a position in `Machines.grades`."""

    def at(self, index: Any) -> "MachineState":
        """Return the states that a NumPy index selects. A field that is a single number stays as it is."""
        return MachineState(*(each[index] if isinstance(each, np.ndarray) else each for each in self))

    def split(self: "MachineState") -> "list[MachineState[int]]":
        """Return one state of plain integers for each entry of these arrays, which have shape (n,)."""
        columns = (column.tolist() for column in np.broadcast_arrays(*self))
        return list(map(MachineState._make, zip(*columns, strict=True)))

    def older(self: "MachineState") -> "MachineState":
        """Return the state after one period of running, in the same grade."""
        return self._replace(age=self.age + 1, calendar_age=self.calendar_age + 1)


STATE_VARIABLES = MachineState._fields


def capped_label(value: int, cap: int | None) -> int | str:
    """Return a state variable's value for a table, as in "6+" where counting stops at a cap of 6."""
    return value if cap is None or value < cap else f"{cap}+"
