"""How much a limit's measure comes to on each step of a network."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..equipment.limits import Resource
from .network import Action, Network


def covers(measure: Resource, choice: Action) -> bool:
    return choice.kind.letter in measure.actions or choice.name in measure.actions


def use_while_running(measure: Resource, network: Network) -> Any:
    """Its part that depends on the state after the action, by period, state and machine. None if it has none."""
    amounts = network.quantities[measure.quantity] if measure.of == "quantity" else None
    if not measure.models:
        return amounts
    models = network.states.model
    is_named = np.isin(network.models, measure.models)[models if len(network.models) > 1 else models[:1]][
        np.newaxis, :, np.newaxis
    ]
    return is_named * (1.0 if amounts is None else amounts)


def use_by_action(measure: Resource, network: Network, choice: Action) -> Floats | None:
    """By period, state before that choice, and machine. None where it does not count. Capital is nominal."""
    amounts: Any = choice.capital if measure.of == "capital" else np.ones((1, 1, 1))
    amounts = amounts if covers(measure, choice) else None
    if network.joining_price is not None and measure.counts_joining(network.models[0]):
        is_first = np.arange(network.periods)[:, np.newaxis, np.newaxis] == 0
        if measure.of == "capital":
            amounts = is_first * network.joining_price + (0 if amounts is None else amounts)
        elif amounts is None:
            amounts = is_first * 1.0
    if amounts is None:
        return None
    if measure.of == "capital" and network.price_level is not None:
        amounts = amounts * network.price_level[:, np.newaxis, np.newaxis]
    if measure.of == "age":
        amounts = amounts * network.ages[:, np.newaxis]
    if measure.grades:
        amounts = amounts * np.isin(network.grades, measure.grades)[network.states.grade, np.newaxis]
    if (running := use_while_running(measure, network)) is not None:
        to = choice.move.to[:1] if choice.move.constant else choice.move.to
        amounts = amounts * (running[:, to] if running.shape[1] > 1 else running)
    return amounts
