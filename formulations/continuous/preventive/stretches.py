"""The stretches between visits, and the failures in them, as both methods see them."""

import math
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ..sections import SLACK
from .problem import PreventiveCase


def stretches(case: PreventiveCase, option: str) -> tuple[Floats, Floats, Floats]:
    """From the start of life and from each visit: the time, the ageing that visits have worked on, and the length."""
    worked_on = case.maintenance.interval * np.arange(case.visits(option) + 1)
    times = np.where(worked_on > 0, case.start_of(option) + worked_on, 0.0)
    return times, worked_on, np.diff(times, append=case.life)


def cover_at(case: PreventiveCase, time: Any) -> Any:
    """Under a pro-rata warranty."""
    span = case.warranty.length - case.warranty.full_until
    return np.clip(case.warranty.length - time, 0, span) / span


def failures_in(case: PreventiveCase, time: Any, length: Any, age: Any) -> tuple[Floats, Floats]:
    """In stretches that begin at that time and age: all the failures, and the same with each counted by its cover."""
    law, warranty = case.failures, case.warranty
    oldest = np.minimum(age + length, case.life)
    in_full = np.clip(warranty.full_until - time, 0, length)
    first = np.minimum(age + in_full, oldest)
    opens, at_first = law.cumulative(age), law.cumulative(first)
    covered = at_first - opens
    if warranty.is_pro_rata and np.any((in_part := np.clip(warranty.length - time, 0, length)) > in_full):
        last = np.minimum(age + in_part, oldest)
        mean = case.mean_failures(first, last)
        covered = covered + cover_at(case, time + in_full) * (mean - at_first) * (in_part > in_full)
        covered = covered + cover_at(case, time + in_part) * (law.cumulative(last) - mean) * (in_part > in_full)
    return law.cumulative(oldest) - opens, covered


def bill_of(case: PreventiveCase, time: Any, length: Any, age: Any, within: float, after: float) -> Floats:
    """Their cost, where one that is fully covered costs `within`, and one that is not covered at all `after`."""
    failures, covered = failures_in(case, time, length, age)
    return within * covered + after * (failures - covered)


def oldest_allowed(case: PreventiveCase) -> float:
    ceiling = case.limits.max_intensity
    return math.inf if ceiling is None else case.failures.oldest_within(ceiling) * (1 + SLACK / 100)
