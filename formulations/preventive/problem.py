"""The `preventive` case, after Kim.

Visits fall every `interval` from the option's start, strictly before the end of life: from 0 for `whole_life`, and from
the warranty's end for `after_warranty`. Level m keeps the share (1 + m) exp(-m) of the ageing since the last visit, so
after j visits from the start s the item's age is s + share * j * interval. The buyer pays

    visits * costs[m] + cost_in_warranty * failures under warranty + cost * failures after it

and the vendor pays (cost - cost_in_warranty) for each failure under warranty.
"""

import math
from typing import Self

from pydantic import Field, model_validator

from ..continuous.sections import ContinuousCase, CoveredRepair, IntensityLimit, Warranty
from ..errors import KeyFault
from ..failures import AnyLaw
from ..schema import Items, NonNegative, Positive, Section, Share
from ..wording import counted

OPTIONS = ("none", "after_warranty", "whole_life")
MOST_VISITS = 10_000
MOST_VISITS_IN_MODEL = 2_000
MOST_LEVELS = 100


class Maintenance(Section):
    interval: Positive
    costs: Items[NonNegative]
    ageing: Items[Share] | None = None

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if len(self.costs) > MOST_LEVELS:
            raise KeyFault("costs", f"has more than {MOST_LEVELS} levels")
        if self.ageing is not None and len(self.ageing) != len(self.costs):
            raise KeyFault("ageing", f"has {counted(len(self.ageing), 'item')}, but costs has {len(self.costs)}")
        return self

    def share_kept(self, level: int) -> float:
        return self.ageing[level - 1] if self.ageing and level else (1 + level) * math.exp(-level)


class PreventiveCase(ContinuousCase):
    life: Positive
    failures: AnyLaw
    warranty: Warranty = Field(default_factory=Warranty)
    repair: CoveredRepair
    maintenance: Maintenance
    limits: IntensityLimit = Field(default_factory=IntensityLimit)

    @model_validator(mode="after")
    def _is_small_enough(self) -> Self:
        if self.life / self.maintenance.interval > MOST_VISITS:
            raise KeyFault("maintenance.interval", f"makes more than {MOST_VISITS:,} visits in a life")
        return self

    def start_of(self, option: str) -> float:
        return {"whole_life": 0.0, "after_warranty": min(self.warranty.length, self.life), "none": self.life}[option]

    def visits(self, option: str) -> int:
        # 2.1 / 0.7 is a hair above 3, and yet the third visit would fall at the end of life.
        return max(math.ceil((self.life - self.start_of(option)) / self.maintenance.interval - 1e-9) - 1, 0)

    def choices(self) -> list[tuple[str, int]]:
        """In the order in which ties are broken."""
        levels = range(1, len(self.maintenance.costs) + 1)
        distinct = [each for each in OPTIONS[1:] if self.same_as(each) == each]
        return [("none", 0), *((option, level) for option in distinct for level in levels)]

    def same_as(self, option: str) -> str:
        """An option with no visits is none, and with no warranty there is only the whole life."""
        return "none" if not self.visits(option) else "whole_life" if self.warranty.length == 0 else option
