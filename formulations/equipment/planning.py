"""The keys that all machines of a `horizon` or `fleet` case share: the periods, the rates and the limits."""

import math
from collections.abc import Collection, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, WrapValidator, model_validator

from ..core.errors import KeyFault
from ..core.phrases import counted, listed
from ..core.schema import Case, Count, Items, NonNegative, Number, OneOrList, PositiveCount, Section
from .actions import LETTERS, ActionSet
from .calendar import Calendar
from .condition import Grade

MOST_PERIODS = 4_000

Text = Annotated[str, Field(min_length=1)]


class Limits(Section):
    budget: OneOrList[NonNegative] | None = None
    overhauls: OneOrList[Count] | None = None
    replacements: OneOrList[Count] | None = None
    carry_over: bool = False
    expected_budget: OneOrList[NonNegative] | None = None

    @model_validator(mode="after")
    def _carries_a_budget(self) -> Self:
        if self.carry_over and self.budget is None:
            raise KeyFault("carry_over", "there is no limits.budget to carry over")
        return self


class Constraint(Section):
    name: Text | None = None
    actions: Items[str] | None = None
    models: Items[str] | None = None
    grades: Items[Grade] | None = None
    quantity: Text | None = None
    weight: Literal["capital"] | None = None
    per: Literal["period", "horizon"] = "period"
    expected: bool | None = None
    at_most: OneOrList[Number] | None = None
    at_least: OneOrList[Number] | None = None

    @model_validator(mode="after")
    def _says_what_and_how_much(self) -> Self:
        if not (self.actions or self.models or self.grades or self.quantity):
            raise KeyFault("actions", "missing")
        if self.quantity and self.weight == "capital":
            raise KeyFault("weight", "a limit is on capital or on a quantity; keep one of them")
        if self.at_most is None and self.at_least is None:
            raise KeyFault("", "give at_most, at_least or both")
        for side in ("at_most", "at_least"):
            if self.per == "horizon" and isinstance(getattr(self, side), list):
                raise KeyFault(side, 'with per = "horizon" this is one number, not a list')
        return self

    @property
    def is_expected(self) -> bool:
        """Whether it limits the mean over chance. A limit on grades is one on their share."""
        return bool(self.grades) if self.expected is None else self.expected


class Commitment(Section):
    period: Count | None = None
    year: Count | None = None
    action: str | None = None
    forbid: Items[str] | None = None

    @model_validator(mode="after")
    def _fixes_or_forbids(self) -> Self:
        if (self.period is None) == (self.year is None):
            raise KeyFault("period", "missing" if self.period is None else "year says when too; keep one of them")
        if (self.action is None) == (self.forbid is None):
            raise KeyFault("", "give either action or forbid")
        return self

    def ruled_out(self, action_set: ActionSet) -> list[str]:
        named = action_set.covered_by(self.forbid or [self.action or ""])
        return named if self.forbid else [action for action in action_set.codes if action not in named]


def _or_infinite(value: Any, as_number: Any) -> Any:
    if value == math.inf or (isinstance(value, str) and value.lower().startswith("inf") and value != "infinite"):
        raise KeyFault("", 'for a horizon with no end, write periods = "infinite"')
    return value if value == "infinite" else as_number(value)


class Planning(Calendar, Case):
    """The keys that all machines of a case share."""

    periods: Annotated[
        PositiveCount, Field(le=MOST_PERIODS), WrapValidator(_or_infinite), PlainSerializer(lambda value: value)
    ]
    """Or "infinite". Code that such a case can reach counts `stages` instead."""
    discount_rate: NonNegative = 0.0
    inflation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    running_costs_at: Literal["start", "middle", "end"] = "start"
    end_value: Literal["sale", "stationary"] = "sale"
    limits: Limits = Field(default_factory=Limits)
    constraints: list[Constraint] = Field(default_factory=list)
    commitments: list[Commitment] = Field(default_factory=list)

    @model_validator(mode="after")
    def _fits_the_horizon(self) -> Self:
        for key, value in self._lists_by_period():
            if isinstance(value, list) and self.is_infinite:
                raise KeyFault(
                    key, 'with periods = "infinite" all periods are alike, so this cannot be a list by period'
                )
            if isinstance(value, list) and len(value) != self.periods:
                raise KeyFault(
                    key, f"has {counted(len(value), 'item')}, but needs one for each of {self.periods} periods"
                )
        for number, commitment in enumerate(self.commitments, 1):
            if self.is_infinite:
                cause = 'with periods = "infinite" all periods are alike. Plan some, with end_value = "stationary"'
                raise KeyFault(f"commitments[{number}]", cause)
            if commitment.year is not None:
                self._check_year(f"commitments[{number}].year", commitment.year)
            elif self.period_of(commitment) >= self.periods:
                cause = f"periods run from 0 to {self.periods - 1}, so there is no period {commitment.period}"
                hint = f". Did you mean year = {commitment.period}?" * (self.period_of(commitment) >= 1900)
                raise KeyFault(f"commitments[{number}].period", cause + hint)
        return self

    def _check_year(self, key: str, year: int) -> None:
        if self.time_unit != "years":
            raise KeyFault(key, f"a year is not one period, since periods are {self.time_unit}; give the period")
        if self.first_year is None:
            raise KeyFault(key, "needs start_year or start_date, to say which period that is")
        if not 0 <= year - self.first_year < self.periods:
            raise KeyFault(
                key, f"the plan runs from {self.first_year} to {self.first_year + self.periods - 1}, not {year}"
            )

    def _lists_by_period(self) -> Iterator[tuple[str, Any]]:
        for name in ("budget", "overhauls", "replacements", "expected_budget"):
            yield f"limits.{name}", getattr(self.limits, name)
        for number, constraint in enumerate(self.constraints, 1):
            yield f"constraints[{number}].at_most", constraint.at_most
            yield f"constraints[{number}].at_least", constraint.at_least

    def check_references(self, action_set: ActionSet, **known: Collection[str]) -> None:
        """That constraints and commitments name only the case's own actions, `models`, `grades` and `quantity`."""
        actions = [*LETTERS, *action_set.choices]
        known |= {"actions": actions, "action": actions, "forbid": actions}
        for table in ("constraints", "commitments"):
            for number, section in enumerate(getattr(self, table), 1):
                for key, names in known.items():
                    given = getattr(section, key, None) or []
                    for place, name in enumerate([given] if isinstance(given, str) else given, 1):
                        if name not in names:
                            choice = listed((f'"{each}"' for each in names), "or", most=30)
                            cause = f'must be {choice}, not "{name}"' if names else "the case has none to name"
                            raise KeyFault(f"{table}[{number}].{key}" + f"[{place}]" * (given != name), cause)

    @property
    def real_discount_rate(self) -> float:
        """The rate at which amounts in period 0's money are discounted."""
        return (self.discount_rate - self.inflation) / (1 + self.inflation)

    @property
    def is_infinite(self) -> bool:
        return isinstance(self.periods, str)

    @property
    def stages(self) -> int:
        """How many periods can differ. With no end, one stands for all."""
        return 1 if self.is_infinite else self.periods

    def period_of(self, commitment: Commitment) -> int:
        """Return the period that a commitment binds, whether it gives that or the year."""
        return (commitment.period or 0) if commitment.year is None else commitment.year - (self.first_year or 0)
