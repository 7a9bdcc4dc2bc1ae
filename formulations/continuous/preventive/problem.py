"""The `preventive` case, after Kim, and the forms in which its decisions are written.

Visits fall every `interval` from the option's start, strictly before the end of life: from 0 for `whole_life`, and from
the warranty's end for `after_warranty`. Level m keeps the share (1 + m) exp(-m) of the ageing since the last visit, so
after j visits from the start s the item's age is s + interval * (the sum of their shares). All visits have one level,
or with `level_by_visit` each has a separate one, which may be 0: free, and with the share 1.

Of a failure at time t the vendor pays cover(t) * (cost - cost_in_warranty). The cover is 1 until `pro_rata_from`, and
falls in a straight line to 0 at the warranty's end. The buyer pays the rest, and for the visits.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ...core.errors import CaseError, KeyFault
from ...core.failures import AnyLaw
from ...core.phrases import counted
from ...core.schema import Items, NonNegative, Positive, Section, Share
from ...core.solution import Decisions
from ..sections import ContinuousCase, CoveredRepair, IntensityLimit, Warranty
from .means import Mean, mean_of

OPTIONS = ("none", "after_warranty", "whole_life")
MOST_VISITS = 10_000
MOST_LEVELS = 100
MOST_SEPARATE_VISITS = 400
MOST_VISIT_LEVELS = 4_000
# One level for all visits, or one for each.
Levels = int | Sequence[int]
_RUN = re.compile(r"\s*(\d{1,9})\s+at\s+(\d{1,9})(?:\s*-\s*(\d{1,9}))?\s*", re.ASCII)


class ProRataWarranty(Warranty):
    """A warranty that covers repairs in full, and may then cover a falling share of them."""

    pro_rata_from: NonNegative | None = None
    """The time from which the vendor's share of a repair falls in a straight line, to 0 at `length`."""

    @property
    def full_until(self) -> float:
        return self.length if self.pro_rata_from is None else min(self.pro_rata_from, self.length)

    @property
    def is_pro_rata(self) -> bool:
        return self.full_until < self.length


class Maintenance(Section):
    """The preventive maintenance on offer: how often visits fall, and what each level costs and does."""

    interval: Positive
    """The time between visits. A life may have at most 10,000 visits."""
    costs: Items[NonNegative]
    """The cost of one visit at level 1, level 2 and so on, for at most 100 levels."""
    ageing: Items[Share] | None = None
    """The share of the ageing since the last visit that each level leaves. Level m's default is (1 + m) exp(-m)."""
    level_by_visit: bool = False
    """If true, a level is chosen for each visit separately, and level 0 skips the visit."""

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if len(self.costs) > MOST_LEVELS:
            raise KeyFault("costs", f"has more than {MOST_LEVELS} levels")
        if self.ageing is not None and len(self.ageing) != len(self.costs):
            raise KeyFault("ageing", f"has {counted(len(self.ageing), 'item')}, but costs has {len(self.costs)}")
        return self

    def share_kept(self, level: int) -> float:
        return self.ageing[level - 1] if self.ageing and level else (1 + level) * math.exp(-level)

    @property
    def shares(self) -> list[float]:
        """The share of the ageing that each level leaves, starting with level 0."""
        return [self.share_kept(level) for level in range(len(self.costs) + 1)]

    @property
    def fees(self) -> list[float]:
        """The cost of a visit at each level, starting with level 0."""
        return [0.0, *self.costs]


class PreventiveCase(ContinuousCase):
    """Choose when and at what level to maintain an item of fixed life, to minimise the buyer's expected cost."""

    life: Positive
    """How long the item is used, in the failure law's unit of time."""
    failures: AnyLaw
    """The failure law of an item that gets no maintenance."""
    warranty: ProRataWarranty = Field(default_factory=ProRataWarranty)
    """The warranty, in full or partly pro rata."""
    repair: CoveredRepair
    """What a failure costs the buyer."""
    maintenance: Maintenance
    """The preventive maintenance on offer."""
    limits: IntensityLimit = Field(default_factory=IntensityLimit)
    """A limit on the failure intensity."""

    @model_validator(mode="after")
    def _is_small_enough(self) -> Self:
        if self.life / self.maintenance.interval > MOST_VISITS:
            raise KeyFault("maintenance.interval", f"makes more than {MOST_VISITS:,} visits in a life")
        visits, levels = self.visits("whole_life"), len(self.maintenance.costs)
        if self.maintenance.level_by_visit and (visits > MOST_SEPARATE_VISITS or visits * levels > MOST_VISIT_LEVELS):
            size = f"{counted(visits, 'visit')} and {counted(levels, 'level')} make {visits * levels:,} pairs"
            most = f"at most {MOST_SEPARATE_VISITS:,} visits and {MOST_VISIT_LEVELS:,} pairs"
            cut = "lengthen maintenance.interval"
            if visits <= MOST_SEPARATE_VISITS:
                cut += " or list fewer costs"
            raise KeyFault("maintenance.level_by_visit", f"takes {most}, and {size}; {cut}")
        return self

    @cached_property
    def mean_failures(self) -> Mean:
        """The mean of H over a span of the ages that a pro-rata warranty can cover."""
        return mean_of(self.failures, min(self.warranty.length, self.life))

    def start_of(self, option: str) -> float:
        return {"whole_life": 0.0, "after_warranty": min(self.warranty.length, self.life), "none": self.life}[option]

    def visits(self, option: str) -> int:
        # 2.1 / 0.7 is slightly above 3, and yet the third visit would fall at the end of life.
        return max(math.ceil((self.life - self.start_of(option)) / self.maintenance.interval - 1e-9) - 1, 0)

    def choices(self) -> list[tuple[str, int]]:
        """Return every (option, level), in the order in which ties are broken."""
        levels = range(1, len(self.maintenance.costs) + 1)
        return [("none", 0), *((option, level) for option in self.options_with_visits() for level in levels)]

    def options_with_visits(self) -> list[str]:
        return [each for each in OPTIONS[1:] if self.same_as(each) == each]

    def at_each_visit(self, option: str, levels: Levels) -> list[int]:
        return [levels] * self.visits(option) if isinstance(levels, int) else list(levels)

    def same_as(self, option: str) -> str:
        """Return the equivalent option: `none` if it has no visits, and `whole_life` if there is no warranty."""
        return "none" if not self.visits(option) else "whole_life" if self.warranty.length == 0 else option


def decisions_of(case: PreventiveCase, option: str, levels: Levels, vendor_cost: float) -> Decisions:
    """Return a result's decisions. With levels by visit, `level` is the highest, and skipping all is `none`."""
    if not case.maintenance.level_by_visit:
        return {"option": option, "level": levels, "vendor_cost": vendor_cost}
    each = case.at_each_visit(option, levels)
    option, each = (option, each) if any(each) else ("none", [])
    return {"option": option, "level": max(each, default=0), "levels": each, "vendor_cost": vendor_cost}


def plan_in(decisions: Decisions) -> tuple[str, Levels]:
    """Return the option and its levels from a result's decisions."""
    return decisions["option"], decisions["levels" if "levels" in decisions else "level"]


def runs_of(levels: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Yield (level, first visit, last visit) for each run of equal levels. Visits count from 1."""
    last = 0
    for level, run in groupby(levels):
        first, last = last + 1, last + len(list(run))
        yield level, first, last


def levels_text(levels: Sequence[int]) -> str:
    runs = runs_of(levels)
    return ", ".join(
        f"{level} at {first}-{last}" if last > first else f"{level} at {first}" for level, first, last in runs
    )


def read_levels(case: PreventiveCase, given: object) -> list[int]:
    """Read levels from a list, or from the text that `levels_text` writes."""
    levels = _from_text(given) if isinstance(given, str) else given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(levels, list | tuple):
        raise _not_levels(given)
    top = len(case.maintenance.costs)
    for visit, level in enumerate(levels, 1):
        if isinstance(level, bool) or not isinstance(level, int | float | np.number) or level not in range(top + 1):
            raise CaseError(f"levels: visit {visit} has {level!r}, but a level is a whole number from 0 to {top}")
    return [int(level) for level in levels]


def _from_text(text: str) -> list[int]:
    levels: list[int] = []
    for part in text.split(","):
        if (run := _RUN.fullmatch(part)) is None:
            raise _not_levels(text)
        level, first, last = int(run[1]), int(run[2]), int(run[3] or run[2])
        if first != len(levels) + 1 or not first <= last <= MOST_VISITS:
            raise CaseError(f'levels: "{part.strip()}" must begin at visit {len(levels) + 1}, and end at it or later')
        levels += [level] * (last - first + 1)
    return levels


def _not_levels(given: object) -> CaseError:
    return CaseError(
        f'levels must be a list such as [3, 3, 2, 0], or runs such as "3 at 1-2, 2 at 3, 0 at 4", not {given}'
    )
