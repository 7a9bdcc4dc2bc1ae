"""A finite plan's machines over an infinite horizon in which one period's prices, costs and offers hold for ever."""

from dataclasses import replace

import numpy as np

from ..equipment.equipment_model import EquipmentModel
from ..equipment.machines import Machines
from ..equipment.state_caps import state_caps_for


def model_bought_in(machines: Machines, position: int, bought: int, period: int) -> EquipmentModel:
    """Return an equipment model with the terms of `period`, but the price and improvement of period `bought`."""
    model, prices = machines.during(period, period).models[position], machines.models[position].price
    level = np.ones(1) if model.usage is None else model.usage
    if model.improvement is not None:
        level = level * (1 - model.improvement) ** (machines.first_period + bought)
    return replace(model, price=prices[[min(bought, len(prices) - 1)]], usage=level, improvement=None, quantities={})


def with_constant_terms(machines: Machines, period: int, models: tuple[EquipmentModel, ...]) -> Machines:
    """Return the batch with that period repeated for ever, those equipment models, no commitments and a new start."""
    return replace(
        machines.during(period, period),
        models=models,
        state_caps=state_caps_for(models, machines.initial_calendar_age is not None, machines.inflation),
        is_infinite=True,
        initial_age=np.array([models[0].age_when_bought]),
        initial_calendar_age=None,
        initial_overhauls=None,
        forbidden=(),
        terminal_values=None,
    )
