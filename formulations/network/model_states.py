"""The states of one model, as the arrays that costs and bans are worked out on: [period, state, machine]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..equipment.equipment_model import EquipmentModel
from ..equipment.machines import Machines
from ..equipment.usage import snapped
from .network import RUN, MissingInput
from .states import States


@dataclass(eq=False)
class ModelStates:
    machines: Machines
    model: EquipmentModel
    states: States
    span: slice
    gaps: list[MissingInput]
    """Those of the whole network, which each group adds to."""

    def __post_init__(self) -> None:
        self.age = self.attribute("age")
        self.counts_calendar = "calendar_age" in self.states.variables
        # Where the calendar is not counted, the age gives the same answer to all that is asked of it.
        self.calendar_age = self.attribute("calendar_age") if self.counts_calendar else self.age
        self.held = self.since_bought(self.calendar_age)
        self.is_covered: Bools = self.held < self.model.warranty
        self.meter = self.model.active_meter
        self.wear, self.wear_after = self._wear(0), self._wear(1)
        """The age that failures go by, before and after a period of running. With a meter it differs by machine."""

    def _wear(self, periods_later: int) -> Any:
        if self.meter is None:
            return self.age + periods_later
        return snapped(self.nominal_periods_run(periods_later) - (self.calendar_age - self.age))

    def nominal_periods_run(self, periods_later: int) -> Floats:
        """Return the meter's reading, in nominal periods, after so many more periods of running."""
        assert self.meter is not None
        return self.meter.offset + self.meter.pace * (self.calendar_age + periods_later)

    def in_proportion_to_use(self, amounts: Any) -> Any:
        """Return what a period comes to, from the amounts for a nominal period."""
        return amounts if self.meter is None else amounts * self.meter.pace

    def attribute(self, name: str) -> Ints:
        if name not in self.states.variables:
            return np.zeros((1, 1, 1), dtype=int)
        return getattr(self.states.states, name)[np.newaxis, self.span, np.newaxis]

    def since_bought(self, age: Ints) -> Ints:
        return np.maximum(age - self.model.age_when_bought, 0) if self.model.age_when_bought else age

    @property
    def tax_rate(self) -> Floats:
        return np.full((1, 1, 1), self.model.tax.rate if self.model.tax else 0.0)

    def by_grade(self, key: str, values: Any) -> Any:
        """Those values times one of the factors of `[condition]`."""
        condition = self.model.condition
        return values if condition is None else values * condition.by_grade(key, self.attribute("grade"))

    def over_period(self, table: Floats, key: str) -> Floats:
        """Return the integral of a list by age over the wear of a period of running."""
        if self.meter is None:
            return self._known(_items(table, self.age), key, RUN)
        totals = np.pad(np.cumsum(table, axis=1), ((0, 0), (1, 0)))

        def up_to(wear: Floats) -> Floats:
            whole = np.ceil(wear).astype(int)
            return _items(totals, whole) - (whole - wear) * _items(table, whole - 1)

        return self._known(up_to(self.wear_after) - up_to(self.wear), key, RUN)

    def at_age(self, table: Floats, age: Any, key: str, step: str, by: str = "age") -> Floats:
        """Return the values of a list from age 1 on, with linear interpolation at a wear between two items."""
        whole = age if self.meter is None else np.ceil(age).astype(int)
        values = _items(table, whole - 1)
        if self.meter is not None:
            values = values - (whole - age) * (values - _items(table, whole - 2))
        return self._known(values, key, step, by)

    def _known(self, values: Floats, key: str, step: str, by: str = "age") -> Floats:
        """Return the values with 0 for those that the case's list lacks, and note those."""
        if (unknown := np.isnan(values)).any():
            self.note_gap(key, step, unknown, by=by)
            return np.where(unknown, 0.0, values)
        return values

    def note_gap(self, key: str, step: str, where: Bools, overflows: bool = False, by: str = "age") -> None:
        if where.any():
            whole = np.zeros((len(where), self.states.size, where.shape[2]), dtype=bool)
            whole[:, self.span] = where
            self.gaps.append(MissingInput(self.model.prefix + key, step, whole, overflows, by))


def _items(table: Floats, items: Ints) -> Floats:
    return table.take(items[0], axis=1, mode="clip")


def states_by_model(machines: Machines, states: States, gaps: list[MissingInput]) -> list[ModelStates]:
    if len(machines.models) == 1:
        return [ModelStates(machines, machines.models[0], states, slice(0, states.size), gaps)]
    ends = np.searchsorted(states.states.model, np.arange(len(machines.models) + 1)).tolist()
    return [
        ModelStates(machines, model, states, slice(*ends[at : at + 2]), gaps)
        for at, model in enumerate(machines.models)
    ]


def joined(groups: list[ModelStates], of_model: Callable[[ModelStates], Any]) -> Any:
    """One array over all states. Where the groups agree on what no state changes, it keeps one entry for all."""
    if len(groups) == 1:
        return of_model(groups[0])
    parts = [of_model(group) for group in groups]
    if all(part.shape[1] == 1 and np.array_equal(part, parts[0]) for part in parts):
        return parts[0]
    periods, machines = (max(part.shape[axis] for part in parts) for axis in (0, 2))
    shapes = [(periods, group.span.stop - group.span.start, machines) for group in groups]
    return np.concatenate([np.broadcast_to(part, shape) for part, shape in zip(parts, shapes, strict=True)], axis=1)
