"""`[condition]`: the grades that an inspection finds at the start of each period, as a Markov chain.

After an action in grade g, the machine runs that period in grade to[g], at that grade's costs. The next inspection
finds grade g' with probability transitions[g][g'], by default that of a kept machine in grade to[g].
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import KeyFault
from ..core.phrases import counted, format_input, listed
from ..core.schema import Items, NonNegative, Number, OneOrList, OneOrListOf, Section, Share
from .actions import KEEP, ActionKind

MOST_GRADES = 500
# Probabilities that are typed to six decimals, such as thirds, may miss 1 by this much.
_INPUT_ROUNDING = 5e-6

# Grades are often numbers, which name them as well as words do.
Grade = Annotated[str, Field(min_length=1), BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class Keeping(Section):
    """How the grade of a machine that is kept changes."""

    transitions: Items[Items[Share]]
    """One row for each grade, with the probability of each grade at the next inspection. Rows add up to 1."""
    barred: list[Grade] = Field(default_factory=list)
    """The grades in which the machine may not be kept."""


class Treatment(Section):
    """What an overhaul or a replacement does to the grade."""

    to: OneOrList[Grade] | None = None
    """The grade in which the machine then runs: one, or one for each grade found.

    By default an overhaul leaves the grade as it is, and a replacement leads to the first grade.
    """
    transitions: Items[Items[Share]] | None = None
    """One row of next-inspection probabilities for each grade found. By default, those of keeping in grade `to`."""
    extra_cost: Items[NonNegative] | None = None
    """An amount for each grade found, which adds to the overhaul's cost or the price, and so to capital."""
    barred: list[Grade] = Field(default_factory=list)
    """The grades in which this action is not allowed."""


@dataclass(frozen=True)
class Effect:
    """What an action does in each grade found, with defaults filled in. The first axis runs over those grades."""

    to: Ints
    probabilities: Floats
    extra_cost: Floats
    is_forbidden: Bools


class Condition(Section):
    """Condition grades, found by an inspection at the start of each period. The answer is then a policy."""

    grades: Annotated[Items[Grade], Field(max_length=MOST_GRADES)]
    """The grades' names or numbers, from the best to the worst."""
    initial: OneOrListOf[Grade, Share] | None = None
    """The grade at the start, or the share of a population in each grade. By default, the first grade."""
    operating_cost: Items[Number] | None = None
    """An added cost per period, for each grade in which the machine runs."""
    failure_factor: Items[NonNegative] | None = None
    """A multiplier of the expected failures, for each grade in which the machine runs."""
    resale_factor: Items[NonNegative] | None = None
    """A multiplier of the resale value, for each grade in which the machine is sold."""
    keep: Keeping
    """How the grade changes when the machine is kept."""
    overhaul: Treatment = Field(default_factory=Treatment)
    """What an overhaul does to the grade."""
    overhauls: dict[str, Treatment] = Field(default_factory=dict)
    """What each named kind of overhaul does to the grade, in place of `condition.overhaul`."""
    replace: Treatment = Field(default_factory=Treatment)
    """The grade in which a replacement starts, and how that changes."""

    @model_validator(mode="after")
    def _fits_its_grades(self) -> Self:
        if repeated := [grade for grade in self.grades if self.grades.count(grade) > 1]:
            raise KeyFault("grades", f'"{repeated[0]}" is listed twice')
        for key, value in self._values():
            name = key.rpartition(".")[2]
            if isinstance(value, list) and name != "barred":
                self._check_length(key, value)
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, str):
                    self.check_grade(key, item)
            if name == "transitions":
                for number, row in enumerate(value, 1):
                    self._check_distribution(f"{key}[{number}]", row)
            elif key == "initial" and isinstance(value, list):
                self._check_distribution(key, value)
        return self

    def _values(self) -> Iterator[tuple[str, Any]]:
        actions = {"keep": self.keep, "overhaul": self.overhaul, "replace": self.replace}
        actions |= {f"overhauls.{name}": each for name, each in self.overhauls.items()}
        values = {key: getattr(self, key) for key in ("initial", "operating_cost", "failure_factor", "resale_factor")}
        values |= {f"{name}.{key}": value for name, action in actions.items() for key, value in action}
        return ((key, value) for key, value in values.items() if value is not None)

    def _check_length(self, key: str, items: list[float]) -> None:
        if len(items) != len(self.grades):
            grades = counted(len(self.grades), "grade")
            raise KeyFault(key, f"has {counted(len(items), 'item')}, but needs one for each of {grades}")

    def _check_distribution(self, key: str, row: list[float]) -> None:
        self._check_length(key, row)
        if abs(math.fsum(row) - 1) > _INPUT_ROUNDING:
            raise KeyFault(key, f"the probabilities add up to {format_input(math.fsum(row))}, and must add up to 1")

    def check_grade(self, key: str, grade: str) -> None:
        if grade not in self.grades:
            raise KeyFault(key, f'"{grade}" is not a grade; choose {listed(self.grades, "or")}')

    @property
    def initial_probabilities(self) -> Floats:
        if isinstance(self.initial, list):
            return np.array(self.initial) / math.fsum(self.initial)
        return np.array([float(grade == (self.initial or self.grades[0])) for grade in self.grades])

    def by_grade(self, key: str, grades: Ints | int) -> Any:
        """Return `operating_cost` or a factor in those grades. If the case omits it, return 0 or 1 respectively."""
        values = getattr(self, key)
        neutral = 0.0 if key == "operating_cost" else 1.0
        return neutral if values is None else np.array(values, dtype=float)[grades]

    def treatment(self, kind: ActionKind, name: str) -> Treatment:
        return self.replace if kind.buys else self.overhauls.get(name, self.overhaul)

    def effect(self, kind: ActionKind, name: str) -> Effect:
        """Return what the action of that kind and name does in each grade."""
        size = len(self.grades)
        treatment = Treatment.model_construct(barred=self.keep.barred) if kind == KEEP else self.treatment(kind, name)
        if treatment.to is None:
            to = np.zeros(size, dtype=int) if kind.buys else np.arange(size)
        else:
            to = np.resize([self.grades.index(each) for each in np.atleast_1d(treatment.to).tolist()], size)
        probabilities = (
            np.array(self.keep.transitions)[to] if treatment.transitions is None else np.array(treatment.transitions)
        )
        return Effect(
            to,
            probabilities / probabilities.sum(axis=1, keepdims=True),
            np.array(treatment.extra_cost or [0.0] * size),
            np.isin(self.grades, treatment.barred),
        )
