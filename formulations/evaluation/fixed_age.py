"""The plans of an owner who replaces at a fixed age."""

import numpy as np

from ..core.arrays import Ints
from ..equipment.actions import KEEP
from ..equipment.equipment_model import NO_LIMIT, EquipmentModel
from ..equipment.machines import Machines
from .cash_flows import in_periods
from .transitions import apply_actions, by_model, held, initial_state
from .wear import is_below_min_age, would_pass_max_age, would_pass_max_meter

NEVER_ACT = "Never overhaul or replace"


def fixed_age_name(age: int, purchase: str) -> str:
    return f"Replace{f' with {purchase}' * (purchase != 'R')} at a fixed age of {age}"


def fixed_age_plans(machines: Machines, ages: Ints, purchase: str = "R") -> Ints:
    """By period and machine: make that purchase at that age, or as near it as the rules allow.

    Another model stands in while it is not on offer. Commitments are honoured.
    """
    codes, state = machines.action_set.codes, initial_state(machines, len(ages))
    letters = np.empty((machines.periods, len(ages)), dtype=np.uint8)

    def must_go(model: EquipmentModel) -> np.ndarray:
        oldest = NO_LIMIT if model.max_calendar_age is None else model.max_calendar_age
        is_worn_out = would_pass_max_age(model, state) | would_pass_max_meter(model, state)
        return is_worn_out | (state.calendar_age >= oldest)

    def may_go(model: EquipmentModel) -> np.ndarray:
        youngest = 0 if model.min_calendar_age is None else model.min_calendar_age
        is_old_enough = ~is_below_min_age(model, state) & (state.calendar_age >= youngest)
        return (held(model, state.calendar_age) >= model.warranty) & is_old_enough

    for period in range(machines.periods):
        barred = {action: np.zeros(len(ages), dtype=bool) for action in codes}
        for ban in machines.forbidden:
            barred[ban.action] |= ban.where[period]
        is_forced = by_model(machines, state.model, must_go)
        is_due = ((state.age >= ages) | is_forced) & by_model(machines, state.model, may_go)
        letters[period] = KEEP.code
        # The later an action stands here, the sooner it is taken.
        for action in sorted(list(codes)[:0:-1], key=lambda each: (each in machines.successors, each == purchase)):
            wanted = barred["K"]
            if action in machines.successors:
                model = machines.models[machines.successors[action]]
                wanted = wanted | (is_due & ~(model.finish_warranty & (period + model.warranty > machines.periods)))
                wanted = wanted & (model.on_offer is None or in_periods(model.on_offer, np.array(period)))
            letters[period, wanted & ~barred[action]] = codes[action]
        state = apply_actions(machines, state, letters[period]).older()
    return letters
