"""A machine's meter and wear in the plan evaluation, and the case's lists read at a wear that is no whole number."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..equipment.equipment_model import EquipmentModel
from ..equipment.usage import ROUNDING, snapped

if TYPE_CHECKING:
    from ..equipment.state import MachineState


def meter_reading(model: EquipmentModel, state: "MachineState") -> Floats:
    assert model.meter is not None
    return model.meter.reading + model.meter.per_period * (state.calendar_age - model.meter.read_at)


def wear_of(model: EquipmentModel, state: "MachineState") -> Any:
    """Return the age that failures go by: with a meter, its reading in nominal periods less what overhauls took off."""
    if (meter := model.active_meter) is None:
        return state.age
    return snapped(meter_reading(model, state) / meter.nominal - (state.calendar_age - state.age))


def nominal_periods(model: EquipmentModel) -> Any:
    """Return how many periods of the failure law and the lists pass in one period of running."""
    return 1.0 if (meter := model.active_meter) is None else meter.per_period / meter.nominal


def would_pass_max_age(model: EquipmentModel, running: "MachineState") -> Bools:
    return wear_of(model, running.older()) > model.max_age


def would_pass_max_meter(model: EquipmentModel, running: "MachineState") -> Any:
    if model.meter is None or model.max_meter is None:
        return np.False_
    return meter_reading(model, running.older()) - model.max_meter > ROUNDING * model.meter.nominal


def is_below_min_age(model: EquipmentModel, state: "MachineState") -> Bools:
    """With a meter, the minimum is met by the wear or by the age in periods, whichever reaches it first."""
    return (state.age < model.min_age) & (wear_of(model, state) < model.min_age)


def over_period(table: Floats | None, model: EquipmentModel, period: Ints, running: "MachineState") -> Floats:
    """Return what a list by age comes to in a period of running: each item times the part of it that is run through."""
    if table is None:
        return np.zeros(running.age.shape)
    if model.active_meter is None:
        return _item(table, period, running.age)
    start, end = wear_of(model, running), wear_of(model, running.older())
    first, total = np.floor(start).astype(int), np.zeros(start.shape)
    for further in range(min(math.ceil(np.max(nominal_periods(model))) + 1, table.shape[1])):
        part = np.minimum(end, first + further + 1) - np.maximum(start, first + further)
        total += np.where(part > 0, part * _item(table, period, first + further), 0.0)
    return total


def at_age(table: Floats, age: Any) -> Floats:
    """Return the value of a list from age 1 on, on a straight line between two items. Below age 1 it is the first."""
    if age.dtype.kind != "f":
        return _item(table, 0, age - 1)
    below = np.floor(age).astype(int)
    lower, upper = _item(table, 0, below - 1), _item(table, 0, np.ceil(age).astype(int) - 1)
    return lower + (age - below) * (upper - lower)


def _item(table: Floats, period: Any, items: Ints) -> Floats:
    return table[period if len(table) > 1 else 0, np.clip(items, 0, table.shape[1] - 1)]
