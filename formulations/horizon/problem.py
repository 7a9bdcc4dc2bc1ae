"""The `horizon` case, after Soemadi, Iskandar and Taroepratjeka.

In each period j = 0..N-1 the owner acts on a machine of age t, and then runs it for one period:

    K  keep      costs nothing,          leaves age t
    O  overhaul  costs overhaul.cost,    leaves age t - reduction;  needs t >= warranty + reduction
    R  replace   costs price - resale(t), leaves age 0;             needs t >= max(warranty, min_age)

Running from age a costs repair(a) * (H(a + 1) - H(a)) + operating_cost(a) - revenue(a). After period N-1 the machine
is sold. The expected present cost is minimised.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import KeyFault
from ..failures import AnyLaw
from ..schema import (
    Case,
    Count,
    Items,
    ListOrLists,
    NonNegative,
    Number,
    OneOrList,
    PositiveCount,
    Repair,
    Section,
    Share,
)
from ..wording import counted

MOST_PERIODS = 4_000
OLDEST_INITIAL_AGE = 2_000

Kind = Literal["K", "O", "R"]
KINDS: tuple[Kind, ...] = ("K", "O", "R")
VERBS = {"K": "keep", "O": "overhaul", "R": "replace"}


class Warranty(Section):
    length: Count = 0


class Overhaul(Section):
    cost: NonNegative
    age_reduction: PositiveCount


class ResaleCurve(Section):
    first_year: Share
    decline: Share


class Replacement(Section):
    price: OneOrList[NonNegative]
    resale: ResaleCurve | None = None
    pay_for_first: bool = False


class ByAge(Section):
    operating_cost: ListOrLists[NonNegative] | None = None
    revenue: ListOrLists[NonNegative] | None = None
    resale: Items[Number] | None = None
    final_value: Items[Number] | None = None


class Rules(Section):
    max_age: PositiveCount | None = None
    min_age: PositiveCount = 1
    no_overhaul_in_last: Count = 0
    finish_warranty: bool = False


class Limits(Section):
    budget: OneOrList[NonNegative] | None = None
    overhauls: OneOrList[Count] | None = None
    replacements: OneOrList[Count] | None = None
    carry_over: bool = False

    @model_validator(mode="after")
    def _carries_a_budget(self) -> Self:
        if self.carry_over and self.budget is None:
            raise KeyFault("carry_over", "there is no limits.budget to carry over")
        return self


class Constraint(Section):
    name: Annotated[str, Field(min_length=1)] | None = None
    actions: Items[Kind]
    weight: Literal["capital"] | None = None
    per: Literal["period", "horizon"] = "period"
    at_most: OneOrList[Number] | None = None
    at_least: OneOrList[Number] | None = None

    @model_validator(mode="after")
    def _has_a_side(self) -> Self:
        if self.at_most is None and self.at_least is None:
            raise KeyFault("", "give at_most, at_least or both")
        for side in ("at_most", "at_least"):
            if self.per == "horizon" and isinstance(getattr(self, side), list):
                raise KeyFault(side, 'with per = "horizon" this is one number, not a list')
        return self


class Commitment(Section):
    period: Count
    action: Kind | None = None
    forbid: Items[Kind] | None = None

    @model_validator(mode="after")
    def _fixes_or_forbids(self) -> Self:
        if (self.action is None) == (self.forbid is None):
            raise KeyFault("", "give either action or forbid")
        return self

    def ruled_out(self) -> list[Kind]:
        return self.forbid or [kind for kind in KINDS if kind != self.action]


class Planning(Case):
    """The keys that all machines of a case share."""

    periods: Annotated[PositiveCount, Field(le=MOST_PERIODS)]
    discount_rate: NonNegative = 0.0
    running_costs_at: Literal["start", "middle", "end"] = "start"
    start_year: Count | None = None
    limits: Limits = Field(default_factory=Limits)
    constraints: list[Constraint] = Field(default_factory=list)
    commitments: list[Commitment] = Field(default_factory=list)

    @model_validator(mode="after")
    def _fits_the_horizon(self) -> Self:
        for key, value in self._lists_by_period():
            if isinstance(value, list) and len(value) != self.periods:
                raise KeyFault(
                    key, f"has {counted(len(value), 'item')}, but needs one for each of {self.periods} periods"
                )
        for number, commitment in enumerate(self.commitments, 1):
            if commitment.period >= self.periods:
                cause = f"periods run from 0 to {self.periods - 1}, so there is no period {commitment.period}"
                raise KeyFault(f"commitments[{number}].period", cause)
        return self

    def _lists_by_period(self) -> Iterator[tuple[str, Any]]:
        for name in ("budget", "overhauls", "replacements"):
            yield f"limits.{name}", getattr(self.limits, name)
        for number, constraint in enumerate(self.constraints, 1):
            yield f"constraints[{number}].at_most", constraint.at_most
            yield f"constraints[{number}].at_least", constraint.at_least

    def period_name(self, period: int) -> str:
        return f"period {period}" + ("" if self.start_year is None else f" ({self.start_year + period})")


class HorizonCase(Planning):
    initial_age: Annotated[Count, Field(le=OLDEST_INITIAL_AGE)] = 0
    failures: AnyLaw | None = None
    warranty: Warranty = Field(default_factory=Warranty)
    repair: Repair | None = None
    overhaul: Overhaul | None = None
    replacement: Replacement
    by_age: ByAge = Field(default_factory=ByAge)
    rules: Rules = Field(default_factory=Rules)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.failures is not None and self.repair is None:
            raise KeyFault("repair.cost", "missing: [failures] needs the cost of a failure")
        if self.replacement.resale is not None and self.by_age.resale is not None:
            raise KeyFault("by_age.resale", "replacement.resale gives the resale value too; keep one of them")
        return self

    def _lists_by_period(self) -> Iterator[tuple[str, Any]]:
        yield from super()._lists_by_period()
        yield "replacement.price", self.replacement.price
        for name in ("operating_cost", "revenue"):
            lists = getattr(self.by_age, name)
            if lists and isinstance(lists[0], list):
                yield f"by_age.{name}", lists
