"""How an endless horizon gets by with so many states, where no rule limits a model's age.

Ages are counted up to a working age A, and a machine that runs on stays there. Running never gets cheaper with age and
resale never rises, so this flatters old machines, provided that an overhaul at A could do no better by leaving the
machine anywhere that an older one might land. The optimum is then a lower bound. It is the true optimum if no machine
runs at A, or if nothing depends on the age by then. A is doubled until all this holds.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import KeyFault
from ...failures import SmoothLaw, TableLaw
from ..ages import build_network
from ..diagnosis import first_gap
from ..limits import Limit
from ..machines import Machines
from ..memory import age_of_last_resale_change
from ..models import NO_LIMIT, MachineModel
from ..states import State
from .iteration import Stationary, iterate
from .process import Process, process_of

OLDEST_WORKING_AGE = 4_096
_YOUNGEST_WORKING_AGE = 16
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Endless:
    machines: Machines
    """With the working age in their memory."""
    process: Process
    solved: Stationary | None
    """None if the process has no policy."""


def has_no_last_age(model: MachineModel) -> bool:
    return model.max_calendar_age is None and model.max_age[0] == NO_LIMIT


def ageless_from(model: MachineModel) -> int | None:
    """The age from which nothing depends on the age any more, if there is one."""
    grows = any(kind.cost_per_age is not None and kind.cost_per_age.any() for kind in model.overhauls.values())
    if grows or _trend(model) != 0 or any(_list_lengths(model)) or not has_no_last_age(model):
        return None
    return max(_last_threshold(model), age_of_last_resale_change(model) if model.resale_by == "age" else 1)


def needs_no_check(machines: Machines) -> bool:
    """Whether some working age is exact for every policy, and so under any limits or added rules too."""
    return all(
        ageless_from(model) is not None and not any(any(kind.rejuvenation) for kind in model.overhauls.values())
        for model in filter(has_no_last_age, machines.models)
    )


def solve_endless(machines: Machines, limits: Sequence[Limit] = (), starts: Sequence[State] = ()) -> Endless:
    """From the machines' own start, and from those. KeyFault if the case must name a last age or give longer lists."""
    open_ended = list(filter(has_no_last_age, machines.models))
    for model in open_ended:
        if _trend(model) not in (0, 1):
            cause = "missing: with no end, failures that do not rise with age leave no age to stop at"
            raise KeyFault(f"{model.prefix}rules.max_age", cause)
    age = max(_ages_to_pass(machines, starts)) + 1 if open_ended else NO_LIMIT
    if open_ended:
        ageless = [ageless_from(model) or 0 for model in open_ended]
        age = max(age, *ageless) if needs_no_check(machines) else max(age, _YOUNGEST_WORKING_AGE)
    oldest = max(OLDEST_WORKING_AGE, 2 * age)
    while True:
        capped = replace(machines, memory=machines.memory._replace(age=age))
        network = build_network(capped, limits, starts=starts)
        if gap := first_gap(network, network.numbers_of(starts) if starts else None):
            raise gap[1]
        process = process_of(capped, network)
        solved = iterate(process) if process.has_policy else None
        if solved is None or (unsettled := _first_unsettled(capped, process, solved)) is None:
            return Endless(capped, process, solved)
        if (age := 2 * age) > oldest:
            cause = f"missing: it may pay to run a machine past age {age // 2:,}, so give a last age"
            raise KeyFault(f"{unsettled.prefix}rules.max_age", cause)


def _first_unsettled(machines: Machines, process: Process, solved: Stationary) -> MachineModel | None:
    """A model for which the working age may make a difference."""
    network, oldest = process.network, machines.memory.age
    ages, is_live = network.states["age"], process.is_live
    places = network.states.get("model", np.zeros_like(ages))
    for state in np.flatnonzero((ages == oldest) & is_live).tolist():
        model = machines.models[places[state]]
        is_ageless = (ageless_from(model) or NO_LIMIT) <= oldest
        for position, choice in enumerate(network.choices):
            is_taken, landing = solved.shares[position, state] > 0, int(choice.move.to[state])
            if is_taken and choice.kind != "R" and ages[landing] == oldest and not is_ageless:
                return model
            kind = model.overhauls.get(choice.name)
            if kind and any(kind.rejuvenation) and kind.rejuvenation.share < 1 and process.safe[0][position, state]:
                extra = _extra_if_older(process, solved, position, state)
                if extra.min() < 0 or (is_taken and is_ageless and extra.max() > 0):
                    return model
    return None


def _extra_if_older(process: Process, solved: Stationary, position: int, state: int) -> np.ndarray:
    """What that overhaul would cost beyond the best choice, for each age at which it might leave the machine."""
    network, grades = process.network, max(len(process.network.grades), 1)
    choice, states = network.choices[position], network.states
    landing = int(choice.move.to[state])
    alike = [column == column[landing] for name, column in states.items() if name != "age"]
    landings = np.flatnonzero(np.all([states["age"] >= states["age"][landing], *alike], axis=0))
    following = network.ageing.to[landings, np.newaxis] // grades * grades + np.arange(grades)
    chances = np.ones(1) if choice.chances is None else choice.chances[state]
    cost = np.broadcast_to(choice.cost(0)[:, 0], network.size)[state] + network.running_cost[0, landings, 0]
    by_value = cost + process.discount * solved.values[following] @ chances - solved.values[state] - solved.gain[state]
    by_gain = solved.gain[following] @ chances - solved.gain[state]
    size = abs(solved.values[state]) + abs(solved.gain[state]) + np.abs(cost)
    extra = np.where(np.abs(by_gain) > _ROUNDING * size, by_gain, by_value)
    return np.where(np.abs(extra) > _ROUNDING * size, extra, 0.0)


def _trend(model: MachineModel) -> int | None:
    """Of the failure intensity. A table counts as rising, since its end is reported as any list's."""
    if model.law is None or isinstance(model.law, TableLaw):
        return int(model.law is not None)
    if not isinstance(model.law, SmoothLaw):
        return None
    young, old = np.ravel(model.law.intensity(np.array([[1.0], [2.0]])))
    return int(old > young) - int(old < young)


def _list_lengths(model: MachineModel) -> Iterator[int]:
    by_calendar = ("resale",) * (model.resale_by != "age")
    yield from (table.shape[1] for name, table in model.by_age.items() if name not in ("final_value", *by_calendar))
    yield from (table.shape[1] - 1 for each in model.quantities.values() for table in each.by_age.values())
    for kind in model.overhauls.values():
        yield from (len(kind.rejuvenation.by_age), *(table.shape[1] for table in kind.by_age.values()))
    yield len(getattr(model.law, "per_period", ()))


def _last_threshold(model: MachineModel) -> int:
    """The age from which no action is barred for being too early."""
    steps = [each.rejuvenation for each in model.overhauls.values()]
    steps = [math.ceil(1 / each.share) if each.share else each.periods for each in steps]
    return max(model.age_when_bought + int(model.warranty[0]) + max(steps, default=0), int(model.min_age[0]))


def _ages_to_pass(machines: Machines, starts: Sequence[State]) -> Iterator[int]:
    yield from (int(machines.initial_age[0]), machines.memory.calendar_age, *(state[1] for state in starts))
    for model in machines.models:
        yield from (_last_threshold(model) - 1, *(length + 1 for length in _list_lengths(model) if length))
        yield model.age_when_bought
        if model.max_age[0] != NO_LIMIT:
            yield int(model.max_age[0])
