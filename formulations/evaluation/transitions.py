"""Where machines stand, and where given actions take them: the ledger's own account of it, apart from the network's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Ints
from ..equipment.actions import OVERHAUL, REPLACE
from ..equipment.equipment_model import EquipmentModel
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from .wear import wear_of


def initial_state(machines: Machines, lanes: int) -> MachineState:
    calendar_age = machines.initial_age if machines.initial_calendar_age is None else machines.initial_calendar_age
    overhauls = 0 if machines.initial_overhauls is None else machines.initial_overhauls
    return MachineState(
        *(np.broadcast_to(each, lanes).copy() for each in (0, machines.initial_age, calendar_age, overhauls, 0))
    )


def by_model(machines: Machines, model: Any, figure_of: Callable[[EquipmentModel], Any]) -> Any:
    """Each machine's figure, as its own model has it."""
    figures = figure_of(machines.models[0])
    for place, other in enumerate(machines.models[1:], 1):
        figures = np.where(model == place, figure_of(other), figures)
    return figures


def apply_actions(machines: Machines, before: MachineState, codes: Ints) -> MachineState:
    """Just after the actions."""
    model, age, calendar_age, overhauls, grade = (each.copy() for each in np.broadcast_arrays(*before))
    for place, own in enumerate(machines.models):
        for name, kind in own.overhauls.items():
            if (done := (codes == machines.action_set.codes[name]) & (before.model == place)).any():
                younger = age - kind.rejuvenation.at(wear_of(own, before))
                age[done] = younger[done] if own.active_meter else np.maximum(younger[done], 0)
                overhauls[done] += 1
                if own.condition:
                    grade[done] = own.condition.effect(OVERHAUL, name).to[grade[done]]
    for action, place in machines.successors.items():
        bought, new = codes == machines.action_set.codes[action], machines.models[place]
        model[bought], overhauls[bought] = place, 0
        age[bought] = calendar_age[bought] = new.age_when_bought
        if new.condition:
            grade[bought] = new.condition.effect(REPLACE, action).to[grade[bought]]
    return MachineState(model, age, calendar_age, overhauls, grade)


def depends_on_age_alone(machines: Machines) -> bool:
    """Whether no cost or rule looks past the age. It is judged apart from `memory.py`, which it helps to check."""
    model = machines.models[0]
    others = (model.max_calendar_age, model.max_overhauls, model.tax, model.meter, machines.initial_calendar_age)
    others += (model.min_calendar_age,) * bool(model.overhauls)
    return (
        len(machines.models) == 1
        and model.resale_by == "age"
        and all(each is None for each in others)
        and all(name == "O" and kind.rejuvenation.is_fixed for name, kind in model.overhauls.items())
    )


def trace(machines: Machines, plans: Ints) -> tuple[MachineState, MachineState]:
    """By period and machine: before each action, with a last row after the last period; and just after each action."""
    periods, lanes = plans.shape
    if depends_on_age_alone(machines):
        overhaul = machines.models[0].overhauls.get("O")
        taken_off = (overhaul.rejuvenation.periods if overhaul else 0) * (plans == ord("O"))
        age, kept = np.empty((periods + 1, lanes), dtype=int), plans != REPLACE.code
        age[0] = machines.initial_age
        for period in range(periods):
            age[period + 1] = np.maximum(age[period] - taken_off[period], 0) * kept[period] + 1
        running_age = age[1:] - 1
        return MachineState(0, age, age, 0), MachineState(0, running_age, running_age, 0)
    befores, afters = [initial_state(machines, lanes)], []
    for codes in plans:
        afters.append(apply_actions(machines, befores[-1], codes))
        befores.append(afters[-1].older())
    return MachineState(*map(np.array, zip(*befores, strict=True))), MachineState(
        *map(np.array, zip(*afters, strict=True))
    )


def age_shown(machines: Machines, state: MachineState) -> Any:
    """Return the age that users see. With a meter, overhauls lower the wear, and this is the calendar age."""
    return state.calendar_age if machines.wears_by_meter else state.age


def held(model: EquipmentModel, age: Any) -> Any:
    """The periods since a machine of that calendar age was bought."""
    return np.maximum(age - model.age_when_bought, 0) if model.age_when_bought else age
