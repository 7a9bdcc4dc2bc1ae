"""The state-action network of a batch of machines: states, actions, transitions and costs.

A period has two steps. An action moves the machine to another state at once. Running then ages it and, if it has
condition grades, the next grade is drawn at random. The recursions read nothing but a `Network`, which `builder.py`
assembles from `states.py`, `costs.py` and `masks.py`.

Arrays have shape (periods, states, machines) unless stated otherwise, and an axis along which nothing changes has
length 1. Amounts are in the money of the case's period 0 and the discount factor is real, so inflation adds no axis.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Bools, Floats, Ints
from ..equipment.actions import ActionKind
from ..equipment.state import MachineState, capped_label

# The steps that can need an input, beside overhauls: running, selling, and the sale after the last period.
# No action's name can contain these brackets.
RUN, SALE, END = "<run>", "<sale>", "<end>"

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True)
class Move:
    """A transition: state s leads to state `to[s]`.

    If `shift` is set, to[s] = s + shift wherever that is not negative. If `constant` is set, all states lead to the
    same one. Either lets the recursion read a slice, which is faster than indexing by `to`.
    """

    to: Ints
    shift: int | None = None
    constant: bool = False

    def among(self, count: int) -> tuple[slice, slice | Ints]:
        """Return an index of the sources among the first `count` states, and an index of their targets."""
        if self.shift is not None:
            first = min(max(-self.shift, 0), count)
            return slice(first, count), slice(first + self.shift, count + self.shift)
        return slice(0, count), slice(self.to[0], self.to[0] + 1) if self.constant else self.to[:count]


@dataclass(frozen=True)
class ActionMask:
    """The periods, states and machines in which a step is infeasible, and the rule that makes it so."""

    reason: str
    where: Bools


@dataclass(frozen=True)
class MissingInput:
    """The entries for which the case's `key` gives no value. They hold 0, and no plan may be able to reach them."""

    key: str
    step: str
    """The step that needs the value: an overhaul's name, RUN, SALE or END."""
    where: Bools
    overflows: bool = False
    by: str = "age"
    """The state variable that indexes the missing values."""


@dataclass(frozen=True)
class Action:
    """One action of the network, with its transition, its costs and the masks that rule it out."""

    name: str
    kind: ActionKind
    move: Move
    capital: Floats | None = None
    resale: Floats | None = None
    masks: tuple[ActionMask, ...] = ()
    tax: Floats | None = None
    """The tax on the sale or, as a negative amount, the tax saved by deducting an overhaul."""
    probabilities: Floats | None = None
    """The probability of each grade at the next inspection, shape (states, grades)."""
    code: int = 0
    """The byte that represents the action in a plan."""

    @property
    def steps(self) -> set[str]:
        """The values of `MissingInput.step` whose inputs this action needs."""
        return {self.name, SALE} if self.kind.sells else {self.name}

    @cached_property
    def costs(self) -> tuple[Floats | None, Floats | None]:
        """The net cost, infinite where masked, in two parts: that which is constant over periods, and the rest."""
        parts: list[Floats | None] = [None, None]
        terms = [self.capital, None if self.resale is None else -self.resale, self.tax]
        for term in (*terms, *(np.where(mask.where, np.inf, 0.0) for mask in self.masks)):
            if term is not None:
                is_by_period = len(term) > 1
                earlier = parts[is_by_period]
                parts[is_by_period] = term if earlier is None else earlier + term
        return parts[0], parts[1]

    def cost(self, period: int) -> Floats:
        """Return the net cost in that period, shape (states, machines)."""
        return sum((in_period(part, period) for part in self.costs if part is not None), np.zeros((1, 1)))


@dataclass(frozen=True)
class Network:
    """The states and actions of a batch of machines over the horizon."""

    periods: int
    machines: int
    state_variables: tuple[str, ...]
    """The fields of `states` that this network tracks. The others are 0 throughout."""
    states: MachineState[Ints]
    """The value of each state variable, as arrays of shape (states,)."""
    start: Ints
    """Each machine's initial state, shape (machines,). With grades, it is the state in the first grade."""
    actions: tuple[Action, ...]
    """The actions, in the order in which ties are broken."""
    ageing: Move
    """The transition of a period of running. It leads to `size` where running is infeasible or never happens."""
    running_cost: Floats
    """The cost of running from a state, discounted to the period's start. It is infinite where masked."""
    running_masks: tuple[ActionMask, ...]
    final_cost: Floats
    """The negative of the machine's value after the last period, shape (states, machines)."""
    upfront_cost: Floats
    discount: Floats
    """The real discount factor of one period, shape (machines,)."""
    extent: Ints
    """In period j, only the first `extent[j]` states can be reached. Shape (periods + 1,)."""
    running_use: Callable[[str], Floats]
    """It computes the "failures", "repair_cost" or "operating_cost" of running, which only user constraints need."""
    missing_inputs: tuple[MissingInput, ...] = ()
    models: Sequence[str] = ()
    """The names of the equipment models, which `states.model` indexes."""
    grades: Sequence[str] = ()
    quantities: Mapping[str, Floats] = field(default_factory=dict)
    """What a period of running from a state uses or emits, by the quantity's name."""
    binding_caps: Mapping[str, int] = field(default_factory=dict)
    """The value at which a state variable stops counting, for those that a machine can pass."""
    is_infinite: bool = False
    """Whether the horizon is infinite. The network then has one period, which repeats."""
    wears_by_meter: bool = False
    price_level: Floats | None = None
    """Under inflation, the factor that makes an amount nominal, shape (periods,). Limits on capital are nominal."""
    joining_price: Floats | None = None
    """The price of a machine that is bought on joining a fleet, shape (machines,). `upfront_cost` includes it."""

    @property
    def size(self) -> int:
        return len(self.ageing.to)

    @property
    def grade_count(self) -> int:
        """The number of consecutive states that differ only in their grade: 1 without grades."""
        return len(self.grades) or 1

    @property
    def ages(self) -> Ints:
        """The age that users see, shape (states,). With a meter, it is the calendar age."""
        return (
            self.states.calendar_age
            if self.wears_by_meter and "calendar_age" in self.state_variables
            else self.states.age
        )

    @property
    def calendar_ages(self) -> Ints:
        """Each state's calendar age. It is exact only for machines from `with_exact_calendar_age`."""
        return self.states.calendar_age if "calendar_age" in self.state_variables else self.states.age

    def nominal(self, amount: Any, period: int) -> Any:
        """Return an amount that is paid at that period's start, in the money of that time."""
        return amount if self.price_level is None else amount * float(self.price_level[period])

    def walk(self, first: Bools | None = None) -> Iterator["Stage"]:
        """Yield the reachable states of each period, including those from which no plan reaches the end.

        The walk begins at `start`, or in the states marked in `first`, shape (states, machines). Every grade counts as
        reachable. With an infinite horizon it stops when a period reaches no new state.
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
            for action, sources in zip(self.actions, taken, strict=True):
                _mark_targets(running, action.move, sources)
            after = np.zeros((self.size + 1, self.machines), dtype=bool)
            _mark_targets(after, self.ageing, running)
            stage = Stage(period, before, taken, running, in_any_grade(after[:-1]))
            yield stage
            before = stage.after
            if self.is_infinite:
                before, seen = before & ~seen, before | seen
                if not before.any():
                    return

    def numbers_of(self, states: Sequence[MachineState[int]]) -> Ints:
        """Return the numbers of those states, each repeated over all grades, shape (len(states) * grade_count,)."""
        grades = self.grade_count
        numbers = {state: number for number, state in enumerate(self.states.split()[::grades])}
        return np.add.outer([numbers[state] * grades for state in states], np.arange(grades)).ravel()

    def describe(self, state: int) -> dict[str, Any]:
        """Return a state's tracked variables for display, with the names of its equipment model and grade."""
        names = {"model": self.models, "grade": self.grades}
        values = {name: int(getattr(self.states, name)[state]) for name in self.state_variables}
        return {
            name: names[name][value] if name in names else capped_label(value, self.binding_caps.get(name))
            for name, value in values.items()
        }


@dataclass(frozen=True)
class Stage:
    """The reachable states of one period: before the action, running, and after. Shape (states, machines)."""

    period: int
    before: Bools
    taken: list[Bools]
    """One mask for each action, of the reachable states in which it is feasible."""
    running: Bools
    after: Bools


def in_period(array: NDArray[_Scalar], period: int) -> NDArray[_Scalar]:
    """Return one period's slice of an array whose first axis may have length 1."""
    return array[period if len(array) > 1 else 0]


def entry(array: Floats | Bools, period: int, state: int, machine: int = 0) -> float:
    """Return one entry of an array of shape (periods, states, machines), any of whose axes may have length 1."""
    periods, states, machines = array.shape
    return array.item(period if periods > 1 else 0, state if states > 1 else 0, machine if machines > 1 else 0)


def _mark_targets(reached: Bools, move: Move, sources: Bools) -> None:
    if move.shift is not None:
        origins, targets = move.among(len(sources))
        reached[targets] |= sources[origins]
    elif move.constant:
        reached[move.to[0]] |= sources.any(axis=0)
    else:
        states, machines = np.nonzero(sources)
        reached[move.to[states], machines] = True


def count_arcs(network: Network, most: int) -> int:
    """Return the number of reachable arcs over all machines, or some number above `most` if there are more."""
    arcs = 0
    for stage in network.walk():
        arcs += sum(int(taken.sum()) for taken in stage.taken)
        if arcs > most:
            break
    return arcs
