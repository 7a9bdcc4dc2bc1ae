"""The expected failures of equal intervals as Pyomo expressions, for each kind of law, discounted or not.

The notation is that of `formula.py`: p is the improvement, q = 1 - p, and rho is the continuous discount rate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_jacobi

from ...core.arrays import Floats, Ints
from ...core.failures import LogLinearLaw, PowerLaw, is_symbolic
from ...core.modelling import pyo
from ...core.solver import PyomoModel
from ..bounded_model import PyomoExpr
from .formula import binomial_shares, discounted_growth, mean_growth
from .model_parts import add_basis, add_values, annuity, chosen, exp_integral, fit_chebyshev, gauss_rule, mean_exp

_INTERPOLATION_ERROR, _MAX_DEGREE = 1e-9, 200
_NODES_PER_INTERVAL, _MOST_NODES = 40, 32
_NEAR_STEADY = 0.02


@dataclass
class LogLinearTerms:
    """Failures under a log-linear law. Each overhaul multiplies the intensity by p + q exp(slope * interval)."""

    block: PyomoModel
    law: LogLinearLaw
    improvement: PyomoExpr

    def __post_init__(self) -> None:
        block, p, slope = self.block, self.improvement, self.law.slope
        self.is_steady = slope == 0 or (not is_symbolic(p) and p == 1)
        self.growth: PyomoExpr = 0.0
        if not self.is_steady:
            ends = slope * block.interval.ub, 0.0
            block.growth = self.growth = pyo.Var(bounds=(min(ends), max(ends)), initialize=0.0, doc="The factor's log.")
            rise = slope * block.interval
            factor = rise + pyo.log(1 - p + p * pyo.exp(-rise)) if slope > 0 else pyo.log(p + (1 - p) * pyo.exp(rise))
            block.growth_per_interval = pyo.Constraint(expr=block.growth == factor)

    def failures_in_life(self) -> PyomoExpr:
        return self._in_whole(self.block.overhauls + 1)

    def log_peak_intensity(self) -> PyomoExpr:
        return self.law.intercept + self.law.slope * self.block.interval + self.block.overhauls * self.growth

    def failures_under_cover(self, longest: float) -> PyomoExpr:
        """Return the failures in `inside` intervals and a `part` of the next, which last at most `longest`."""
        block, law = self.block, self.law
        time, start = block.part * block.interval, law.intercept + block.inside * self.growth
        last = (
            law.cumulative(time) if self.is_steady else (pyo.exp(start + law.slope * time) - pyo.exp(start)) / law.slope
        )
        return self._in_whole(block.inside) + last

    def _in_whole(self, intervals: PyomoExpr) -> PyomoExpr:
        law = self.law
        if self.is_steady:
            return intervals * law.cumulative(self.block.interval)
        return (pyo.exp(law.intercept + intervals * self.growth) - math.exp(law.intercept)) / (
            (1 - self.improvement) * law.slope
        )


@dataclass
class PowerTerms:
    """Failures under a power law: F = H(life) * E[((I + 1) / n)^(b - 1)]. `relief` is the second factor's log."""

    block: PyomoModel
    law: PowerLaw
    improvement: PyomoExpr
    improvements: tuple[float, float]
    counts: range

    def __post_init__(self) -> None:
        block, counts, shape = self.block, np.array(self.counts), self.law.exponent

        def log_factors(kept: float) -> Floats:
            return np.log(mean_growth(shape, counts, np.array([kept]))) - (shape - 1) * np.log(counts + 1)

        ends = np.array([log_factors(1 - each) for each in self.improvements])
        block.relief = pyo.Var(bounds=(ends.min(), ends.max()), initialize=ends[0, 0], doc="The factor's log.")
        is_chosen = is_symbolic(self.improvement)
        relief = self._interpolated(log_factors) if is_chosen else chosen(ends[0], block.has_overhauls)
        block.relief_by_overhauls = pyo.Constraint(expr=block.relief == relief)

    def failures_in_life(self) -> PyomoExpr:
        if self.law.alpha == 0:
            return 0 * self.block.life
        return pyo.exp(math.log(self.law.alpha) + self.law.exponent * pyo.log(self.block.life) + self.block.relief)

    def log_peak_intensity(self) -> PyomoExpr:
        shape = self.law.exponent
        return math.log(self.law.alpha * shape) + (shape - 1) * pyo.log(self.block.life) + self.block.relief

    def failures_under_cover(self, longest: float) -> PyomoExpr:
        """Return H(interval) * (whole + sum over i of share[i] * ((i + part)^b - i^b))."""
        block, shape, ages = self.block, self.law.exponent, self._add_shares()
        last = pyo.quicksum(block.share[age] * ((age + block.part) ** shape - age**shape) for age in ages)
        return self.law.cumulative(block.interval) * (block.whole + last)

    def _add_shares(self) -> range:
        """Add `whole` and `share` for the intervals inside the warranty. Return the ages that have a share."""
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
        def share_at_the_end(block: PyomoModel, age: int) -> PyomoExpr:
            return block.share[age] == sum(block.has_inside[k] * shares[k][age] for k in inside if k >= age)

        return ages

    def _shares_after(self, most: int) -> list[list[PyomoExpr]]:
        """Return the mixture's weights, indexed [overhauls done][age in intervals], as numbers or variables."""
        block, p = self.block, self.improvement
        if not is_symbolic(p):
            table = binomial_shares(np.arange(most + 1), 1 - p)
            # Shares this small change no digit of a cost, and would make their rows too wide to scale.
            return np.where(table < 1e-11, 0.0, table).T.tolist()
        places = [(done, age) for done in range(most + 1) for age in range(done + 1)]
        block.weight = pyo.Var(places, bounds=(0, 1), initialize=0.0)

        @block.Constraint(places)
        def weight_after_overhaul(block: PyomoModel, done: int, age: int) -> PyomoExpr:
            same, younger = (block.weight[done - 1, each] if 0 <= each < done else 0 for each in (age, age - 1))
            return block.weight[done, age] == (younger + p * (same - younger) if done else 1)

        return [[block.weight[done, age] for age in range(done + 1)] for done in range(most + 1)]

    def _interpolated(self, log_factors: Callable[[float], Floats]) -> PyomoExpr:
        """Return `relief` as a Chebyshev series in log q. The exact polynomials are long and relax poorly."""
        block, (low, high) = self.block, (math.log1p(-each) for each in reversed(self.improvements))
        series = fit_chebyshev(lambda x: log_factors(math.exp(x)), low, high, _INTERPOLATION_ERROR, _MAX_DEGREE)
        last_needed = np.flatnonzero(np.abs(series).max(axis=1) > _INTERPOLATION_ERROR).max(initial=4)
        degree = min(2 * math.ceil(last_needed / 2), _MAX_DEGREE)
        orders = range(degree + 1)
        add_basis(block, (pyo.log(1 - self.improvement), low, high), degree)
        block.coefficient = pyo.Var(orders, bounds=(-1, 1), initialize=0.0)
        sizes = np.maximum(np.abs(series).max(axis=1), 1e-300).tolist()

        @block.Constraint(orders)
        def coefficient_for_count(block: PyomoModel, order: int) -> PyomoExpr:
            return block.coefficient[order] == chosen(series[order] / sizes[order], block.has_overhauls)

        return pyo.quicksum(sizes[order] * block.coefficient[order] * block.basis[order] for order in orders)


def failure_time_rule(shape: float, counts: Ints, kept: float, size: int) -> tuple[Floats, Floats]:
    """Return the Gauss rule of the failure times' distribution: nodes in [0, 1] and weights, shape (size, counts)."""
    done = np.arange(counts.max())
    shares = binomial_shares(done, kept).T
    # The part of the mixture that is as new is not smooth at the start of an interval, and has separate nodes.
    new, new_weights = roots_jacobi(_NODES_PER_INTERVAL, 0, shape - 1)
    old, old_weights = roots_jacobi(_NODES_PER_INTERVAL, 0, 0)
    new, old = (new + 1) / 2, (old + 1) / 2
    densities = shares[:, 1:] @ (shape * (done[1:, np.newaxis] + old) ** (shape - 1))
    masses = np.hstack([shares[:, :1] * new_weights / np.sum(new_weights), densities * old_weights / 2])
    times = done[:, np.newaxis] + np.concatenate([new, old])
    rules = np.array(
        [_discrete_gauss_rule(times[:count].ravel() / count, masses[:count].ravel(), size) for count in counts]
    )
    return rules[:, 0].T, rules[:, 1].T


def nodes_needed(shape: float, counts: Ints, kepts: list[float], decay: float) -> int:
    """Return how many nodes give the mean discount factor to nine digits, for rho * life up to `decay`."""
    counts = np.unique(counts[np.linspace(0, len(counts) - 1, 4).astype(int)])

    def error(size: int, kept: float) -> float:
        times, weights = failure_time_rule(shape, counts, kept, size)
        exact = discounted_growth(shape, counts, decay / counts, kept)
        exact /= counts * mean_growth(shape, counts - 1, np.array([kept]))
        return float(np.abs((weights * np.exp(-decay * times)).sum(axis=0) / exact - 1).max())

    sizes = range(1, _MOST_NODES)
    return next((size for size in sizes if max(error(size, kept) for kept in kepts) < 1e-9), _MOST_NODES)


def _discrete_gauss_rule(times: Floats, masses: Floats, size: int) -> tuple[Floats, Floats]:
    """Return the Gauss rule of a discrete measure, by the Lanczos recurrence (Golub and Welsch, 1969)."""
    vectors = np.zeros((size, len(times)))
    vector = np.sqrt(masses / masses.sum())
    for row in range(size):
        vectors[row] = vector / np.linalg.norm(vector)
        vector = times * vectors[row]
        for _ in range(2):
            vector -= (vectors[: row + 1] @ vector) @ vectors[: row + 1]
    points, directions = np.linalg.eigh((vectors * times) @ vectors.T)
    return points, np.maximum(directions[0] ** 2, 1e-300)


@dataclass
class DiscountedLogLinearTerms(LogLinearTerms):
    """Discounted log-linear failures: a geometric series with the log ratio growth - rho * interval."""

    rho: float

    def failures_in_life(self) -> PyomoExpr:
        block = self.block
        return self._in_intervals(block.overhauls + 1, {k + 1: each for k, each in block.has_overhauls.items()})

    def failures_under_cover(self, longest: float) -> PyomoExpr:
        block, slope = self.block, self.law.slope - self.rho
        start = self.law.intercept + block.inside * (self.growth - self.rho * block.interval)
        last = pyo.exp(start) * exp_integral(slope, block.part * block.interval, block.interval.ub)
        return self._in_intervals(block.inside, block.has_inside) + last

    def _in_intervals(self, count: PyomoExpr, has_count: PyomoExpr) -> PyomoExpr:
        """Return the failures in `count` whole intervals. `has_count` holds the binaries that select the count."""
        law, rho, interval, p = self.law, self.rho, self.block.interval, self.improvement
        first, log_ratio = exp_integral(law.slope - rho, interval, interval.ub), self.growth - rho * interval
        if self._ratio_avoids_one():
            # (ratio - 1) / first, which hardly changes with the interval.
            step = (1 - p) * (law.slope - rho) - p * rho * annuity(rho, interval, interval.ub) / first
            return (pyo.exp(law.intercept + count * log_ratio) - math.exp(law.intercept)) / step
        reaches = [pyo.quicksum(has_count[n] for n in has_count if n > k) for k in range(max(has_count))]
        return first * pyo.quicksum(each * pyo.exp(law.intercept + k * log_ratio) for k, each in enumerate(reaches))

    def _ratio_avoids_one(self) -> bool:
        """Return whether the ratio stays clear of 1, where the series' closed form is 0 / 0."""
        improvements = self.improvement.bounds if is_symbolic(self.improvement) else [self.improvement]
        lengths, p = np.meshgrid(self.block.interval.bounds, improvements)
        with np.errstate(divide="ignore"):
            rates = np.logaddexp(np.log(p), np.log1p(-p) + self.law.slope * lengths) / lengths - self.rho
        return rates.min() > _NEAR_STEADY or rates.max() < -_NEAR_STEADY


@dataclass
class DiscountedPowerTerms(PowerTerms):
    """Discounted power-law failures. Their mean discount factor is a Gauss rule over the failure times."""

    rho: float

    def failures_in_life(self) -> PyomoExpr:
        block = self.block
        block.in_life = pyo.Block()
        if self.law.alpha == 0:
            return 0 * block.life
        log_failures = math.log(self.law.alpha) + self.law.exponent * pyo.log(block.life) + block.relief
        parts = self._log_factors(block.in_life, np.array(self.counts) + 1, block.has_overhauls, block.life)
        return pyo.quicksum(pyo.exp(log_failures + each) for each in parts)

    def failures_under_cover(self, longest: float) -> PyomoExpr:
        block, shape, rho = self.block, self.law.exponent, self.rho
        ages = self._add_shares()
        block.in_cover = cover = pyo.Block()
        cover.span = pyo.Var(bounds=(0, longest), initialize=0.0, doc="The length of the whole intervals.")
        cover.span_is = pyo.Constraint(expr=cover.span == block.inside * block.interval)
        cover.decay = pyo.Var(bounds=(0, rho * min(longest, block.interval.ub)), initialize=0.0)
        cover.decay_is = pyo.Constraint(expr=cover.decay == rho * block.part * block.interval)
        counts = np.maximum(list(block.has_inside), 1)
        whole = block.whole * pyo.quicksum(map(pyo.exp, self._log_factors(cover, counts, block.has_inside, cover.span)))

        def in_last_part(age: int) -> PyomoExpr:
            """Integrate by parts, so that only a correction is left to quadrature."""
            if age == 0:
                return block.part**shape * mean_exp(-cover.decay, cover.decay.ub, shape)
            rule = gauss_rule(cover.decay.ub + shape, fewest=6)
            early = pyo.quicksum(w * pyo.exp(-t * cover.decay) * (age + t * block.part) ** shape for t, w in rule)
            return pyo.exp(-cover.decay) * (age + block.part) ** shape - age**shape + cover.decay * early

        last = pyo.quicksum(block.share[age] * in_last_part(age) for age in ages)
        return self.law.cumulative(block.interval) * (whole + pyo.exp(-rho * cover.span) * last)

    def _log_factors(self, block: PyomoModel, counts: Ints, binaries: PyomoExpr, span: PyomoExpr) -> list[PyomoExpr]:
        """Return log(weight * discount factor) for each node of the Gauss rule over whole intervals of that span."""
        shape, kepts = self.law.exponent, [1 - each for each in reversed(self.improvements)]
        size = nodes_needed(shape, counts, kepts, self.rho * span.ub)
        is_chosen = is_symbolic(self.improvement)

        def moments(log_kept: float) -> Floats:
            times, weights = failure_time_rule(shape, counts, math.exp(log_kept) if is_chosen else kepts[0], size)
            return np.vstack([times, np.log(weights)])

        log_kept = (pyo.log(1 - self.improvement), math.log(kepts[0]), math.log(kepts[1])) if is_chosen else (0, 0, 0)
        values = add_values(block, moments, log_kept, binaries, getattr(self.block, "basis", ()))
        return [weight - self.rho * span * time for time, weight in zip(values[:size], values[size:], strict=True)]


def add_discounted_run_on(block: PyomoModel, share_used: PyomoExpr, length: float) -> None:
    """Require a negotiated warranty to be used up, or else to last until the life or the standard one ends."""
    block.not_overused = pyo.Constraint(expr=share_used <= 1)
    block.used_up = pyo.Constraint(expr=share_used >= 1 - block.outlasts)
    block.ends_with_standard = pyo.Constraint(expr=block.run_on * (block.life + block.run_on - length) <= 0)
    block.not_before_standard = pyo.Constraint(expr=block.life + block.run_on >= length * block.outlasts)
