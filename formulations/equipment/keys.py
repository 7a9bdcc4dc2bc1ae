"""The tables of a case that describe one model of machine: the one in place, or one of `[models]`."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from ..core.errors import KeyFault
from ..core.failures import AnyLaw
from ..core.phrases import listed
from ..core.schema import (
    Count,
    Items,
    ListOrLists,
    NonNegative,
    Number,
    NumberOrTable,
    OneOrList,
    OneOrListOf,
    Positive,
    PositiveCount,
    Repair,
    Section,
    Share,
)
from .actions import OVERHAUL
from .condition import Condition
from .tax import Tax

OLDEST_INITIAL_AGE = 2_000

Age = Annotated[Count, Field(le=OLDEST_INITIAL_AGE)]


class Warranty(Section):
    length: Count = 0


class Overhaul(Section):
    cost: OneOrList[NonNegative]
    cost_per_age: NonNegative = 0.0
    age_reduction: OneOrListOf[PositiveCount, Count] | None = None
    age_reduction_share: Annotated[float, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _rejuvenates_in_one_way(self) -> Self:
        if self.age_reduction is not None and self.age_reduction_share is not None:
            raise KeyFault("age_reduction_share", "age_reduction gives the rejuvenation too; keep one of them")
        return self


class ResaleCurve(Section):
    first_year: Share
    decline: Share
    of: Literal["first_price", "price_paid"] | None = None
    """By default "first_price", unless a machine could then be sold for more than it cost."""


class Replacement(Section):
    price: OneOrList[NonNegative]
    resale: ResaleCurve | None = None
    resale_by: Literal["age", "calendar_age"] | None = None
    """By default "age", unless an overhaul could then pay for itself: see `resale.py`."""
    pay_for_first: bool = False


class ByAge(Section):
    operating_cost: ListOrLists[NonNegative] | None = None
    revenue: ListOrLists[NonNegative] | None = None
    resale: Items[Number] | None = None
    final_value: Items[Number] | None = None


class RunningCosts(Section):
    usage: NonNegative = 1.0
    escalation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    improvement: Annotated[float, Field(gt=-1, lt=1)] = 0.0


class VaryingQuantity(Section):
    by_age: Items[NonNegative] | None = None
    by_period: Items[NonNegative] | None = None

    @model_validator(mode="after")
    def _has_a_list(self) -> Self:
        if self.by_age is None and self.by_period is None:
            raise KeyFault("", "give a number, or by_age, by_period or both")
        return self


def _no_bare_list(value: Any) -> Any:
    if isinstance(value, list):
        raise KeyFault("", "say what the list runs over: { by_age = [...] } or { by_period = [...] }")
    return value


Quantity = Annotated[NumberOrTable[NonNegative, VaryingQuantity], BeforeValidator(_no_bare_list)]


def _or_false(value: Any, as_number: Any) -> Any:
    return value if value is False else as_number(value)


def _as_given(value: Any) -> Any:
    return value


class Rules(Section):
    max_age: PositiveCount | None = None
    min_age: PositiveCount = 1
    no_overhaul_in_last: Count = 0
    finish_warranty: bool = False
    max_calendar_age: Annotated[PositiveCount | None, WrapValidator(_or_false), PlainSerializer(_as_given)] = None
    """By default `max_age`. False lifts that limit."""
    min_calendar_age: Count = 0
    max_overhauls: Count | None = None
    max_meter: Positive | None = None


class Equipment(Section):
    failures: AnyLaw | None = None
    warranty: Warranty = Field(default_factory=Warranty)
    repair: Repair | None = None
    overhaul: Overhaul | None = None
    overhauls: dict[str, Overhaul] = Field(default_factory=dict)
    replacement: Replacement
    by_age: ByAge = Field(default_factory=ByAge)
    running_costs: RunningCosts | None = None
    quantities: dict[str, Quantity] = Field(default_factory=dict)
    rules: Rules = Field(default_factory=Rules)
    tax: Tax | None = None
    condition: Condition | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.failures is not None and self.repair is None:
            raise KeyFault("repair.cost", "missing: [failures] needs the cost of a failure")
        if self.replacement.resale is not None and self.by_age.resale is not None:
            raise KeyFault("by_age.resale", "replacement.resale gives the resale value too; keep one of them")
        check_names("overhauls", self.overhauls)
        check_names("quantities", self.quantities)
        for name, overhaul in self.overhaul_kinds.items():
            treatment = self.condition and self.condition.treatment(OVERHAUL, name)
            if not (overhaul.age_reduction or overhaul.age_reduction_share) and not (
                treatment and (treatment.to or treatment.transitions)
            ):
                hint = ": the overhaul must lower the age, or [condition] must say what it does" * bool(treatment)
                raise KeyFault(f"{overhaul_key(name)}.age_reduction", f"missing{hint}")
        return self

    @property
    def overhaul_kinds(self) -> dict[str, Overhaul]:
        """By name. The one kind of `[overhaul]` goes by its letter."""
        return self.overhauls if self.overhaul is None else {"O": self.overhaul}

    def lists_by_period(self) -> Iterator[tuple[str, Any]]:
        yield "replacement.price", self.replacement.price
        for name in ("operating_cost", "revenue"):
            lists = getattr(self.by_age, name)
            if lists and isinstance(lists[0], list):
                yield f"by_age.{name}", lists
        for name, quantity in self.quantities.items():
            yield f"quantities.{name}.by_period", getattr(quantity, "by_period", None)


class Offer(Equipment):
    """One of `[models]`. The reader of the case has filled in what it takes over from the case's own tables."""

    age: Age = 0
    first_period: Count = 0
    last_period: Count | None = None
    on_offer: bool = True

    @model_validator(mode="after")
    def _is_offered_for_some_time(self) -> Self:
        if self.last_period is not None and self.last_period < self.first_period:
            raise KeyFault("last_period", "is before first_period")
        return self

    def is_offered(self, period: int) -> bool:
        return self.first_period <= period and (self.last_period is None or period <= self.last_period)


def overhaul_key(name: str) -> str:
    return "overhaul" if name == "O" else f"overhauls.{name}"


def check_names(table: str, names: Iterable[str], taken: Iterable[str] = ()) -> None:
    """They stand in dotted keys, plans, column headers and model files, where letter case does not tell them apart."""
    seen = {_folded(name): name for name in taken}
    for name in names:
        if not re.fullmatch(r"\w[\w-]{0,39}", name):
            raise KeyFault(table, f'"{name[:60]}" cannot be a name: use up to 40 letters, digits, - and _')
        if _folded(name) in seen:
            raise KeyFault(f"{table}.{name}", f"the name is taken; choose one unlike {listed(seen.values())}")
        seen[_folded(name)] = name


def _folded(name: str) -> str:
    return name.casefold().replace("-", "_")
