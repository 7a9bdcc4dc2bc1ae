"""The rules of a case, as what they bar in a network."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Bools
from ..equipment.keys import overhaul_key
from ..equipment.machines import Machines
from ..equipment.usage import ROUNDING
from .model_states import ModelStates, joined
from .network import Action, ActionMask, Network

Rules = list[tuple[str, Any]]
"""What bans a step: each reason, and where."""


def on_running(group: ModelStates) -> Rules:
    rules = [("rules.max_age", group.wear_after > group.model.max_age)]
    if group.meter is not None and group.model.max_meter is not None:
        excess = group.nominal_periods_run(1) - group.model.max_meter / group.meter.nominal
        rules.append(("rules.max_meter", excess > ROUNDING))
    if group.model.max_calendar_age is not None:
        rules.append((group.model.calendar_limit_key, group.calendar_age >= group.model.max_calendar_age))
    return rules


def on_overhaul(group: ModelStates, name: str) -> Rules:
    model = group.model
    if name not in model.overhauls:
        return [(f"{model.name} having no such overhaul", np.ones((1, 1, 1), dtype=bool))]
    rejuvenation, key = model.overhauls[name].rejuvenation, overhaul_key(name)
    rules, taken_off = [], rejuvenation.at(group.wear)
    if not rejuvenation.share:
        rules.append((f"warranty.length + {key}.age_reduction", group.wear < model.warranty + taken_off))
    if not rejuvenation.is_fixed:
        is_listed = group.wear < (len(rejuvenation.by_age) or np.inf) + 1
        rules.append((f"{key} taking nothing off that age", ((taken_off == 0) | (group.wear < 1)) & is_listed))
        group.note_gap(f"{key}.age_reduction", name, ~is_listed)
    if group.counts_calendar or rejuvenation.share:
        rules.append(("warranty.length", group.is_covered))
    if model.max_overhauls is not None:
        rules.append(("rules.max_overhauls", group.attribute("overhauls") >= model.max_overhauls))
    if not group.machines.is_infinite:
        rules.append(("rules.no_overhaul_in_last", _periods_left(group.machines) <= model.no_overhaul_in_last))
    return rules


def on_sale(group: ModelStates) -> Rules:
    is_young = np.maximum(group.age, group.wear) < group.model.min_age
    rules = [("warranty.length", group.is_covered), ("rules.min_age", is_young)]
    if group.model.min_calendar_age is not None:
        rules.append(("rules.min_calendar_age", group.calendar_age < group.model.min_calendar_age))
    return rules


def on_purchase(machines: Machines, action: str) -> Rules:
    model, rules = machines.models[machines.successors[action]], []
    if not machines.is_infinite:
        rules.append(("rules.finish_warranty", _periods_left(machines) < model.warranty * model.finish_warranty))
    if model.on_offer is not None:
        rules.append(("its periods on offer", ~model.on_offer[:, np.newaxis]))
    return rules


def on_ending(network: Network, choice: Action, barred: Bools) -> tuple[ActionMask, ...]:
    """Return the ban on a last action that can leave a machine in one of the states barred by the end value."""
    grades = network.grade_count
    by_grade = np.pad(barred, ((0, grades), (0, 0))).reshape(-1, grades, barred.shape[1])
    ends_badly = by_grade[network.ageing.to[choice.move.to] // grades]
    if choice.probabilities is not None:
        ends_badly &= choice.probabilities[:, :, np.newaxis] > 0
    is_last = np.arange(network.periods)[:, np.newaxis, np.newaxis] == network.periods - 1
    return binding([("end_value, since no policy keeps the rules from there on", is_last & ends_badly.any(axis=1))])


def _periods_left(machines: Machines) -> Any:
    return np.arange(machines.periods, 0, -1)[:, np.newaxis, np.newaxis]


def across(groups: list[ModelStates], rules_of: Callable[[ModelStates], Rules]) -> tuple[ActionMask, ...]:
    """Each model's own rules, over all states."""
    if len(groups) == 1:
        return binding(rules_of(groups[0]))
    nowhere = np.zeros((1, 1, 1), dtype=bool)
    by_model = {group: {ban.reason: ban.where for ban in binding(rules_of(group))} for group in groups}
    reasons = dict.fromkeys(reason for own in by_model.values() for reason in own)
    return tuple(
        ActionMask(each, joined(groups, lambda group, each=each: by_model[group].get(each, nowhere)))
        for each in reasons
    )


def binding(rules: Rules) -> tuple[ActionMask, ...]:
    return tuple(ActionMask(reason, where) for reason, where in rules if np.count_nonzero(where))
