"""The states of one equipment model, as arrays from which costs and masks are computed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Bools, Floats, Ints
from ..equipment.equipment_model import EquipmentModel
from ..equipment.machines import Machines
from ..equipment.usage import snapped
from .network import RUN, MissingInput
from .states import StateSpace


@dataclass(eq=False)
class ModelStates:
    """One equipment model's `span` of the state space. Arrays broadcast to (periods, states in the span, machines)."""

    machines: Machines
    model: EquipmentModel
    space: StateSpace
    span: slice
    missing_inputs: list[MissingInput]
    """The list for the whole network, to which `record_missing` appends."""

    def __post_init__(self) -> None:
        self.age = self.variable("age")
        self.tracks_calendar_age = "calendar_age" in self.space.variables
        # Where the calendar age is not tracked, every cost and rule gives the same answer for the age.
        self.calendar_age = self.variable("calendar_age") if self.tracks_calendar_age else self.age
        self.held = self.since_bought(self.calendar_age)
        self.is_in_warranty: Bools = self.held < self.model.warranty
        self.meter = self.model.active_meter
        self.wear, self.wear_after = self._wear(0), self._wear(1)
        """The age in the failure law, before and after a period of running. With a meter it differs by machine."""

    def _wear(self, periods_later: int) -> Ints | Floats:
        if self.meter is None:
            return self.age + periods_later
        return snapped(self.nominal_periods_run(periods_later) - (self.calendar_age - self.age))

    def nominal_periods_run(self, periods_later: int) -> Floats:
        """Return the meter's reading, in nominal periods, after so many more periods of running."""
        assert self.meter is not None
        return self.meter.offset + self.meter.pace * (self.calendar_age + periods_later)

    def in_proportion_to_use(self, amounts: Floats | float) -> Any:
        """Scale amounts for a nominal period to each machine's actual use in a period."""
        return amounts if self.meter is None else amounts * self.meter.pace

    def variable(self, name: str) -> Ints:
        """Return a state variable, shape (1, states, 1), or a single 0 if it is not tracked."""
        if name not in self.space.variables:
            return np.zeros((1, 1, 1), dtype=int)
        return getattr(self.space.states, name)[np.newaxis, self.span, np.newaxis]

    def since_bought(self, age: Ints | Floats) -> Any:
        """Return the periods from the purchase to that age."""
        return np.maximum(age - self.model.age_when_bought, 0) if self.model.age_when_bought else age

    @property
    def tax_rate(self) -> Floats:
        return np.full((1, 1, 1), self.model.tax.rate if self.model.tax else 0.0)

    def by_grade(self, key: str, values: Floats) -> Floats:
        """Multiply the values by the factor that `condition.<key>` gives for each state's grade."""
        condition = self.model.condition
        return values if condition is None else values * condition.by_grade(key, self.variable("grade"))

    def over_period(self, table: Floats, key: str) -> Floats:
        """Return the integral of a list by age over the wear that one period of running adds."""
        if self.meter is None:
            return self._zero_if_missing(_items(table, self.age), key, RUN)
        totals = np.pad(np.cumsum(table, axis=1), ((0, 0), (1, 0)))

        def up_to(wear: Ints | Floats) -> Floats:
            whole = np.ceil(wear).astype(int)
            return _items(totals, whole) - (whole - wear) * _items(table, whole - 1)

        return self._zero_if_missing(up_to(self.wear_after) - up_to(self.wear), key, RUN)

    def at_age(self, table: Floats, age: Ints | Floats, key: str, step: str, by: str = "age") -> Floats:
        """Return the values of a list from age 1 on, with linear interpolation at a wear between two items."""
        whole = np.ceil(age).astype(int)
        values = _items(table, whole - 1)
        if self.meter is not None:
            values = values - (whole - age) * (values - _items(table, whole - 2))
        return self._zero_if_missing(values, key, step, by)

    def _zero_if_missing(self, values: Floats, key: str, step: str, by: str = "age") -> Floats:
        """Replace NaN, which marks an age past the end of the case's list, by 0 and record it as missing."""
        if (unknown := np.isnan(values)).any():
            self.record_missing(key, step, unknown, by=by)
            return np.where(unknown, 0.0, values)
        return values

    def record_missing(self, key: str, step: str, where: Bools, overflows: bool = False, by: str = "age") -> None:
        if where.any():
            whole = np.zeros((len(where), self.space.size, where.shape[2]), dtype=bool)
            whole[:, self.span] = where
            self.missing_inputs.append(MissingInput(self.model.prefix + key, step, whole, overflows, by))


def _items(table: Floats, items: Ints) -> Floats:
    return table.take(items[0], axis=1, mode="clip")


def states_by_model(machines: Machines, space: StateSpace, missing_inputs: list[MissingInput]) -> list[ModelStates]:
    """Split the state space into one group for each equipment model."""
    ends = [0, space.size]
    if len(machines.models) > 1:
        ends = np.searchsorted(space.states.model, np.arange(len(machines.models) + 1)).tolist()
    return [
        ModelStates(machines, model, space, slice(*ends[at : at + 2]), missing_inputs)
        for at, model in enumerate(machines.models)
    ]


def over_all_models(groups: list[ModelStates], of_model: Callable[[ModelStates], NDArray[Any]]) -> NDArray[Any]:
    """Compute an array for each group and join them along the state axis, which keeps length 1 if all agree."""
    if len(groups) == 1:
        return of_model(groups[0])
    parts = [of_model(group) for group in groups]
    if all(part.shape[1] == 1 and np.array_equal(part, parts[0]) for part in parts):
        return parts[0]
    periods, machines = (max(part.shape[axis] for part in parts) for axis in (0, 2))
    shapes = [(periods, group.span.stop - group.span.start, machines) for group in groups]
    return np.concatenate([np.broadcast_to(part, shape) for part, shape in zip(parts, shapes, strict=True)], axis=1)
