"""`[condition]`: grades that an inspection finds at the start of each period, and how chance moves between them.

An action that is taken in grade g has the machine run that period in grade to[g], at that grade's costs. The next
inspection then finds grade g' with chance transitions[g][g'], which by default is that of a kept machine of grade
to[g].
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

MOST_GRADES = 100
# Chances that are typed to six decimals, such as thirds, may miss 1 by this much.
_TYPING = 5e-6

# Grades are often numbers, which name them as well as words do.
Grade = Annotated[str, Field(min_length=1), BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class Keeping(Section):
    transitions: Items[Items[Share]]
    barred: list[Grade] = Field(default_factory=list)


class Treatment(Section):
    to: OneOrList[Grade] | None = None
    transitions: Items[Items[Share]] | None = None
    extra_cost: Items[NonNegative] | None = None
    barred: list[Grade] = Field(default_factory=list)


@dataclass(frozen=True)
class Effect:
    """What an action does, by the grade in which it is taken."""

    to: Ints
    probabilities: Floats
    extra_cost: Floats
    is_forbidden: Bools


class Condition(Section):
    grades: Annotated[Items[Grade], Field(max_length=MOST_GRADES)]
    initial: OneOrListOf[Grade, Share] | None = None
    operating_cost: Items[Number] | None = None
    failure_factor: Items[NonNegative] | None = None
    resale_factor: Items[NonNegative] | None = None
    keep: Keeping
    overhaul: Treatment = Field(default_factory=Treatment)
    overhauls: dict[str, Treatment] = Field(default_factory=dict)
    replace: Treatment = Field(default_factory=Treatment)

    @model_validator(mode="after")
    def _fits_its_grades(self) -> Self:
        if repeated := [grade for grade in self.grades if self.grades.count(grade) > 1]:
            raise KeyFault("grades", f'"{repeated[0]}" stands twice')
        for key, value in self._values():
            name = key.rpartition(".")[2]
            if isinstance(value, list) and name != "barred":
                self._check_length(key, value)
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, str):
                    self.check_grade(key, item)
            rows = {f"{key}[{row}]": each for row, each in enumerate(value, 1)} if name == "transitions" else {}
            for place, row in ({key: value} if key == "initial" and isinstance(value, list) else rows).items():
                self._check_length(place, row)
                if abs(math.fsum(row) - 1) > _TYPING:
                    raise KeyFault(place, f"the chances add up to {format_input(math.fsum(row))}, and must add up to 1")
        return self

    def _values(self) -> Iterator[tuple[str, Any]]:
        actions = {"keep": self.keep, "overhaul": self.overhaul, "replace": self.replace}
        actions |= {f"overhauls.{name}": each for name, each in self.overhauls.items()}
        values = {key: getattr(self, key) for key in ("initial", "operating_cost", "failure_factor", "resale_factor")}
        values |= {f"{name}.{key}": value for name, action in actions.items() for key, value in action}
        return ((key, value) for key, value in values.items() if value is not None)

    def _check_length(self, key: str, items: list[Any]) -> None:
        if len(items) != len(self.grades):
            grades = counted(len(self.grades), "grade")
            raise KeyFault(key, f"has {counted(len(items), 'item')}, but needs one for each of {grades}")

    def check_grade(self, key: str, grade: str) -> None:
        if grade not in self.grades:
            raise KeyFault(key, f'"{grade}" is not a grade; choose {listed(self.grades, "or")}')

    @property
    def initial_probabilities(self) -> Floats:
        if isinstance(self.initial, list):
            return np.array(self.initial) / math.fsum(self.initial)
        return np.array([float(grade == (self.initial or self.grades[0])) for grade in self.grades])

    def by_grade(self, key: str, grades: Any) -> Any:
        """`operating_cost` or one of the factors. Where it is not given, what changes nothing."""
        values = getattr(self, key)
        return float(key != "operating_cost") if values is None else np.array(values, dtype=float)[grades]

    def treatment(self, kind: ActionKind, name: str) -> Treatment:
        return self.replace if kind.buys else self.overhauls.get(name, self.overhaul)

    def effect(self, kind: ActionKind, name: str) -> Effect:
        """A replacement leads to the first grade by default, and an overhaul leaves the grade as it is."""
        size = len(self.grades)
        own = Treatment.model_construct(barred=self.keep.barred) if kind == KEEP else self.treatment(kind, name)
        if own.to is None:
            to = np.zeros(size, dtype=int) if kind.buys else np.arange(size)
        else:
            to = np.resize([self.grades.index(each) for each in np.atleast_1d(own.to).tolist()], size)
        chances = np.array(self.keep.transitions)[to] if own.transitions is None else np.array(own.transitions)
        return Effect(
            to,
            chances / chances.sum(axis=1, keepdims=True),
            np.array(own.extra_cost or [0.0] * size),
            np.isin(self.grades, own.barred),
        )
