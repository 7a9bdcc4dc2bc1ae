"""The sections of a case that the problems in continuous time share, and the reading of given decisions."""

import math
from collections.abc import Collection, Mapping
from typing import Any, Self

from pydantic import model_validator

from ..core.errors import CaseError, KeyFault
from ..core.failures import FunctionLaw, LogLinearLaw, ShapedLaw
from ..core.phrases import format_input, listed
from ..core.schema import Case, NonNegative, Positive, Repair, Section

# A real decision is known only to a solver's or a typist's precision, so it may exceed a limit by this share.
SLACK = 1e-9


class ContinuousCase(Case):
    """A case in continuous time. Every subclass has `failures`, and `limits` with a `max_intensity`."""

    @model_validator(mode="after")
    def _can_keep_its_intensity_limit(self: Any) -> Any:
        if isinstance(self.failures, FunctionLaw) and self.limits.max_intensity is not None:
            self.failures.oldest_within(self.limits.max_intensity)
        return self

    @property
    def smooth_law(self: Any) -> ShapedLaw | LogLinearLaw:
        """The failure law, for the exact methods, which are never given a law that is a Python function."""
        assert isinstance(self.failures, ShapedLaw | LogLinearLaw)
        return self.failures


class Warranty(Section):
    """The warranty that comes with each new machine."""

    length: NonNegative = 0
    """How long the warranty lasts from the purchase, in the failure law's unit of time."""


class CoveredRepair(Repair):
    """What a failure costs the owner. The cost under warranty may not exceed the cost after it."""

    @model_validator(mode="after")
    def _warranty_helps(self) -> Self:
        if self.cost_in_warranty > self.cost:
            raise KeyFault("cost_in_warranty", "is above repair.cost, which is all that a failure costs the owner")
        return self


class Replacement(Section):
    """The purchase of a new machine."""

    price: Positive
    """What one new machine costs."""


class IntensityLimit(Section):
    """A limit on how often the machine may fail."""

    max_intensity: Positive | None = None
    """The highest failure intensity allowed at any moment, in failures per unit of time."""


class LifeLimits(IntensityLimit):
    """Limits on the machine's life and on how often it may fail."""

    min_life: NonNegative = 0
    """The shortest time allowed from purchase to replacement."""
    max_life: Positive | None = None
    """The longest time allowed from purchase to replacement."""

    def range_of(self, name: str) -> tuple[float, float]:
        highest = getattr(self, f"max_{name}")
        return getattr(self, f"min_{name}"), math.inf if highest is None else highest

    def violation(self, name: str, value: float) -> str | None:
        """Describe how the value violates `min_<name>` or `max_<name>`, or return None if it does not."""
        lowest, highest = self.range_of(name)
        if lowest * (1 - SLACK) <= value <= highest * (1 + SLACK):
            return None
        side, limit = ("min", lowest) if value < lowest else ("max", highest)
        return f"limits.{side}_{name} is {format_input(limit)}, and this has {format_input(value)}"


def intensity_violation(limits: IntensityLimit, peak: float) -> str | None:
    if limits.max_intensity is None or peak <= limits.max_intensity * (1 + SLACK):
        return None
    return f"limits.max_intensity is {format_input(limits.max_intensity)}, and the intensity reaches {peak:.6g}"


def read_numbers(given: Mapping[str, Any], names: Collection[str], derived: Collection[str] = ()) -> dict[str, float]:
    """Return the given decisions among `names`. Those in `derived` are ignored, so that a result reads back."""
    numbers = {}
    for name, value in given.items():
        if name not in names and name not in derived:
            raise CaseError(f'"{name}" is not a decision of this problem; give {listed(names, "or")}')
        if name in names:
            if isinstance(value, bool) or not hasattr(value, "__float__") or not 0 <= value <= 1e100:
                raise CaseError(f"{name} must be a number from 0 up, not {value}")
            numbers[name] = float(value)
    return numbers
