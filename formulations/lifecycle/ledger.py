"""A given policy, followed interval by interval with the paper's recursion (equation 10), and no closed form."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats
from ..continuous.sections import intensity_breach
from ..failures import FunctionLaw, LogLinearLaw, SmoothLaw
from ..family import Decisions, Price
from ..wording import amount
from .problem import LifecycleCase


@dataclass(frozen=True)
class Policy:
    case: LifecycleCase
    life: float
    overhauls: int
    improvement: float

    @property
    def interval(self) -> float:
        return self.life / (self.overhauls + 1)

    def shares(self) -> Iterator[Floats]:
        """For each interval, the weight in its intensity of a machine that is 0, 1, 2, ... intervals old."""
        shares = np.ones(1)
        for _ in range(self.overhauls + 1):
            yield shares
            shares = np.convolve(shares, [self.improvement, 1 - self.improvement])

    def failures_into(self, shares: Floats, time: float) -> float:
        """In the first so much of an interval."""
        law, ages = self.case.failures, np.flatnonzero(shares) * self.interval
        with np.errstate(over="ignore", invalid="ignore"):
            return float(shares[shares > 0] @ (law.cumulative(ages + time) - law.cumulative(ages)))

    def failures_until(self, time: float) -> Floats:
        """By interval."""
        spans = np.clip(time - self.interval * np.arange(self.overhauls + 1), 0, self.interval)
        spans[:] = self.interval if time >= self.life else spans
        return np.array([self.failures_into(shares, span) for shares, span in zip(self.shares(), spans, strict=True)])

    def warranty(self) -> float:
        """Its length. One that outlasts the life is measured as if the machine ran on with no further overhaul."""
        length = self.case.warranty.length
        if (
            not self.case.warranty.negotiate
            or self.overhauls == 0
            or length <= self.interval
            or (isinstance(self.case.failures, SmoothLaw) and not self.case.failures.trend)
        ):
            return length
        left = float(self.case.failures.cumulative(length))
        for number, shares in enumerate(self.shares()):
            whole = self.failures_into(shares, self.interval)
            if number == self.overhauls or whole >= left:
                return number * self.interval + _time_of(partial(self.failures_into, shares), left, length)
            left -= whole
        raise AssertionError("the last interval ends the loop")

    def smooth_warranty(self) -> float | None:
        """By the paper's smooth intensity, which it gives for a rising log-linear law and for shapes 1, 2 and 3."""
        law, length, p, s = self.case.failures, self.case.warranty.length, self.improvement, self.interval
        q = 1 - p
        if not self.case.warranty.negotiate or self.overhauls == 0 or isinstance(law, FunctionLaw):
            return None
        if isinstance(law, LogLinearLaw):
            if law.slope <= 0 or law.slope * max(length, s) > 700:
                return None
            grown = [math.expm1(law.slope * time) for time in (length, s)]
            return s * (math.log1p(q * grown[0]) / math.log1p(q * grown[1]) if q else grown[0] / grown[1])
        coefficients = {1.0: [1.0], 2.0: [q, p * s], 3.0: [q**2, 3 * p * q * s, p * (1 - 2 * q) * s**2]}.get(
            law.exponent
        )
        if coefficients is None:
            return None
        return _time_of(lambda time: time * float(np.polyval(coefficients, time)), length**law.exponent, length)

    def peak_intensity(self) -> float:
        law, shares = self.case.failures, list(self.shares())[-1]
        with np.errstate(over="ignore", divide="ignore"):
            at_end = shares[shares > 0] @ law.intensity((np.flatnonzero(shares) + 1) * self.interval)
            return max(float(at_end), float(law.intensity(np.float64(0))))

    def decisions(self) -> Decisions:
        decisions = {
            "life": self.life,
            "overhauls": self.overhauls,
            "interval": self.interval,
            "warranty": self.warranty(),
        }
        if (smooth := self.smooth_warranty()) is not None:
            decisions["warranty_smooth"] = smooth
        return decisions | ({"improvement": self.improvement} if self.case.chooses_improvement else {})

    def repair_costs(self) -> Floats:
        """By interval."""
        failures, covered = self.failures_until(self.life), self.failures_until(self.warranty())
        with np.errstate(invalid="ignore"):
            return self.case.repair.cost_in_warranty * covered + self.case.repair.cost * (failures - covered)

    def price(self) -> Price:
        case, (low, high) = self.case, self.case.improvements
        total = (
            case.replacement.price + self.overhauls * case.overhaul_cost(self.improvement) + self.repair_costs().sum()
        )
        breaches = (
            "the case has no [overhaul]" if self.overhauls and not case.overhaul else None,
            None
            if low <= self.improvement <= high
            else f"overhaul.improvement is from {amount(low)} to {amount(high)}",
            *(case.limits.breach(name, getattr(self, name)) for name in ("life", "overhauls", "interval")),
            intensity_breach(case.limits, self.peak_intensity()),
            None if math.isfinite(total) else "the expected number of failures overflows",
        )
        rate = float(total) / self.life
        return Price(rate, rate, next(filter(None, breaches), None))


def policy_of(case: LifecycleCase, decisions: Decisions) -> Policy:
    return Policy(case, decisions["life"], decisions["overhauls"], decisions.get("improvement", case.improvements[0]))


def _time_of(failures: Callable[[float], float], wanted: float, guess: float) -> float:
    """Where an increasing function reaches that value, by bisection down to the last bit."""
    low, high = 0.0, guess
    while failures(high) < wanted and high < 1e300:
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if failures(middle) < wanted else (low, middle)
    return high
