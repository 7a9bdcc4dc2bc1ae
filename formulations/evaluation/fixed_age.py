"""The plans of an owner who replaces at a fixed age."""

import numpy as np

from ..core.arrays import Ints
from ..equipment.actions import KEEP, REPLACE
from ..equipment.equipment_model import NO_LIMIT, EquipmentModel
from ..equipment.machines import Machines
from .cash_flows import in_periods
from .transitions import (
    apply_actions,
    by_model,
    initial_state,
    is_below_min_age,
    periods_owned,
    would_pass_max_age,
    would_pass_max_meter,
)

NEVER_ACT = "Never overhaul or replace"


def fixed_age_name(age: int, purchase: str) -> str:
    successor = "" if purchase == REPLACE.letter else f" with {purchase}"
    return f"Replace{successor} at a fixed age of {age}"


def fixed_age_plans(machines: Machines, ages: Ints, purchase: str = REPLACE.letter) -> Ints:
    """Return for each of those ages the plan that makes that purchase at that age, or as near it as the rules allow.

    The plans are action codes of shape (periods, ages). Another equipment model is bought while this one is not on
    offer, and commitments are kept.
    """
    codes, state = machines.action_set.codes, initial_state(machines, len(ages))
    plans = np.empty((machines.periods, len(ages)), dtype=np.uint8)

    def must_go(model: EquipmentModel) -> np.ndarray:
        oldest = NO_LIMIT if model.max_calendar_age is None else model.max_calendar_age
        is_worn_out = would_pass_max_age(model, state) | would_pass_max_meter(model, state)
        return is_worn_out | (state.calendar_age >= oldest)

    def may_go(model: EquipmentModel) -> np.ndarray:
        youngest = 0 if model.min_calendar_age is None else model.min_calendar_age
        is_old_enough = ~is_below_min_age(model, state) & (state.calendar_age >= youngest)
        return (periods_owned(model, state.calendar_age) >= model.warranty) & is_old_enough

    for period in range(machines.periods):
        is_forbidden = {action: np.zeros(len(ages), dtype=bool) for action in codes}
        for forbidden in machines.forbidden:
            is_forbidden[forbidden.action] |= forbidden.where[period]
        is_forced = by_model(machines, state.model, must_go)
        is_due = ((state.age >= ages) | is_forced) & by_model(machines, state.model, may_go)
        plans[period] = KEEP.code
        # The later an action stands here, the sooner it is taken.
        for action in sorted(list(codes)[:0:-1], key=lambda each: (each in machines.successors, each == purchase)):
            wanted = is_forbidden[KEEP.letter]
            if action in machines.successors:
                model = machines.models[machines.successors[action]]
                wanted = wanted | (is_due & ~(model.finish_warranty & (period + model.warranty > machines.periods)))
                wanted = wanted & (model.on_offer is None or in_periods(model.on_offer, np.array(period)))
            plans[period, wanted & ~is_forbidden[action]] = codes[action]
        state = apply_actions(machines, state, plans[period]).older()
    return plans
