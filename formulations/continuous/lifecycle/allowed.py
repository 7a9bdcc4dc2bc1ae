"""The lives, intervals and overhaul counts that a case's limits allow."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.failures import ShapedLaw
from ...core.phrases import format_input
from ..search_bounds import NoFeasibleDecision
from ..sections import SLACK
from .problem import MOST_OVERHAULS, LifecycleCase

TOO_MANY = f"more than {MOST_OVERHAULS:,} overhauls might be better, and were not searched; set limits.max_overhauls"
FREE_OVERHAULS = "overhauls are free, so the more of them, the lower the cost"
PERFECT_OVERHAULS = "a perfect overhaul is cheaper than a new machine, so the more of them, the lower the cost"


@dataclass(frozen=True)
class Allowed:
    """The case's limits, with what they imply for each other. Counts are of intervals."""

    fewest: int
    most: float
    shortest_interval: float
    longest_interval: float
    shortest: float
    longest: float

    def lives(self, intervals: Any) -> tuple[Any, Any]:
        low = np.maximum(self.shortest, intervals * self.shortest_interval)
        high = np.minimum(self.longest, intervals * self.longest_interval)
        return np.where(low <= high * (1 + SLACK / 2), np.minimum(low, high), low), high


def allowed_by(case: LifecycleCase) -> Allowed:
    limits = case.limits
    (fewest, most), (shortest, longest) = limits.range_of("overhauls"), limits.range_of("life")
    shortest_interval, longest_interval = limits.range_of("interval")
    fewest, most = int(fewest) + 1, most + 1 if case.overhaul else 1
    if limits.max_intensity is not None:
        law = case.smooth_law
        oldest = law.oldest_within(limits.max_intensity)
        if oldest == 0:
            raise NoFeasibleDecision(
                f"a new machine's intensity is above limits.max_intensity, {format_input(limits.max_intensity)}"
            )
        longest_interval = min(longest_interval, oldest)
        if law.trend > 0 and (kept := 1 - case.improvements[1]) > 0:
            # The peak is at least h(q T) where h is convex; else at least the mean, H(q T) / (q T).
            shape = 2.0 if intensity_is_convex(law) else getattr(law, "exponent", 2.0)
            stretch = 1 if shape == 2 else shape ** (1 / (shape - 1))
            longest = min(longest, stretch * oldest / kept)
    if longest > 0 and longest_interval > 0:
        fewest = max(fewest, math.ceil(min(shortest / longest_interval * (1 - SLACK / 2), 1e9)))
        if shortest_interval > 0 and longest < math.inf:
            most = min(most, math.floor(longest / shortest_interval * (1 + SLACK / 2)))
    if (
        fewest > most
        or shortest > longest
        or shortest_interval > longest_interval
        or not longest * longest_interval > 0
    ):
        raise NoFeasibleDecision(describe_clash(case))
    shortest, longest = max(shortest, fewest * shortest_interval), min(longest, most * longest_interval)
    return Allowed(fewest, most, shortest_interval, longest_interval, min(shortest, longest), longest)


def intensity_is_convex(law: Any) -> bool:
    return not (isinstance(law, ShapedLaw) and 1 < law.exponent < 2)


def describe_clash(case: LifecycleCase) -> str:
    given = [
        f"{name} = {format_input(value)}"
        for name, value in case.limits
        if value or (value == 0 and name.startswith("max"))
    ]
    return f"no life and number of overhauls fit {', '.join(given)}" + ", and there is no [overhaul]" * (
        not case.overhaul
    )
