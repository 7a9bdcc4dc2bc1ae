"""The states that a batch of machines can come to, and where each action leads.

A state is a model, an age, and whatever else `memory.py` finds to matter. Where the age is all, a state's number is
its age and every move is a shift. Otherwise the states are found by walking from the first ones. With grades, each
state stands once for each grade.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.arrays import Ints
from ..core.errors import KeyFault
from ..core.phrases import listed
from ..equipment.equipment_model import NO_LIMIT, EquipmentModel, Rejuvenation
from ..equipment.machines import Machines
from ..equipment.state import STATE_VARIABLES, MachineState
from ..equipment.state_caps import StateCaps
from ..equipment.usage import snapped
from .network import Move

MOST_STATES = 100_000
MOST_CELLS = 25_000_000
"""States times periods."""
MOST_GRADED_CELLS = 1_000_000
# Rounding must not drop a state that the rules allow.
_LEEWAY = 1e-6


@dataclass(frozen=True)
class States:
    """In order of model and age."""

    states: MachineState
    variables: tuple[str, ...]
    """"age", and those of "model", "calendar_age", "overhauls" and "grade" that matter."""
    start: Ints
    """By machine; with grades, its state in the first."""
    moves: Mapping[str, Move]
    """By action. They leave the grade as it is."""
    ageing: Move
    extent: Ints
    """In each period, only the first so many states can be reached."""

    @property
    def size(self) -> int:
        return len(self.ageing.to)


class _Wear(NamedTuple):
    """Bounds over a batch on the meter in nominal periods, which is an offset plus a pace times the calendar age."""

    least_offset: float
    most_offset: float
    least_pace: float
    most_pace: float
    max_meter: float


class _Model(NamedTuple):
    """What shapes a model's states, with the loosest rules of any machine in the batch."""

    age_when_bought: int
    warranty: int
    max_age: int
    max_calendar_age: int
    max_overhauls: int
    overhauls: tuple[tuple[str, Rejuvenation], ...]
    wear: _Wear | None


class _Layout(NamedTuple):
    models: tuple[_Model, ...]
    successors: tuple[tuple[str, int], ...]
    state_caps: StateCaps
    starts: tuple[MachineState, ...]
    periods: int | None
    grades: int


def is_age_only(machines: Machines) -> bool:
    model = machines.models[0]
    return (
        len(machines.models) == 1
        and machines.state_caps == (0, 0, NO_LIMIT)
        and not (model.condition or model.active_meter or machines.is_infinite)
        and all(each.rejuvenation.is_fixed for each in model.overhauls.values())
    )


def states_of(machines: Machines, oldest_start: int = 0, starts: Iterable[MachineState] = ()) -> States:
    """They also cover a start at any age up to `oldest_start`, where the age is all, or else in any of `starts`."""
    if is_age_only(machines):
        return _by_age_alone(machines, oldest_start)
    caps = machines.state_caps
    calendar_age = machines.initial_age if machines.initial_calendar_age is None else machines.initial_calendar_age
    overhauls = 0 if machines.initial_overhauls is None else machines.initial_overhauls
    attributes = (
        0,
        machines.initial_age,
        np.minimum(calendar_age, caps.calendar_age),
        np.minimum(overhauls, caps.overhauls),
    )
    firsts = MachineState(*attributes).split()
    models = tuple(
        _Model(
            model.age_when_bought,
            int(model.warranty.min()),
            int(model.max_age.max()),
            NO_LIMIT if model.max_calendar_age is None else int(model.max_calendar_age.max()),
            NO_LIMIT if model.max_overhauls is None else int(model.max_overhauls.max()),
            tuple((name, kind.rejuvenation) for name, kind in model.overhauls.items()),
            _wear_bounds(model),
        )
        for model in machines.models
    )
    periods = None if machines.is_infinite else machines.periods
    successors = tuple(machines.successors.items())
    layout = _Layout(models, successors, caps, tuple(sorted({*firsts, *starts})), periods, len(machines.grades))
    states, numbers = _walked(layout)
    start = np.array([numbers[state] for state in firsts]) * max(layout.grades, 1)
    return replace(states, start=start, extent=np.full(machines.periods + 1, states.size))


def _wear_bounds(model: EquipmentModel) -> _Wear | None:
    if (meter := model.active_meter) is None:
        return None
    limit = math.inf if model.max_meter is None else (model.max_meter / meter.nominal).max()
    bounds = (meter.offset.min(), meter.offset.max(), meter.pace.min(), meter.pace.max(), limit)
    return _Wear._make(map(float, bounds))


def count_states(machines: Machines) -> int:
    if not is_age_only(machines):
        return states_of(machines).size
    return min(int(machines.initial_age.max()) + machines.periods, int(machines.models[0].max_age.max())) + 1


def _by_age_alone(machines: Machines, oldest_start: int) -> States:
    model, first_age = machines.models[0], max(int(machines.initial_age.max()), oldest_start)
    oldest = min(first_age + machines.periods, max(int(model.max_age.max()), first_age))
    ages = np.arange(oldest + 1)
    moves = {"K": Move(ages, shift=0), "R": Move(np.zeros(len(ages), dtype=int), constant=True)}
    for name, kind in model.overhauls.items():
        moves[name] = Move(np.maximum(ages - kind.rejuvenation.periods, 0), shift=-kind.rejuvenation.periods)
    extent = np.minimum(np.arange(first_age + 1, first_age + machines.periods + 2), oldest + 1)
    return States(
        MachineState(0 * ages, ages, 0 * ages, 0 * ages, 0 * ages),
        ("age",),
        machines.initial_age,
        moves,
        Move(ages + 1, shift=1),
        extent,
    )


@lru_cache(maxsize=16)
def _walked(layout: _Layout) -> tuple[States, dict[MachineState, int]]:
    caps, grades = layout.state_caps, max(layout.grades, 1)
    most = min(MOST_STATES, (MOST_GRADED_CELLS if layout.grades else MOST_CELLS) // (layout.periods or 1)) // grades
    bought = {
        action: MachineState(place, age, min(age, caps.calendar_age), 0)
        for action, place in layout.successors
        for age in [layout.models[place].age_when_bought]
    }
    overhauled: dict[str, dict[MachineState, MachineState]] = {
        name: {} for model in layout.models for name, _ in model.overhauls
    }
    aged: dict[MachineState, MachineState] = {}
    inspected, frontier, running = set(layout.starts), set(layout.starts), set(bought.values())
    found = inspected | running
    for _ in range(layout.periods or NO_LIMIT):
        for state in frontier:
            for name, after in _overhauls_from(state, layout):
                overhauled[name][state] = after
                running.add(after)
        running |= frontier
        for state in running:
            place, age, calendar_age, overhauls, _ = state
            if _may_run(state, layout):
                aged[state] = MachineState(
                    place, min(age + 1, caps.age), min(calendar_age + 1, caps.calendar_age), overhauls
                )
        frontier = {aged[state] for state in running if state in aged} - inspected
        inspected |= frontier
        found |= running
        found |= frontier
        running = set()
        if len(found) > most:
            raise _too_many(layout, most * grades)
        if not frontier:
            break

    table = sorted(found)
    numbers = {state: number for number, state in enumerate(table)}

    def with_grades(to: list[int]) -> Ints:
        return np.minimum(np.add.outer(np.array(to) * grades, np.arange(grades)).ravel(), len(table) * grades)

    moves = {"K": Move(np.arange(len(table) * grades), shift=0)}
    # A move that is barred, or that no plan lasts long enough to make, leads nowhere new.
    moves |= {
        name: Move(with_grades([numbers[to.get(each, each)] for each in table])) for name, to in overhauled.items()
    }
    moves |= {name: Move(with_grades([numbers[to]] * len(table)), constant=grades == 1) for name, to in bought.items()}
    ageing = Move(with_grades([numbers[aged[each]] if each in aged else len(table) for each in table]))
    values = [*np.array(table).repeat(grades, axis=0).T[:-1], np.tile(np.arange(grades), len(table))]
    columns = dict(zip(STATE_VARIABLES, values, strict=True))
    matters = {"model": len(layout.models) > 1, "age": True, **caps._asdict(), "grade": layout.grades}
    states = MachineState(*map(np.ascontiguousarray, values))
    return States(
        states,
        tuple(name for name in columns if matters[name]),
        np.zeros(0, dtype=int),
        moves,
        ageing,
        np.zeros(0, dtype=int),
    ), numbers


def _may_run(state: MachineState, layout: _Layout) -> bool:
    """Return whether the rules may let any machine of the batch run from that state."""
    place, age, calendar_age, *_ = state
    model = layout.models[place]
    if model.wear is None:
        return age < model.max_age and calendar_age < model.max_calendar_age
    elapsed = calendar_age if layout.state_caps.calendar_age else age
    meter = model.wear.least_offset + model.wear.least_pace * (elapsed + 1) - _LEEWAY
    is_worn_out = meter - (elapsed - age) > model.max_age or meter > model.wear.max_meter
    return elapsed < model.max_calendar_age and not is_worn_out


def _overhauls_from(state: MachineState, layout: _Layout) -> Iterable[tuple[str, MachineState]]:
    place, age, calendar_age, overhauls, _ = state
    model = layout.models[place]
    wear: float = age
    if model.wear is not None:
        # The most of any machine. Where a reduction depends on the wear, the batch's machines all have the same.
        elapsed = calendar_age if layout.state_caps.calendar_age else age
        wear = float(snapped(model.wear.most_offset + model.wear.most_pace * elapsed - (elapsed - age)))
    for name, rejuvenation in model.overhauls if overhauls < model.max_overhauls else ():
        taken_off = _taken_off(rejuvenation, wear)
        if wear - taken_off + _LEEWAY >= (0 if rejuvenation.share else model.warranty):
            yield (
                name,
                MachineState(place, age - taken_off, calendar_age, min(overhauls + 1, layout.state_caps.overhauls)),
            )


@lru_cache(maxsize=4096)
def _taken_off(rejuvenation: Rejuvenation, age: float) -> int:
    return int(rejuvenation.at(age))


def _too_many(layout: _Layout, most: int) -> KeyFault:
    caps, models = layout.state_caps, layout.models
    oldest = max(max(max(each[1:3]) for each in layout.starts), *(model.age_when_bought for model in models))
    oldest += layout.periods or NO_LIMIT
    oldest = min(oldest, max(model.max_calendar_age for model in models))
    sizes = {
        "ages": (min(oldest, caps.age, max(model.max_age for model in models)) + 1, "rules.max_age"),
        "calendar ages": (min(oldest, caps.calendar_age) + 1, "rules.max_calendar_age"),
        "counts of overhauls": (min(oldest, caps.overhauls) + 1, "rules.max_overhauls"),
        "grades": (layout.grades, "the number of grades"),
        "models": (len(layout.successors), "the number of models"),
    }
    sizes = {name: each for name, each in sizes.items() if each[0] > 1}
    product = " x ".join(f"{size:,} {name}" for name, (size, _) in sizes.items())
    size = f"its states, out of {product} = {math.prod(size for size, _ in sizes.values()):,}"
    span = f" for {layout.periods or 0:,} periods" * (most < MOST_STATES - layout.grades)
    cuts = listed([cut for _, cut in sizes.values()] + ["periods"] * bool(layout.periods), "or")
    if any(model.overhauls and model.max_calendar_age == model.max_age < NO_LIMIT for model in models):
        cuts += ". rules.max_calendar_age is rules.max_age by default, and false lifts it"
    return KeyFault("periods", f"a machine can reach too many of {size}: the limit is {most:,}{span}. Lower {cuts}")
