"""The model's failure counts under discounting: the undiscounted terms, each with its mean discount factor."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Floats
from ....core.failures import LogLinearLaw, is_symbolic
from ....core.modelling import pyo
from ....core.solver import PyomoModel
from ..integrals import annuity, gauss_rule, grown, mean_exp
from ..series import add_values
from ..wear_terms import LogLinearTerms, PowerTerms
from .moments import moments_needed, typical_moments

_NEAR_STEADY = 0.02


def discounted_terms(
    block: PyomoModel, law: Any, improvement: Any, improvements: tuple[float, float], counts: range, force: float
) -> Any:
    if isinstance(law, LogLinearLaw):
        return DiscountedLogLinearTerms(block, law, improvement, force)
    return DiscountedPowerTerms(block, law, improvement, improvements, counts, force)


@dataclass
class DiscountedLogLinearTerms(LogLinearTerms):
    """The intervals' failures form a geometric series, whose ratio has the log growth - force * interval."""

    force: float

    def failures_in_life(self) -> Any:
        block = self.block
        return self._in_intervals(block.overhauls + 1, {k + 1: each for k, each in block.has_overhauls.items()})

    def failures_under_cover(self, longest: float) -> Any:
        block, slope = self.block, self.law.slope - self.force
        start = self.law.intercept + block.inside * (self.growth - self.force * block.interval)
        last = pyo.exp(start) * grown(slope, block.part * block.interval, block.interval.ub)
        return self._in_intervals(block.inside, block.has_inside) + last

    def _in_intervals(self, count: Any, has_count: Any) -> Any:
        """That many whole intervals. `has_count` holds its binaries."""
        law, force, interval, p = self.law, self.force, self.block.interval, self.improvement
        first, log_ratio = grown(law.slope - force, interval, interval.ub), self.growth - force * interval
        if self._ratio_avoids_one():
            # (ratio - 1) / first, which hardly changes with the interval.
            step = (1 - p) * (law.slope - force) - p * force * annuity(force, interval, interval.ub) / first
            return (pyo.exp(law.intercept + count * log_ratio) - math.exp(law.intercept)) / step
        reaches = [pyo.quicksum(has_count[n] for n in has_count if n > k) for k in range(max(has_count))]
        return first * pyo.quicksum(each * pyo.exp(law.intercept + k * log_ratio) for k, each in enumerate(reaches))

    def _ratio_avoids_one(self) -> bool:
        """At a ratio of 1 the series' closed form is 0 / 0. The log per unit of time rises with s and with q."""
        improvements = self.improvement.bounds if is_symbolic(self.improvement) else [self.improvement]
        lengths, p = np.meshgrid(self.block.interval.bounds, improvements)
        with np.errstate(divide="ignore"):
            rates = np.logaddexp(np.log(p), np.log1p(-p) + self.law.slope * lengths) / lengths - self.force
        return rates.min() > _NEAR_STEADY or rates.max() < -_NEAR_STEADY


@dataclass
class DiscountedPowerTerms(PowerTerms):
    """The failures of whole intervals are discounted as if they fell at a few typical moments, with set weights."""

    force: float

    def failures_in_life(self) -> Any:
        block = self.block
        block.in_life = pyo.Block()
        if self.law.alpha == 0:
            return 0 * block.life
        log_failures = math.log(self.law.alpha) + self.law.exponent * pyo.log(block.life) + block.relief
        parts = self._log_factors(block.in_life, np.array(self.counts) + 1, block.has_overhauls, block.life)
        return pyo.quicksum(pyo.exp(log_failures + each) for each in parts)

    def failures_under_cover(self, longest: float) -> Any:
        block, shape, force = self.block, self.law.exponent, self.force
        ages = self._add_shares()
        block.in_cover = own = pyo.Block()
        own.span = pyo.Var(bounds=(0, longest), initialize=0.0, doc="The length of the whole intervals.")
        own.span_is = pyo.Constraint(expr=own.span == block.inside * block.interval)
        own.decay = pyo.Var(bounds=(0, force * min(longest, block.interval.ub)), initialize=0.0)
        own.decay_is = pyo.Constraint(expr=own.decay == force * block.part * block.interval)
        counts = np.maximum(list(block.has_inside), 1)
        whole = block.whole * pyo.quicksum(map(pyo.exp, self._log_factors(own, counts, block.has_inside, own.span)))

        def in_last_part(age: int) -> Any:
            """By parts, so that the quadrature is only of a correction."""
            if age == 0:
                return block.part**shape * mean_exp(-own.decay, own.decay.ub, shape)
            rule = gauss_rule(own.decay.ub + shape, fewest=6)
            early = pyo.quicksum(w * pyo.exp(-t * own.decay) * (age + t * block.part) ** shape for t, w in rule)
            return pyo.exp(-own.decay) * (age + block.part) ** shape - age**shape + own.decay * early

        last = pyo.quicksum(block.share[age] * in_last_part(age) for age in ages)
        return self.law.cumulative(block.interval) * (whole + pyo.exp(-force * own.span) * last)

    def _log_factors(self, block: PyomoModel, counts: Any, binaries: Any, span: Any) -> list[Any]:
        """For each typical moment of whole intervals of that span, the log of its weight times its discount factor."""
        shape, kepts = self.law.exponent, [1 - each for each in reversed(self.improvements)]
        size = moments_needed(shape, counts, kepts, self.force * span.ub)
        is_chosen = is_symbolic(self.improvement)

        def moments(log_kept: float) -> Floats:
            times, weights = typical_moments(shape, counts, math.exp(log_kept) if is_chosen else kepts[0], size)
            return np.vstack([times, np.log(weights)])

        log_kept = (pyo.log(1 - self.improvement), math.log(kepts[0]), math.log(kepts[1])) if is_chosen else (0, 0, 0)
        values = add_values(block, moments, log_kept, binaries, getattr(self.block, "basis", ()))
        return [weight - self.force * span * time for time, weight in zip(values[:size], values[size:], strict=True)]


def add_discounted_run_on(block: PyomoModel, share_used: Any, length: float) -> None:
    """A negotiated warranty is used up, or else `outlasts` the life, and will `run_on` only to the standard's end."""
    block.not_overused = pyo.Constraint(expr=share_used <= 1)
    block.used_up = pyo.Constraint(expr=share_used >= 1 - block.outlasts)
    block.ends_with_standard = pyo.Constraint(expr=block.run_on * (block.life + block.run_on - length) <= 0)
    block.not_before_standard = pyo.Constraint(expr=block.life + block.run_on >= length * block.outlasts)
