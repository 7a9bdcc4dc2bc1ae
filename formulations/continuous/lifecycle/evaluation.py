"""Evaluation of a given policy, interval by interval, independently of the closed forms that the methods use.

The intensity follows the recursion in equation 10 of Pascual and Ortega (2006). `rho` is the continuous discount rate.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...core.arrays import Floats
from ...core.failures import FailureLaw, FunctionLaw, LogLinearLaw, SmoothLaw
from ...core.phrases import format_input
from ...core.solution import Decisions, EvaluatedCost
from ..sections import intensity_violation
from .problem import LifecycleCase


@dataclass(frozen=True)
class Policy:
    """A life with its overhauls, and the failures and cash flows that result. Arrays have shape (intervals,)."""

    case: LifecycleCase
    life: float
    overhauls: int
    improvement: float
    intervals: Sequence[float] | None = None
    """The intervals' lengths, or None if they are equal."""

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
        """The starting ages whose intensities are mixed. With unequal intervals, each has one equivalent age."""
        if self.intervals is None:
            return self.starts
        law, ages = self.case.failures, [0.0]
        with np.errstate(over="ignore", invalid="ignore"):
            for length in self.intervals[:-1]:
                before, worn = law.intensity(ages[-1]), law.intensity(ages[-1] + length)
                ages.append(law.oldest_within(self.improvement * before + (1 - self.improvement) * worn))
        return np.array(ages)

    def shares(self) -> Iterator[Floats]:
        """Yield for each interval the weights of `ages` in its intensity."""
        shares, move = np.ones(1), [self.improvement, 1 - self.improvement] if self.intervals is None else [0.0, 1.0]
        for _ in range(self.overhauls + 1):
            yield shares
            shares = np.convolve(shares, move)

    def failures_into(self, shares: Floats, time: float, rho: float = 0.0) -> float:
        """Return the expected failures in the first `time` of an interval, discounted to its start."""
        law, places = self.case.failures, np.flatnonzero(shares)
        with np.errstate(over="ignore", invalid="ignore"):
            if rho and time == self.lengths[len(shares) - 1]:
                return float(shares[places] @ self._whole_intervals[places])
            return float(shares[places] @ _failures(law, self.ages[places], time, rho)) if time else 0.0

    @cached_property
    def _whole_intervals(self) -> Floats:
        """The discounted failures of a whole interval from each age, cached since each takes a quadrature."""
        return _failures(self.case.failures, self.ages, self.lengths, self.case.rho)

    def failures_until(self, time: float, rho: float = 0.0) -> Floats:
        """Return each interval's expected failures before that age, discounted to the purchase."""
        spans = self.lengths if time >= self.life else np.clip(time - self.starts, 0, self.lengths)
        failures = [self.failures_into(shares, span, rho) for shares, span in zip(self.shares(), spans, strict=True)]
        with np.errstate(invalid="ignore"):
            return np.array(failures) * np.exp(-rho * self.starts)

    def intensity_into(self, shares: Floats, time: Floats | float) -> Floats:
        places = np.flatnonzero(shares)
        with np.errstate(over="ignore", divide="ignore"):
            return self.case.failures.intensity(np.add.outer(time, self.ages[places])) @ shares[places]

    @cached_property
    def warranty(self) -> float:
        """The warranty's length. If it outlasts the life, it is measured as if no further overhaul were done.

        Discounted failures might never use it up that way, so it then ends with the life or the standard warranty.
        """
        law, length, rho = self.case.failures, self.case.warranty.length, self.case.rho
        if (
            not self.case.warranty.negotiate
            or self.overhauls == 0
            or length <= self.lengths[0]
            or (isinstance(law, SmoothLaw) and not law.trend)
        ):
            return length
        if isinstance(law, LogLinearLaw) and self.case.warranty_overflows and not rho:
            # The failures within the life are negligible, so only the ageing that the overhauls took back matters.
            worn = self.intensity_into([*self.shares()][-1], 0.0) / law.intensity(0.0)
            return float(self.starts[-1] + length - math.log(worn) / law.slope)
        left = float(_failures(law, np.zeros(1), length, rho)[0])
        for number, (shares, start, span) in enumerate(zip(self.shares(), self.starts, self.lengths, strict=True)):
            failures = partial(self.failures_into, shares, rho=rho)
            factor = math.exp(-rho * start)
            whole = factor * failures(span)
            if rho and whole >= left:
                return float(start + _time_within(failures, min(left / factor, failures(span)), span))
            if not rho and (number == self.overhauls or whole >= left):
                return float(start + _time_of(failures, left, length))
            left -= whole
        return max(self.life, length)

    def smooth_warranty(self) -> float | None:
        """Return the length by the paper's smoothed intensity (rising log-linear, or shape 1, 2, 3), or None."""
        case = self.case
        law, length, p, s = case.failures, case.warranty.length, self.improvement, self.interval
        q = 1 - p
        is_the_papers = case.warranty.negotiate and not case.discount_rate and not case.is_unequal
        if not is_the_papers or self.overhauls == 0 or isinstance(law, FunctionLaw):
            return None
        if isinstance(law, LogLinearLaw):
            if law.slope <= 0 or law.slope * max(length, s) > 700:
                return None
            rises = [math.expm1(law.slope * time) for time in (length, s)]
            return s * (math.log1p(q * rises[0]) / math.log1p(q * rises[1]) if q else rises[0] / rises[1])
        coefficients = {1.0: [1.0], 2.0: [q, p * s], 3.0: [q**2, 3 * p * q * s, p * (1 - 2 * q) * s**2]}.get(
            law.exponent
        )
        if coefficients is None:
            return None
        return _time_of(lambda time: time * float(np.polyval(coefficients, time)), length**law.exponent, length)

    def peak_intensity(self) -> float:
        """Return the highest intensity: at either end of the life, or at the end of any unequal interval."""
        ends = list(zip(self.shares(), self.lengths, strict=True))[-1 if self.intervals is None else 0 :]
        return max(float(self.intensity_into(*each)) for each in [*ends, (np.ones(1), 0.0)])

    def decisions(self) -> Decisions:
        spacing = {"intervals": self.lengths.tolist()} if self.case.is_unequal else {"interval": self.interval}
        decisions = {"life": self.life, "overhauls": self.overhauls, **spacing, "warranty": self.warranty}
        if (smooth := self.smooth_warranty()) is not None:
            decisions["warranty_smooth"] = smooth
        return decisions | ({"improvement": self.improvement} if self.case.chooses_improvement else {})

    def capital(self, rho: float = 0.0) -> Floats:
        """Return the cost of the purchase or overhaul that starts each interval, discounted at `rho`."""
        paid = [self.case.replacement.price, *[self.case.overhaul_cost(self.improvement)] * self.overhauls]
        return np.array(paid) * np.exp(-rho * self.starts)

    def repair_costs(self, rho: float = 0.0) -> Floats:
        """Return the owner's expected repair costs in each interval, discounted at `rho`."""
        failures, covered = self.failures_until(self.life, rho), self.failures_until(self.warranty, rho)
        with np.errstate(invalid="ignore"):
            return self.case.repair.cost_in_warranty * covered + self.case.repair.cost * (failures - covered)

    def annuity(self) -> float:
        """Return the present value at purchase of 1 per unit of time over the life."""
        rho = self.case.rho
        return -math.expm1(-rho * self.life) / rho if rho else self.life

    def evaluate(self) -> EvaluatedCost:
        case, (low, high) = self.case, self.case.improvements
        overhauls = np.exp(-case.rho * self.starts[1:]).sum() * case.overhaul_cost(self.improvement)
        total = case.replacement.price + overhauls + self.repair_costs(case.rho).sum()
        violations = (
            "the case has no [overhaul]" if self.overhauls and not case.overhaul else None,
            None
            if low <= self.improvement <= high
            else f"overhaul.improvement is from {format_input(low)} to {format_input(high)}",
            *(case.limits.violation(name, getattr(self, name)) for name in ("life", "overhauls")),
            *(case.limits.violation("interval", float(each)) for each in (self.lengths.min(), self.lengths.max())),
            case.limits.max_intensity and intensity_violation(case.limits, self.peak_intensity()),
            None if math.isfinite(total) else "the expected number of failures overflows",
        )
        rate = float(total) / self.annuity()
        return EvaluatedCost(rate, rate, next((each for each in violations if isinstance(each, str)), None))


def policy_of(case: LifecycleCase, decisions: Decisions) -> Policy:
    improvement = decisions.get("improvement", case.improvements[0])
    return Policy(case, decisions["life"], decisions["overhauls"], improvement, decisions.get("intervals"))


def policy_with(case: LifecycleCase, intervals: Sequence[float], improvement: float) -> Policy:
    """Return the policy with those unequal intervals."""
    return Policy(case, math.fsum(intervals), len(intervals) - 1, improvement, intervals)


def evaluate_stretched(case: LifecycleCase, decisions: Decisions) -> EvaluatedCost:
    """Evaluate decisions whose life or number of overhauls no longer fits their unequal `intervals`.

    The pattern is interpolated to the new number. All intervals then stretch, or only the last if that costs less.
    """
    intervals, life = decisions.get("intervals"), decisions["life"]
    if intervals is None:
        return policy_of(case, decisions).evaluate()
    places = np.linspace(0, len(intervals), decisions["overhauls"] + 2)
    lengths = np.diff(np.interp(places, np.arange(len(intervals) + 1), np.cumsum([0, *intervals])))
    patterns = [(lengths * life / lengths.sum()).tolist(), [*lengths[:-1].tolist(), life - float(lengths[:-1].sum())]]
    costs = [policy_of(case, decisions | {"intervals": each}).evaluate() for each in patterns if each[-1] >= 0]
    return min(costs, key=lambda each: (each.violation is not None, each.cost))


def _failures(law: FailureLaw, ages: Floats, time: Floats | float, rho: float) -> Floats:
    """Return the discounted failures within `time` of each age. Integration by parts needs only H."""
    before = law.cumulative(ages)
    if not rho:
        return law.cumulative(ages + time) - before
    # The tanh-sinh rule is exact to rounding for a smooth law, even one whose intensity is infinite at age 0.
    step = 1 / 256 if isinstance(law, FunctionLaw) else 1 / 32
    places = np.arange(-3.25, 3.25 + step / 2, step)[:, np.newaxis]
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(places)))
    times, widths = shares * time, step * np.pi * np.cosh(places) * shares * shares[::-1] * time
    with np.errstate(over="ignore", invalid="ignore"):
        early = (widths * np.exp(-rho * times) * (law.cumulative(ages + times) - before)).sum(axis=0)
        return np.exp(-rho * time) * (law.cumulative(ages + time) - before) + rho * early


def _time_of(failures: Callable[[float], float], wanted: float, guess: float) -> float:
    """Return the time at which an increasing function reaches `wanted`, by bisection to the last bit."""
    low, high = 0.0, guess
    while failures(high) < wanted and high < 1e300:
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if failures(middle) < wanted else (low, middle)
    return high


def _time_within(failures: Callable[[float], float], wanted: float, longest: float) -> float:
    """Return the time up to `longest` at which `failures` reaches `wanted`, in few steps, by Brent's method."""
    from scipy.optimize import brentq

    return brentq(lambda time: min(failures(time), 2 * wanted) - wanted, 0, longest, xtol=1e-300, disp=False)
