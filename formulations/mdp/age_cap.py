"""The age caps that make an infinite horizon's state space finite, where no rule limits the age.

The state space is truncated at an age cap, and an older machine is treated as if it were that age. Running never gets
cheaper with age and resale never rises, so this understates its cost, and the truncated optimum is a lower bound.
This module says which caps to try. Policy iteration and the LP each find by their own means which one is exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Ints
from ..core.errors import KeyFault
from ..core.failures import LogLinearLaw, ShapedLaw
from ..equipment.equipment_model import NO_LIMIT
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from ..equipment.state_caps import age_of_last_change, has_no_last_age, last_threshold_of, list_lengths_of, trend_of

_LOWEST_CAP, _HIGHEST_CAP = 16, 4_096


def is_cap_always_exact(machines: Machines) -> bool:
    """Return whether the first age cap is exact for every policy, and so under any constraints too."""
    return all(
        age_of_last_change(model) is not None and not any(any(kind.rejuvenation) for kind in model.overhauls.values())
        for model in filter(has_no_last_age, machines.models)
    )


def stops_ageing(machines: Machines) -> Bools:
    """Mark the equipment models for which nothing depends on the age beyond the cap, shape (models,)."""
    cap = machines.state_caps.age
    return np.array([(age_of_last_change(model) or NO_LIMIT) <= cap < NO_LIMIT for model in machines.models])


def groups_for_age_caps(machines: Machines) -> list[Ints]:
    """Split a batch into groups that agree in all that decides whether an age cap is exact. Return their positions."""
    traits = [np.zeros(machines.count), machines.discount_rate > 0]
    for model in machines.models:
        law, is_open = model.law, (model.max_age == NO_LIMIT) & (model.max_calendar_age is None)
        traits.append(is_open)
        costs_per_age = (kind.cost_per_age for kind in model.overhauls.values())
        traits += [is_open * (cost > 0) for cost in costs_per_age if cost is not None]
        if isinstance(law, ShapedLaw):
            traits.append(is_open * np.sign(law.exponent - 1) * (getattr(law, "alpha", 1) > 0))
        elif isinstance(law, LogLinearLaw):
            traits.append(is_open * np.sign(law.slope))
    groups = np.zeros(machines.count, dtype=int)
    for trait in (each for each in traits if np.ptp(each * 1.0)):
        groups = np.unique(3 * groups + trait, return_inverse=True)[1]
    return [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]


def with_age_caps(machines: Machines, starts: Sequence[MachineState] = ()) -> Iterator[Machines]:
    """Yield one such group under each age cap to try, doubling it each time. Raise KeyFault if none can be exact."""
    open_ended = list(filter(has_no_last_age, machines.models))
    if not open_ended:
        yield machines
        return
    for model in open_ended:
        if model.active_meter and (machines.state_caps.calendar_age or any(list_lengths_of(model))):
            cause = "missing: with no end, this machine's meter needs a last age, or rules.max_meter and a use above 0"
            raise KeyFault(f"{model.prefix}rules.max_calendar_age", cause)
        if trend_of(model) not in (0, 1):
            cause = "missing: with no end, failures that do not rise with age leave no age to stop at"
            raise KeyFault(f"{model.prefix}rules.max_age", cause)
    last_change = max(age_of_last_change(model) or 0 for model in open_ended)
    cap = max(max(_ages_below_cap(machines, starts)) + 1, last_change if is_cap_always_exact(machines) else _LOWEST_CAP)
    highest = max(_HIGHEST_CAP, 2 * cap)
    while cap <= highest:
        yield replace(machines, state_caps=machines.state_caps._replace(age=cap))
        cap *= 2


def _ages_below_cap(machines: Machines, starts: Sequence[MachineState]) -> Iterator[int]:
    """Yield the ages that any cap must exceed: those of the starts, the rules' thresholds and the lists' ends."""
    yield from (int(machines.initial_age.max()), machines.state_caps.calendar_age, *(state.age for state in starts))
    for model in machines.models:
        yield from (last_threshold_of(model) - 1, *(length + 1 for length in list_lengths_of(model) if length))
        yield model.age_when_bought
        if model.max_age[0] != NO_LIMIT:
            yield int(model.max_age.max())
