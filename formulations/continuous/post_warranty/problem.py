"""The `post_warranty` case, after Jung.

A warranty of length w first replaces failed units, for w_R, and then repairs them. After k replacements, the unit in
use was of age y when the first part ended, and so is of age a = y + w - w_R when the second does. It is kept for x
more, and replaced. With M(t) the failures expected by age t, the cost per unit of time is

    (price + cost_in_warranty * (k + M(a) - M(y)) + cost * (M(a + x) - M(a))) / (w + x)
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...core.errors import KeyFault
from ...core.failures import FunctionLaw, LogLinearLaw, PowerLaw, WeibullLaw
from ...core.phrases import format_input
from ...core.schema import Count, NonNegative, NumberOrTable, Positive, PositiveCount, Section
from ..sections import ContinuousCase, CoveredRepair, LifeLimits, Replacement, Warranty

MOST_POINTS = 500
STEEPEST_BETA = 50


class GammaPrior(Section):
    shape: Positive
    rate: Annotated[float, Field(gt=0)]


class BetaPrior(Section):
    """A Beta(a, b) distribution on [low, high], with its mass at the midpoints of equal cells."""

    low: NonNegative
    high: Annotated[float, Field(gt=0, le=STEEPEST_BETA)]
    a: Positive
    b: Positive
    points: Annotated[PositiveCount, Field(le=MOST_POINTS)] = 20

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low >= self.high:
            raise KeyFault("low", "must be below high; for a known beta, give a number in place of the table")
        return self


class UncertainPowerLaw(Section):
    law: Literal["uncertain_power"] = "uncertain_power"
    alpha: GammaPrior
    beta: NumberOrTable[Annotated[float, Field(gt=0, le=STEEPEST_BETA)], BetaPrior]


class TwoPartWarranty(Warranty):
    replacement_length: NonNegative = 0

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.replacement_length > self.length:
            raise KeyFault("replacement_length", "is the first part of warranty.length, so it cannot be longer")
        return self


class History(Section):
    replacements: Count = 0
    age: NonNegative | None = None


class ObservedUnit(Section):
    failure_ages: list[Positive] = Field(default_factory=list)
    since: NonNegative = 0
    until: Positive

    @model_validator(mode="after")
    def _was_seen(self) -> Self:
        if max(self.failure_ages, default=0) > self.until:
            raise KeyFault("until", f"is before the failure at age {format_input(max(self.failure_ages))}")
        if self.since >= self.until or self.since > min(self.failure_ages, default=self.until):
            raise KeyFault(
                "since", "is the age at which the unit was first seen, so it precedes its failures and until"
            )
        return self


class PostWarrantyCase(ContinuousCase):
    failures: Annotated[
        PowerLaw | WeibullLaw | LogLinearLaw | UncertainPowerLaw | FunctionLaw, Field(discriminator="law")
    ]
    warranty: TwoPartWarranty = Field(default_factory=TwoPartWarranty)
    history: History = Field(default_factory=History)
    repair: CoveredRepair
    replacement: Replacement
    observed: list[ObservedUnit] = Field(default_factory=list)
    limits: LifeLimits = Field(default_factory=LifeLimits)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.observed and not isinstance(self.failures, UncertainPowerLaw):
            raise KeyFault("observed", 'updates a prior, so it needs failures.law = "uncertain_power"')
        if self.history.replacements and self.history.age is None:
            raise KeyFault("history.age", "missing: the age of the last replacement unit, when replacements end")
        if self.first_age > self.warranty.replacement_length:
            raise KeyFault("history.age", "is the age at the end of warranty.replacement_length, so it cannot be more")
        if not self.history.replacements and self.first_age < self.warranty.replacement_length:
            cause = "must be 1 or more, since history.age is below warranty.replacement_length"
            raise KeyFault("history.replacements", f"{cause}. If there were none, leave history.age out")
        return self

    @property
    def first_age(self) -> float:
        """When the warranty stops replacing."""
        return self.warranty.replacement_length if self.history.age is None else self.history.age

    @property
    def age_at_expiry(self) -> float:
        return self.first_age + (self.warranty.length - self.warranty.replacement_length)
