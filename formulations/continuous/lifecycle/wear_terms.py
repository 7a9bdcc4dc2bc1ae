"""The failure counts of the life-cycle model, as Pyomo expressions: one class for each kind of law."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...core.failures import LogLinearLaw, is_symbolic
from ...core.modelling import pyo
from ...core.solver import PyomoModel
from .binomial import binomial_shares, mean_growth
from .series import add_basis, chosen

_INTERPOLATION_ERROR = 1e-9


def wear_terms(block: PyomoModel, law: Any, improvement: Any, improvements: tuple[float, float], counts: range) -> Any:
    if isinstance(law, LogLinearLaw):
        return LogLinearTerms(block, law, improvement)
    return PowerTerms(block, law, improvement, improvements, counts)


@dataclass
class LogLinearTerms:
    """Each overhaul multiplies the next interval's intensity by the same factor, p + q exp(slope * interval)."""

    block: PyomoModel
    law: Any
    improvement: Any

    def __post_init__(self) -> None:
        block, p, slope = self.block, self.improvement, self.law.slope
        self.is_steady = slope == 0 or (not is_symbolic(p) and p == 1)
        self.growth: Any = 0.0
        if not self.is_steady:
            ends = slope * block.interval.ub, 0.0
            block.growth = self.growth = pyo.Var(bounds=(min(ends), max(ends)), initialize=0.0, doc="The factor's log.")
            rise = slope * block.interval
            factor = rise + pyo.log(1 - p + p * pyo.exp(-rise)) if slope > 0 else pyo.log(p + (1 - p) * pyo.exp(rise))
            block.growth_per_interval = pyo.Constraint(expr=block.growth == factor)

    def failures_in_life(self) -> Any:
        return self._in_whole(self.block.overhauls + 1)

    def log_peak_intensity(self) -> Any:
        return self.law.intercept + self.law.slope * self.block.interval + self.block.overhauls * self.growth

    def failures_under_cover(self, longest: float) -> Any:
        """In `inside` intervals and a `part` of the next, which together last no longer than `longest`."""
        block, law = self.block, self.law
        time, start = block.part * block.interval, law.intercept + block.inside * self.growth
        last = (
            law.cumulative(time) if self.is_steady else (pyo.exp(start + law.slope * time) - pyo.exp(start)) / law.slope
        )
        return self._in_whole(block.inside) + last

    def _in_whole(self, intervals: Any) -> Any:
        law = self.law
        if self.is_steady:
            return intervals * law.cumulative(self.block.interval)
        return (pyo.exp(law.intercept + intervals * self.growth) - math.exp(law.intercept)) / (
            (1 - self.improvement) * law.slope
        )


@dataclass
class PowerTerms:
    """F = H(life) * E[((I + 1) / n)^(b - 1)]. The second factor is a constant for each count, given the improvement."""

    block: PyomoModel
    law: Any
    improvement: Any
    improvements: tuple[float, float]
    counts: range

    def __post_init__(self) -> None:
        block, counts, shape = self.block, np.array(self.counts), self.law.exponent

        def log_factors(kept: float) -> Any:
            return np.log(mean_growth(shape, counts, np.array([kept]))) - (shape - 1) * np.log(counts + 1)

        ends = np.array([log_factors(1 - each) for each in self.improvements])
        block.relief = pyo.Var(bounds=(ends.min(), ends.max()), initialize=ends[0, 0], doc="The factor's log.")
        is_chosen = is_symbolic(self.improvement)
        relief = self._interpolated(log_factors) if is_chosen else chosen(ends[0], block.has_overhauls)
        block.relief_by_overhauls = pyo.Constraint(expr=block.relief == relief)

    def failures_in_life(self) -> Any:
        if self.law.alpha == 0:
            return 0 * self.block.life
        return pyo.exp(math.log(self.law.alpha) + self.law.exponent * pyo.log(self.block.life) + self.block.relief)

    def log_peak_intensity(self) -> Any:
        shape = self.law.exponent
        return math.log(self.law.alpha * shape) + (shape - 1) * pyo.log(self.block.life) + self.block.relief

    def failures_under_cover(self, longest: float) -> Any:
        """H(interval) * (whole + sum over i of share[i] * ((i + part)^b - i^b))."""
        block, shape, ages = self.block, self.law.exponent, self._add_shares()
        last = pyo.quicksum(block.share[age] * ((age + block.part) ** shape - age**shape) for age in ages)
        return self.law.cumulative(block.interval) * (block.whole + last)

    def _add_shares(self) -> range:
        """The variables `whole` and `share`, for the count inside the warranty. Returns the ages that have a share."""
        block, shape = self.block, self.law.exponent
        inside = list(block.has_inside)
        ages = range(inside[-1] + 1)
        shares = self._shares_after(inside[-1])
        steps = np.diff(np.arange(inside[-1] + 2.0) ** shape).tolist()
        whole = [0.0]
        for after in shares[:-1]:
            whole.append(whole[-1] + sum(share * step for share, step in zip(after, steps, strict=False)))
        block.share = pyo.Var(ages, bounds=(0, 1), initialize=0.0, doc="Of each age, where the warranty ends.")
        block.whole = pyo.Var(bounds=(0, max(inside[-1] ** shape, inside[-1])), initialize=0.0)
        block.whole_intervals = pyo.Constraint(expr=block.whole == sum(block.has_inside[k] * whole[k] for k in inside))

        @block.Constraint(ages)
        def share_at_the_end(block: PyomoModel, age: int) -> Any:
            return block.share[age] == sum(block.has_inside[k] * shares[k][age] for k in inside if k >= age)

        return ages

    def _shares_after(self, most: int) -> list[list[Any]]:
        """By overhauls done and age in intervals: numbers, or variables that follow the paper's recursion."""
        block, p = self.block, self.improvement
        if not is_symbolic(p):
            table = binomial_shares(np.arange(most + 1), 1 - p)
            # Shares this small change no digit of a cost, and would make their rows too wide to scale.
            return np.where(table < 1e-11, 0.0, table).T.tolist()
        places = [(done, age) for done in range(most + 1) for age in range(done + 1)]
        block.weight = pyo.Var(places, bounds=(0, 1), initialize=0.0)

        @block.Constraint(places)
        def weight_after_overhaul(block: PyomoModel, done: int, age: int) -> Any:
            same, younger = (block.weight[done - 1, each] if 0 <= each < done else 0 for each in (age, age - 1))
            return block.weight[done, age] == (younger + p * (same - younger) if done else 1)

        return [[block.weight[done, age] for age in range(done + 1)] for done in range(most + 1)]

    def _interpolated(self, log_factors: Any) -> Any:
        """As a Chebyshev series in log q. The exact polynomials have a term for each overhaul, and bound poorly."""
        block, (low, high) = self.block, (math.log1p(-each) for each in reversed(self.improvements))
        degree, series = 2, np.ones((1, 1))
        while np.abs(series[-2:]).max() > _INTERPOLATION_ERROR and degree < 200:
            degree += 2
            nodes = chebyshev.chebpts1(degree + 3)
            values = [log_factors(math.exp(low + (node + 1) / 2 * (high - low))) for node in nodes]
            series = chebyshev.chebfit(nodes, values, degree + 2)
        orders = range(degree + 1)
        add_basis(block, (pyo.log(1 - self.improvement), low, high), degree)
        block.coefficient = pyo.Var(orders, bounds=(-1, 1), initialize=0.0)
        sizes = np.maximum(np.abs(series).max(axis=1), 1e-300).tolist()

        @block.Constraint(orders)
        def coefficient_for_count(block: PyomoModel, order: int) -> Any:
            return block.coefficient[order] == chosen(series[order] / sizes[order], block.has_overhauls)

        return pyo.quicksum(sizes[order] * block.coefficient[order] * block.basis[order] for order in orders)
