"""A machine's network: its states, and the choices that lead from one to another.

A period has two steps. A choice moves the machine to another state at once; running it then moves it on and, if it
has grades, chance picks the next one. The recursions and the Pyomo models read nothing but this, so a richer model is
more states, costs and bans (`states/`), which `ages.py` puts together.

Amounts are in the money of the case's period 0, and the discount factor is real, so inflation makes no array longer.
Arrays are indexed [period, state, machine]. An axis along which nothing changes has length 1.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..equipment.actions import ActionKind
from ..equipment.state import MachineState, capped_label

# The steps of a period that are no choice. No name of a choice has these signs.
RUN, END = "<run>", "<end>"


@dataclass(frozen=True)
class Move:
    """Where each state leads. `shift` and `constant` say when a slice can stand for the table."""

    to: Ints
    shift: int | None = None
    constant: bool = False

    def among(self, count: int) -> tuple[slice, slice | Ints]:
        """Those of the first `count` states that lead somewhere, and where to."""
        if self.shift is not None:
            first = min(max(-self.shift, 0), count)
            return slice(first, count), slice(first + self.shift, count + self.shift)
        return slice(0, count), slice(self.to[0], self.to[0] + 1) if self.constant else self.to[:count]


@dataclass(frozen=True)
class ActionMask:
    reason: str
    where: Bools


@dataclass(frozen=True)
class MissingInput:
    """Entries that the case does not give. They hold 0, and no plan may be able to reach them."""

    key: str
    step: str
    """A choice's name or kind, RUN or END."""
    where: Bools
    overflows: bool = False
    by: str = "age"
    """The attribute that the missing entries run over."""


@dataclass(frozen=True)
class Action:
    name: str
    kind: ActionKind
    move: Move
    capital: Floats | None = None
    resale: Floats | None = None
    masks: tuple[ActionMask, ...] = ()
    tax: Floats | None = None
    """On the sale; or, below 0, what deducting an overhaul saves."""
    probabilities: Floats | None = None
    """By state and grade: what the next inspection finds."""
    code: int = 0
    """What stands for it in a plan."""

    @cached_property
    def costs(self) -> tuple[Floats | None, Floats | None]:
        """The net cost, infinite where banned, in two parts: the same in every period, and the rest."""
        parts: list[Any] = [None, None]
        for term in (self.capital, None if self.resale is None else -self.resale, self.tax):
            if term is not None:
                varies = len(term) > 1
                parts[varies] = term if parts[varies] is None else parts[varies] + term
        for ban in self.masks:
            varies = len(ban.where) > 1
            barrier = np.where(ban.where, np.inf, 0.0)
            parts[varies] = barrier if parts[varies] is None else parts[varies] + barrier
        return parts[0], parts[1]

    def cost(self, period: int) -> Floats:
        """By state and machine."""
        return sum((in_period(part, period) for part in self.costs if part is not None), np.zeros((1, 1)))


@dataclass(frozen=True)
class Network:
    periods: int
    machines: int
    state_variables: tuple[str, ...]
    states: MachineState
    """Each state's attributes."""
    start: Ints
    actions: tuple[Action, ...]
    """In the order in which ties are broken."""
    ageing: Move
    """May lead one past the last state, but only from states in which running is banned or never happens."""
    running_cost: Floats
    """In the money of the period's start, and infinite where banned."""
    running_masks: tuple[ActionMask, ...]
    final_cost: Floats
    """By state and machine."""
    upfront_cost: Floats
    discount: Floats
    """What a unit of money one period later is worth."""
    extent: Ints
    """In each period, only the first so many states can be reached."""
    missing_inputs: tuple[MissingInput, ...] = ()
    models: Sequence[str] = ()
    """The names behind `states["model"]`."""
    grades: Sequence[str] = ()
    quantities: Mapping[str, Floats] = field(default_factory=dict)
    """What running from a state uses or emits."""
    binding_caps: Mapping[str, int] = field(default_factory=dict)
    """The values at which attributes stand for greater ones too."""
    is_infinite: bool = False
    """Whether its one period repeats for ever."""
    wears_by_meter: bool = False
    price_level: Floats | None = None
    """By period, under inflation: the factor that makes an amount nominal, as limits on capital are."""
    joining_price: Floats | None = None
    """By machine: the capital that buys the first machine in period 0, whatever the choice. It is in `upfront_cost`."""

    @property
    def size(self) -> int:
        return len(self.ageing.to)

    @property
    def grade_count(self) -> int:
        """How many times each state stands."""
        return len(self.grades) or 1

    @property
    def ages(self) -> Ints:
        """By state: the age that users see. With a meter, overhauls lower the wear, and this is the calendar age."""
        return (
            self.states.calendar_age
            if self.wears_by_meter and "calendar_age" in self.state_variables
            else self.states.age
        )

    def nominal(self, amount: Any, period: int) -> Any:
        """Return an amount that is paid at that period's start, in the money of that time."""
        return amount if self.price_level is None else amount * float(self.price_level[period])

    def walk(self, first: Bools | None = None) -> Iterator["Stage"]:
        """What can be reached, period by period, whether or not it leads on to the end.

        It begins at the start, or in the `first` states of each machine. Any grade may turn up. An endless network is
        walked until no state is new.
        """
        shape, grades = (self.size, self.machines), len(self.grades)

        def in_any_grade(states: Bools) -> Bools:
            return states.reshape(-1, grades, self.machines).any(axis=1).repeat(grades, axis=0) if grades else states

        before = np.arange(self.size)[:, np.newaxis] == self.start if first is None else first
        before = in_any_grade(np.broadcast_to(before, shape))
        seen = before
        for period in range(self.size if self.is_infinite else self.periods):
            can_run = np.broadcast_to(np.isfinite(in_period(self.running_cost, period)), shape)
            taken = [before & np.isfinite(each.cost(period)) & can_run[each.move.to] for each in self.actions]
            running = np.zeros(shape, dtype=bool)
            for choice, sources in zip(self.actions, taken, strict=True):
                _mark(running, choice.move, sources)
            after = np.zeros((self.size + 1, self.machines), dtype=bool)
            _mark(after, self.ageing, running)
            yield (stage := Stage(period, before, taken, running, in_any_grade(after[:-1])))
            before = stage.after
            if self.is_infinite:
                before, seen = before & ~seen, before | seen
                if not before.any():
                    return

    def numbers_of(self, states: Sequence[tuple[int, ...]]) -> Ints:
        """Of those states, written as `as_tuples` writes them, in each grade."""
        grades = self.grade_count
        numbers = {state: number for number, state in enumerate(self.states.split()[::grades])}
        return np.add.outer([numbers[state] * grades for state in states], np.arange(grades)).ravel()

    def describe(self, state: int) -> dict[str, Any]:
        """A state's attributes, with names in place of positions."""
        names = {"model": self.models, "grade": self.grades}
        values = {name: int(getattr(self.states, name)[state]) for name in self.state_variables}
        return {
            name: names[name][value] if name in names else capped_label(value, self.binding_caps.get(name))
            for name, value in values.items()
        }


@dataclass(frozen=True)
class Stage:
    """The states that can be reached in one period, by state and machine."""

    period: int
    before: Bools
    taken: list[Bools]
    """For each choice, the states in which it is open."""
    running: Bools
    after: Bools


def in_period(array: Any, period: int) -> Any:
    return array[period if len(array) > 1 else 0]


def entry(array: Any, period: int, state: int, machine: int = 0) -> Any:
    periods, states, machines = array.shape
    return array.item(period if periods > 1 else 0, state if states > 1 else 0, machine if machines > 1 else 0)


def _mark(reached: Bools, move: Move, sources: Bools) -> None:
    if move.shift is not None:
        origins, targets = move.among(len(sources))
        reached[targets] |= sources[origins]
    elif move.constant:
        reached[move.to[0]] |= sources.any(axis=0)
    else:
        states, machines = np.nonzero(sources)
        reached[move.to[states], machines] = True


def count_arcs(network: Network, most: int) -> int:
    """Stops counting once past `most`."""
    arcs = 0
    for stage in network.walk():
        arcs += sum(int(taken.sum()) for taken in stage.taken)
        if arcs > most:
            break
    return arcs
