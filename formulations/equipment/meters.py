"""The meters of a batch of machines, from the case's `[usage]` and the batch's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Ints
from ..core.errors import KeyFault
from ..core.phrases import format_input
from .case import MachineCase
from .equipment_model import ColumnReader, EquipmentModel, with_default_calendar_limit
from .keys import OLDEST_INITIAL_AGE
from .usage import ROUNDING, MeterColumns

USAGE_KEYS = frozenset({"usage.nominal", "usage.per_period", "usage.meter"})
_MOST_GROUPS = 2_000


def with_meters(
    case: MachineCase, column: ColumnReader, models: Sequence[EquipmentModel], calendar_age: Ints
) -> tuple[EquipmentModel, ...]:
    """Return the equipment models with their meters. The first is the machine in place, of that calendar age."""
    assert case.usage is not None
    nominal = column("usage.nominal", case.usage.nominal)
    per_period = column.optional(None, "usage.per_period", case.usage.per_period)
    reading = column.optional(None, "usage.meter", case.usage.meter)
    from_new = MeterColumns(nominal, nominal if per_period is None else per_period, np.zeros(1), np.zeros(1, dtype=int))
    in_place = from_new if reading is None else replace(from_new, reading=reading, read_at=calendar_age)
    _check_initial_wear(in_place, calendar_age, column("initial_age", case.initial_age, int))
    is_idle = (from_new.pace == 1).all() and (np.abs(in_place.offset) <= ROUNDING).all()
    is_idle = bool(is_idle and all(model.max_meter is None for model in models))
    if case.needs_policy and not is_idle and any(model.is_rejuvenated for model in models):
        cause = (
            'a policy goes by whole ages, so with [condition] or periods = "infinite" no overhaul can lower the wear'
        )
        raise KeyFault("usage", f'{cause}. Plan some periods with no grades, and end_value = "stationary"')

    def metered(model: EquipmentModel, meter: MeterColumns) -> EquipmentModel:
        # With a meter, the calendar age can pass max_age even with no overhaul.
        if not is_idle:
            model = with_default_calendar_limit(model, case.equipment[model.prefix])
        return replace(model, meter=replace(meter, is_idle=is_idle))

    def as_bought(model: EquipmentModel) -> EquipmentModel:
        """Return the equipment model with its meter. A used machine comes with the nominal wear of its age."""
        age = np.array([model.age_when_bought])
        return metered(model, replace(from_new, reading=nominal * age, read_at=age) if age[0] else from_new)

    successors = models[1:]
    if not successors and reading is not None and not is_idle:
        successors = [replace(models[0], name="new")]  # Its meter starts from 0, unlike that of the machine in place.
    return metered(models[0], in_place), *map(as_bought, successors)


def groups_of_like_wear(case: MachineCase, columns: Mapping[str, NDArray[Any]], count: int) -> list[Ints]:
    """Split the machines into groups that can share a batch, and return the positions in each.

    There is one group, unless an overhaul's age reduction depends on the wear. Machines then share their transitions
    only if they agree in use and meter reading. Raise KeyFault if that makes too many groups.
    """
    overhauls = [kind for each in case.equipment.values() for kind in each.overhaul_kinds.values()]
    depends_on_wear = any(kind.age_reduction_share or isinstance(kind.age_reduction, list) for kind in overhauls)
    if case.usage is None or not depends_on_wear:
        return [np.arange(count)]
    has_reading = case.usage.meter is not None or "usage.meter" in columns
    keys = sorted(USAGE_KEYS) + (["initial_age", "initial_calendar_age"] if has_reading else [])
    values = np.array([np.zeros(count), *(columns[key] for key in keys if key in columns)])
    groups = np.unique(values, axis=1, return_inverse=True)[1].ravel()
    if groups.max() >= _MOST_GROUPS:
        cause = (
            f"{groups.max() + 1:,} assets differ in use or reading, past the limit of {_MOST_GROUPS:,} where what an "
            "overhaul takes off depends on the wear. Give each overhaul one number as its age_reduction"
        )
        raise KeyFault("usage", cause)
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def _check_initial_wear(meter: MeterColumns, calendar_age: Ints, age: Ints) -> None:
    used, reduction = np.broadcast_arrays(meter.offset + meter.pace * calendar_age, calendar_age - age)
    for key, periods in (("usage.per_period", meter.pace.max()), ("usage.meter", used.max())):
        if periods > OLDEST_INITIAL_AGE:
            cause = f"gives {format_input(periods)} nominal periods of wear, past the limit of {OLDEST_INITIAL_AGE:,}"
            raise KeyFault(key, f"{cause}. It must be in the units of usage.nominal")
    for machine in np.flatnonzero(used < reduction - ROUNDING)[:1].tolist():
        cause = f"gives {format_input(used.item(machine))} nominal periods of wear, but overhauls have taken off"
        raise KeyFault("usage.meter", f"{cause} {reduction[machine]}, which is initial_calendar_age less initial_age")
