"""What the parts of the MINLP share. Times and ages are in lives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .problem import PreventiveCase
from .stretches import bill_of, stretches


@dataclass(frozen=True)
class Terms:
    """What the visits' variables give the rest of the model."""

    fees: Any
    """In the case's money."""
    age: Callable[[str, int], Any]
    """At the start of an option's stretch, if that option is chosen."""
    repairs: Callable[[float, float], Any]
    """The failures, at those costs for one that is fully covered and for one that is not covered at all."""


@dataclass(frozen=True)
class Stretch:
    time: float
    length: float
    youngest: float
    oldest: float
    """The range of the age at its start."""


def model_stretches(case: PreventiveCase, option: str, least_share: float, most_share: float) -> list[Stretch]:
    start, spans = case.start_of(option) / case.life, ((each / case.life).tolist() for each in stretches(case, option))
    return [
        Stretch(time, length, *(start + share * worked_on if worked_on else 0.0 for share in (least_share, most_share)))
        for time, worked_on, length in zip(*spans, strict=True)
    ]


def above_the_least(shares: list[float], least_share: float) -> list[float]:
    """A solver cannot tell apart shares that are nearer than this."""
    return [share - least_share if share - least_share > 1e-11 else 0.0 for share in shares]


def bill_at(case: PreventiveCase, option: str, share: float, within: float, after: float) -> float:
    """The cost of an option's failures, where every visit keeps that share."""
    times, worked_on, lengths = stretches(case, option)
    return float(bill_of(case, times, lengths, np.maximum(times - (1 - share) * worked_on, 0), within, after).sum())


def exact_bill(case: PreventiveCase, stretch: Stretch, age: Any, within: float, after: float) -> Any:
    """For ages that are numbers, under any law."""
    life = case.life
    return bill_of(case, stretch.time * life, stretch.length * life, np.clip(age, 0, 1) * life, within, after)
