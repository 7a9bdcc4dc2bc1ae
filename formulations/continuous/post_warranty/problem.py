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
    """A gamma prior for the power law's alpha, with the mean shape / rate."""

    shape: Positive
    """The gamma distribution's shape. It acts like a number of failures already seen."""
    rate: Annotated[float, Field(gt=0)]
    """The gamma distribution's rate, which is one over its scale."""


class BetaPrior(Section):
    """A Beta(a, b) prior on [low, high] for the power law's beta, with its mass at the midpoints of equal cells."""

    low: NonNegative
    """The lowest possible beta."""
    high: Annotated[float, Field(gt=0, le=STEEPEST_BETA)]
    """The highest possible beta."""
    a: Positive
    """The first shape parameter. A larger one favours high values."""
    b: Positive
    """The second shape parameter. A larger one favours low values."""
    points: Annotated[PositiveCount, Field(le=MOST_POINTS)] = 20
    """The number of cells into which the range is cut."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low >= self.high:
            raise KeyFault("low", "must be below high; for a known beta, give a number in place of the table")
        return self


class UncertainPowerLaw(Section):
    """A power law, with alpha * t^beta failures expected by age t, whose parameters have Bayesian priors."""

    law: Literal["uncertain_power"] = "uncertain_power"
    """Selects this failure law."""
    alpha: GammaPrior
    """The prior of alpha, the failures expected by age 1."""
    beta: NumberOrTable[Annotated[float, Field(gt=0, le=STEEPEST_BETA)], BetaPrior]
    """The shape beta: a known number, or a prior. Above 1, wear grows with age."""


class TwoPartWarranty(Warranty):
    """A warranty that first replaces failed units and then repairs them."""

    replacement_length: NonNegative = 0
    """The first part of `length`, in which a failed unit is replaced and not repaired."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.replacement_length > self.length:
            raise KeyFault("replacement_length", "is the first part of warranty.length, so it cannot be longer")
        return self


class History(Section):
    """What happened while the warranty replaced failed units."""

    replacements: Count = 0
    """How many units were replaced."""
    age: NonNegative | None = None
    """The age of the unit in use when that part ended. If left out, it is `warranty.replacement_length`."""


class ObservedUnit(Section):
    """The failure record of one unit, which updates the priors of an uncertain power law."""

    failure_ages: list[Positive] = Field(default_factory=list)
    """The ages at which the unit failed."""
    since: NonNegative = 0
    """The age from which the unit was observed."""
    until: Positive
    """The age until which the unit was observed."""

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
    """Choose how long to keep a unit after its warranty, so as to minimise the cost per unit of time."""

    failures: Annotated[
        PowerLaw | WeibullLaw | LogLinearLaw | UncertainPowerLaw | FunctionLaw, Field(discriminator="law")
    ]
    """The failure law, known or uncertain. It sets the case's unit of time."""
    warranty: TwoPartWarranty = Field(default_factory=TwoPartWarranty)
    """The warranty, which first replaces and then repairs."""
    history: History = Field(default_factory=History)
    """The replacements made under warranty."""
    repair: CoveredRepair
    """What a failure costs the owner."""
    replacement: Replacement
    """The purchase of a new unit."""
    observed: list[ObservedUnit] = Field(default_factory=list)
    """One failure record for each unit observed. It needs `failures.law = "uncertain_power"`."""
    limits: LifeLimits = Field(default_factory=LifeLimits)
    """Limits on the life, which includes the warranty, and on the mean intensity after the warranty."""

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
        """The unit's age when the warranty stops replacing."""
        return self.warranty.replacement_length if self.history.age is None else self.history.age

    @property
    def age_at_expiry(self) -> float:
        return self.first_age + (self.warranty.length - self.warranty.replacement_length)
