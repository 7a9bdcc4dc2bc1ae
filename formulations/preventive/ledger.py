"""A given option and level, followed visit by visit with the paper's recursion (equation 1)."""

from dataclasses import dataclass

import numpy as np

from ..failures import TableLaw
from .problem import PreventiveCase


@dataclass(frozen=True)
class Stretch:
    start: float
    end: float
    age: float
    """At its start, after the visit."""
    visit_cost: float


def follow(case: PreventiveCase, option: str, level: int) -> list[Stretch]:
    maintenance, origin = case.maintenance, case.start_of(option)
    stretches, start, age, fee, settled = [], 0.0, 0.0, 0.0, origin
    for visit in range(1, case.visits(option) + 1):
        time = origin + visit * maintenance.interval
        stretches.append(Stretch(start, time, age, fee))
        settled += maintenance.share_kept(level) * maintenance.interval
        start, age, fee = time, settled, maintenance.costs[level - 1]
    return [*stretches, Stretch(start, case.life, age, fee)]


def failures_in(case: PreventiveCase, stretch: Stretch) -> tuple[float, float]:
    """Under warranty, and after it."""
    times = np.array([stretch.start, min(max(case.warranty.length, stretch.start), stretch.end), stretch.end])
    within, after = np.diff(case.failures.cumulative(np.minimum(stretch.age + (times - stretch.start), case.life)))
    return float(within), float(after)


def peak_intensity(case: PreventiveCase, stretches: list[Stretch]) -> float:
    oldest = max(stretch.age + stretch.end - stretch.start for stretch in stretches)
    if isinstance(case.failures, TableLaw):
        return max(case.failures.per_period[: int(np.ceil(oldest * (1 - 1e-9)))])
    with np.errstate(divide="ignore"):
        return float(case.failures.intensity(np.array([0.0, oldest])).max())
