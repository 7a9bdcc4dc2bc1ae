"""A given policy, followed interval by interval with the paper's recursion (equation 10), and no closed form."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.failures import FailureLaw, FunctionLaw, LogLinearLaw, SmoothLaw
from ...core.phrases import format_input
from ...core.solution import Decisions, EvaluatedCost
from ..sections import intensity_violation
from .problem import LifecycleCase


@dataclass(frozen=True)
class Policy:
    case: LifecycleCase
    life: float
    overhauls: int
    improvement: float
    intervals: Sequence[float] | None = None
    """Their lengths, if they are not all the same."""

    @property
    def interval(self) -> float:
        return self.life / (self.overhauls + 1)

    @cached_property
    def lengths(self) -> Floats:
        return np.full(self.overhauls + 1, self.interval) if self.intervals is None else np.array(self.intervals, float)

    @cached_property
    def starts(self) -> Floats:
        if self.intervals is None:
            return self.interval * np.arange(self.overhauls + 1)
        return np.cumsum([0.0, *self.intervals[:-1]])

    @cached_property
    def ages(self) -> Floats:
        """Those of which each interval's intensity is a mixture. A log-linear mixture is that of a single age."""
        if self.intervals is None:
            return self.starts
        law, ages = self.case.failures, [0.0]
        with np.errstate(over="ignore", invalid="ignore"):
            for length in self.intervals[:-1]:
                before, worn = law.intensity(ages[-1]), law.intensity(ages[-1] + length)
                ages.append(law.oldest_within(self.improvement * before + (1 - self.improvement) * worn))
        return np.array(ages)

    def shares(self) -> Iterator[Floats]:
        """For each interval, the weight in its intensity of a machine that starts it at each of the ages."""
        shares, move = np.ones(1), [self.improvement, 1 - self.improvement] if self.intervals is None else [0.0, 1.0]
        for _ in range(self.overhauls + 1):
            yield shares
            shares = np.convolve(shares, move)

    def failures_into(self, shares: Floats, time: float, force: float = 0.0) -> float:
        """In the first so much of an interval, and discounted to its start."""
        law, places = self.case.failures, np.flatnonzero(shares)
        with np.errstate(over="ignore", invalid="ignore"):
            if force and time == self.lengths[len(shares) - 1]:
                return float(shares[places] @ self._whole_intervals[places])
            return float(shares[places] @ _failures(law, self.ages[places], time, force)) if time else 0.0

    @cached_property
    def _whole_intervals(self) -> Floats:
        """Their discounted failures by age, which are slow to sum and serve many intervals."""
        return _failures(self.case.failures, self.ages, self.lengths, self.case.force)

    def failures_until(self, time: float, force: float = 0.0) -> Floats:
        """By interval, and discounted to the purchase."""
        spans = self.lengths if time >= self.life else np.clip(time - self.starts, 0, self.lengths)
        own = [self.failures_into(shares, span, force) for shares, span in zip(self.shares(), spans, strict=True)]
        with np.errstate(invalid="ignore"):
            return np.array(own) * np.exp(-force * self.starts)

    def intensity_into(self, shares: Floats, time: Any) -> Any:
        places = np.flatnonzero(shares)
        with np.errstate(over="ignore", divide="ignore"):
            return self.case.failures.intensity(np.add.outer(time, self.ages[places])) @ shares[places]

    @cached_property
    def warranty(self) -> float:
        """Its length. One that outlasts the life is measured as if the machine ran on with no further overhaul.

        Discounted failures might never use it up that way, so it then ends with the life or the standard warranty.
        """
        law, length, force = self.case.failures, self.case.warranty.length, self.case.force
        if (
            not self.case.warranty.negotiate
            or self.overhauls == 0
            or length <= self.lengths[0]
            or (isinstance(law, SmoothLaw) and not law.trend)
        ):
            return length
        if isinstance(law, LogLinearLaw) and self.case.warranty_overflows and not force:
            # The life's own failures are as nothing, so only the ageing that the overhauls took back matters.
            worn = self.intensity_into([*self.shares()][-1], 0.0) / law.intensity(0.0)
            return float(self.starts[-1] + length - math.log(worn) / law.slope)
        left = float(_failures(law, np.zeros(1), length, force)[0])
        for number, (shares, start, span) in enumerate(zip(self.shares(), self.starts, self.lengths, strict=True)):
            failures = partial(self.failures_into, shares, force=force)
            factor = math.exp(-force * start)
            whole = factor * failures(span)
            if force and whole >= left:
                return float(start + _time_within(failures, min(left / factor, failures(span)), span))
            if not force and (number == self.overhauls or whole >= left):
                return float(start + _time_of(failures, left, length))
            left -= whole
        return max(self.life, length)

    def smooth_warranty(self) -> float | None:
        """By the paper's smooth intensity, which it gives for a rising log-linear law and for shapes 1, 2 and 3."""
        case = self.case
        law, length, p, s = case.failures, case.warranty.length, self.improvement, self.interval
        q = 1 - p
        is_the_papers = case.warranty.negotiate and not case.discount_rate and not case.is_unequal
        if not is_the_papers or self.overhauls == 0 or isinstance(law, FunctionLaw):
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
        """Equal intervals have it at one end of the life. Any of unequal ones may end in it."""
        ends = list(zip(self.shares(), self.lengths, strict=True))[-1 if self.intervals is None else 0 :]
        return max(float(self.intensity_into(*each)) for each in [*ends, (np.ones(1), 0.0)])

    def decisions(self) -> Decisions:
        spacing = {"intervals": self.lengths.tolist()} if self.case.is_unequal else {"interval": self.interval}
        decisions = {"life": self.life, "overhauls": self.overhauls, **spacing, "warranty": self.warranty}
        if (smooth := self.smooth_warranty()) is not None:
            decisions["warranty_smooth"] = smooth
        return decisions | ({"improvement": self.improvement} if self.case.chooses_improvement else {})

    def capital(self, force: float = 0.0) -> Floats:
        """By interval."""
        paid = [self.case.replacement.price, *[self.case.overhaul_cost(self.improvement)] * self.overhauls]
        return np.array(paid) * np.exp(-force * self.starts)

    def repair_costs(self, force: float = 0.0) -> Floats:
        """By interval."""
        failures, covered = self.failures_until(self.life, force), self.failures_until(self.warranty, force)
        with np.errstate(invalid="ignore"):
            return self.case.repair.cost_in_warranty * covered + self.case.repair.cost * (failures - covered)

    def annuity(self) -> float:
        """The worth at purchase of 1 per unit of time, for the whole life."""
        force = self.case.force
        return -math.expm1(-force * self.life) / force if force else self.life

    def evaluate(self) -> EvaluatedCost:
        case, (low, high) = self.case, self.case.improvements
        overhauls = np.exp(-case.force * self.starts[1:]).sum() * case.overhaul_cost(self.improvement)
        total = case.replacement.price + overhauls + self.repair_costs(case.force).sum()
        breaches = (
            "the case has no [overhaul]" if self.overhauls and not case.overhaul else None,
            None
            if low <= self.improvement <= high
            else f"overhaul.improvement is from {format_input(low)} to {format_input(high)}",
            *(case.limits.breach(name, getattr(self, name)) for name in ("life", "overhauls")),
            *(case.limits.breach("interval", float(each)) for each in (self.lengths.min(), self.lengths.max())),
            case.limits.max_intensity and intensity_violation(case.limits, self.peak_intensity()),
            None if math.isfinite(total) else "the expected number of failures overflows",
        )
        rate = float(total) / self.annuity()
        return EvaluatedCost(rate, rate, next((each for each in breaches if isinstance(each, str)), None))


def policy_of(case: LifecycleCase, decisions: Decisions) -> Policy:
    improvement = decisions.get("improvement", case.improvements[0])
    return Policy(case, decisions["life"], decisions["overhauls"], improvement, decisions.get("intervals"))


def policy_with(case: LifecycleCase, intervals: Sequence[float], improvement: float) -> Policy:
    return Policy(case, math.fsum(intervals), len(intervals) - 1, improvement, intervals)


def _failures(law: FailureLaw, ages: Floats, time: Any, force: float) -> Floats:
    """In so much time from each age. The discount is integrated by parts, which needs only the cumulative law."""
    before = law.cumulative(ages)
    if not force:
        return law.cumulative(ages + time) - before
    # The tanh-sinh rule is exact to rounding for a smooth law, even one whose intensity is infinite at age 0.
    step = 1 / 256 if isinstance(law, FunctionLaw) else 1 / 32
    places = np.arange(-3.25, 3.25 + step / 2, step)[:, np.newaxis]
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(places)))
    times, widths = shares * time, step * np.pi * np.cosh(places) * shares * shares[::-1] * time
    with np.errstate(over="ignore", invalid="ignore"):
        early = (widths * np.exp(-force * times) * (law.cumulative(ages + times) - before)).sum(axis=0)
        return np.exp(-force * time) * (law.cumulative(ages + time) - before) + force * early


def _time_of(failures: Callable[[float], float], wanted: float, guess: float) -> float:
    """Where an increasing function reaches that value, by bisection down to the last bit."""
    low, high = 0.0, guess
    while failures(high) < wanted and high < 1e300:
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if failures(middle) < wanted else (low, middle)
    return high


def _time_within(failures: Callable[[float], float], wanted: float, longest: float) -> float:
    """The same in fewer steps, where each is a quadrature."""
    from scipy.optimize import brentq

    return brentq(lambda time: min(failures(time), 2 * wanted) - wanted, 0, longest, xtol=1e-300, disp=False)
