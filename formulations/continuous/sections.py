"""The case tables of the families in continuous time, and the reading of given decisions."""

import math
from collections.abc import Collection, Mapping
from typing import Any, Self

from pydantic import model_validator

from ..core.errors import CaseError, KeyFault
from ..core.failures import FunctionLaw, SmoothLaw
from ..core.phrases import format_input, listed
from ..core.schema import Case, NonNegative, Positive, Repair, Section

# A real decision is known only to a solver's or a typist's precision, so it may pass a limit by this share.
SLACK = 1e-9


class ContinuousCase(Case):
    """It has `failures`, and `limits` with a `max_intensity`."""

    @model_validator(mode="after")
    def _can_keep_its_intensity_limit(self: Any) -> Any:
        if isinstance(self.failures, FunctionLaw) and self.limits.max_intensity is not None:
            self.failures.oldest_within(self.limits.max_intensity)
        return self

    @property
    def smooth_law(self: Any) -> SmoothLaw:
        """For the proofs and the models, which a law that is only a function never reaches."""
        assert isinstance(self.failures, SmoothLaw)
        return self.failures


class Warranty(Section):
    length: NonNegative = 0


class CoveredRepair(Repair):
    @model_validator(mode="after")
    def _warranty_helps(self) -> Self:
        if self.cost_in_warranty > self.cost:
            raise KeyFault("cost_in_warranty", "is above repair.cost, which is all that a failure costs the owner")
        return self


class Replacement(Section):
    price: Positive


class IntensityLimit(Section):
    max_intensity: Positive | None = None


class LifeLimits(IntensityLimit):
    min_life: NonNegative = 0
    max_life: Positive | None = None

    def range_of(self, name: str) -> tuple[float, float]:
        highest = getattr(self, f"max_{name}")
        return getattr(self, f"min_{name}"), math.inf if highest is None else highest

    def breach(self, name: str, value: float) -> str | None:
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
    """Those of the named decisions that are given. What follows from them is ignored, so that a result reads back."""
    numbers = {}
    for name, value in given.items():
        if name not in names and name not in derived:
            raise CaseError(f'"{name}" is not a decision of this problem; give {listed(names, "or")}')
        if name in names:
            if isinstance(value, bool) or not hasattr(value, "__float__") or not 0 <= value <= 1e100:
                raise CaseError(f"{name} must be a number from 0 up, not {value}")
            numbers[name] = float(value)
    return numbers
