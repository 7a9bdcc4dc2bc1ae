"""The expected failures of equal intervals as Pyomo expressions, for each kind of law, discounted or not.

The notation is that of `formula.py`: p is the improvement, q = 1 - p, and rho is the continuous discount rate. The
laws and rates are those of time in typical lives and failures in their typical size, and so are the expressions.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_jacobi

from ...core.arrays import Floats, Ints
from ...core.failures import LogLinearLaw, PowerLaw, is_symbolic
from ...core.modelling import pyo
from ...core.solver import PyomoModel
from ..components import PyomoExpr, constraint, variable
from .formula import binomial_shares, discounted_growth, mean_growth
from .model_parts import (
    Counts,
    add_basis,
    add_values,
    annuity,
    chosen,
    exp_integral,
    fit_chebyshev,
    gauss_rule,
    mean_exp,
)

_INTERPOLATION_ERROR, _MAX_DEGREE = 1e-9, 200
_NODES_PER_INTERVAL, _MOST_NODES = 40, 32
_NEAR_STEADY = 0.02


@dataclass(frozen=True)
class Timing:
    """The life and the interval in multiples of a typical life, `unit`, with their ranges and the overhauls'."""

    unit: float
    life: PyomoExpr
    interval: PyomoExpr
    max_life: float
    min_interval: float
    max_interval: float
    counts: range


@dataclass
class LogLinearTerms:
    """Failures under a log-linear law. Each overhaul multiplies the intensity by p + q exp(slope * interval)."""

    model: PyomoModel
    timing: Timing
    law: LogLinearLaw
    improvement: PyomoExpr

    def __post_init__(self) -> None:
        model, p, slope = self.model, self.improvement, self.law.slope
        self.is_steady = slope == 0 or (not is_symbolic(p) and p == 1)
        self.growth: PyomoExpr = 0.0
        if not self.is_steady:
            ends = slope * self.timing.max_interval, 0.0
            model.growth = self.growth = pyo.Var(
                bounds=(min(ends), max(ends)), initialize=0.0, doc="The rise in the intensity's log in each interval."
            )
            rise = slope * self.timing.interval
            factor = rise + pyo.log(1 - p + p * pyo.exp(-rise)) if slope > 0 else pyo.log(p + (1 - p) * pyo.exp(rise))
            model.growth_per_interval = pyo.Constraint(
                expr=model.growth == factor, doc="An overhaul undoes a share of the interval's rise in intensity."
            )

    def failures_in_life(self) -> Counts:
        failures = self._in_whole(self.model.overhauls + 1)
        return Counts(failures, failures)

    def failures_in_interval(self, number: int) -> PyomoExpr:
        return self.law.cumulative(self.timing.interval) * pyo.exp(number * self.growth)

    def log_peak_intensity(self) -> PyomoExpr:
        return self.law.intercept + self.law.slope * self.timing.interval + self.model.overhauls * self.growth

    def failures_under_cover(self, cover: PyomoModel, longest: float) -> Counts:
        """Return the failures in `inside` intervals and a `part` of the next, which last at most `longest`."""
        law = self.law
        time, start = cover.part * self.timing.interval, law.intercept + cover.inside * self.growth
        last = (
            law.cumulative(time) if self.is_steady else (pyo.exp(start + law.slope * time) - pyo.exp(start)) / law.slope
        )
        failures = self._in_whole(cover.inside) + last
        return Counts(failures, failures)

    def _in_whole(self, intervals: PyomoExpr) -> PyomoExpr:
        law = self.law
        if self.is_steady:
            return intervals * law.cumulative(self.timing.interval)
        return (pyo.exp(law.intercept + intervals * self.growth) - math.exp(law.intercept)) / (
            (1 - self.improvement) * law.slope
        )


@dataclass
class PowerTerms:
    """Failures under a power law: F = H(life) * E[((I + 1) / n)^(b - 1)]. `relief` is the second factor's log."""

    model: PyomoModel
    timing: Timing
    law: PowerLaw
    improvement: PyomoExpr
    improvements: tuple[float, float]

    def __post_init__(self) -> None:
        model, fewest = self.model, self.timing.counts[0]
        ends = np.array([self._reliefs(1 - each)[fewest:] for each in self.improvements])
        model.relief = pyo.Var(
            bounds=(ends.min(), ends.max()),
            initialize=ends[0, 0],
            doc="The log of the share of the failures that the overhauls leave.",
        )
        if is_symbolic(self.improvement):
            relief = self._interpolated()
        else:
            self.relief_after: list[PyomoExpr] = self._reliefs(1 - self.improvement).tolist()
            relief = chosen(ends[0], model.has_overhauls)
        model.relief_by_overhauls = pyo.Constraint(expr=model.relief == relief, doc="Their number determines it.")

    def failures_in_life(self) -> Counts:
        failures = pyo.exp(self._log_failures()) if self.law.alpha else 0.0
        return Counts(failures, failures)

    def failures_in_interval(self, number: int) -> PyomoExpr:
        def until_end(intervals: int) -> PyomoExpr:
            return intervals**self.law.exponent * pyo.exp(self.relief_after[intervals - 1]) if intervals else 0.0

        return self.law.cumulative(self.timing.interval) * (until_end(number + 1) - until_end(number))

    def log_peak_intensity(self) -> PyomoExpr:
        shape = self.law.exponent
        return math.log(self.law.alpha * shape) + (shape - 1) * pyo.log(self.timing.life) + self.model.relief

    def failures_under_cover(self, cover: PyomoModel, longest: float) -> Counts:
        """Return H(interval) * (whole + sum over i of share[i] * ((i + part)^b - i^b))."""
        shape = self.law.exponent
        self._add_shares(cover)
        last = pyo.quicksum(cover.share[age] * ((age + cover.part) ** shape - age**shape) for age in cover.ages)
        failures = self.law.cumulative(self.timing.interval) * (cover.whole + last)
        return Counts(failures, failures)

    def _log_failures(self) -> PyomoExpr:
        return math.log(self.law.alpha) + self.law.exponent * pyo.log(self.timing.life) + self.model.relief

    def _reliefs(self, kept: float) -> Floats:
        """Return the relief for each number of overhauls from 0 to the most."""
        counts, shape = np.arange(self.timing.counts[-1] + 1), self.law.exponent
        return np.log(mean_growth(shape, counts, np.array([kept]))) - (shape - 1) * np.log(counts + 1)

    def _add_shares(self, cover: PyomoModel) -> None:
        """Add `whole`, and the `share` of each of the `ages`, for the intervals inside the warranty."""
        shape, inside = self.law.exponent, list(cover.has_inside)
        cover.ages = pyo.RangeSet(0, inside[-1], doc="The ages, in intervals, whose intensities are mixed.")
        shares = self._shares_after(cover, inside[-1])
        steps = np.diff(np.arange(inside[-1] + 2.0) ** shape).tolist()
        whole = [0.0]
        for after in shares[:-1]:
            whole.append(whole[-1] + sum(share * step for share, step in zip(after, steps, strict=False)))
        cover.share = pyo.Var(cover.ages, bounds=(0, 1), initialize=0.0, doc="An age's weight as the warranty ends.")
        cover.whole = pyo.Var(
            bounds=(0, max(inside[-1] ** shape, inside[-1])),
            initialize=0.0,
            doc="The failures in the whole intervals inside, as a multiple of the first one's.",
        )

        @constraint(cover, doc="Their number determines that multiple.")
        def whole_intervals() -> PyomoExpr:
            return cover.whole == sum(cover.has_inside[k] * whole[k] for k in inside)

        @constraint(cover, cover.ages, doc="Their number determines the weights.")
        def share_at_the_end(age: int) -> PyomoExpr:
            return cover.share[age] == sum(cover.has_inside[k] * shares[k][age] for k in inside if k >= age)

    def _shares_after(self, cover: PyomoModel, most: int) -> list[list[PyomoExpr]]:
        """Return the mixture's weights, indexed [overhauls done][age in intervals], as numbers or variables."""
        p = self.improvement
        if not is_symbolic(p):
            table = binomial_shares(np.arange(most + 1), 1 - p)
            # Shares this small change no digit of a cost, and would make their rows too wide to scale.
            return np.where(table < 1e-11, 0.0, table).T.tolist()
        places = [(done, age) for done in range(most + 1) for age in range(done + 1)]
        cover.places = pyo.Set(initialize=places, dimen=2, doc="The pairs of overhauls done and an age.")
        cover.weight = pyo.Var(cover.places, bounds=(0, 1), initialize=0.0, doc="That age's weight after them.")

        @constraint(cover, cover.places, doc="An overhaul holds back a share of each weight from the next age.")
        def weight_after_overhaul(done: int, age: int) -> PyomoExpr:
            same, younger = (cover.weight[done - 1, each] if 0 <= each < done else 0 for each in (age, age - 1))
            return cover.weight[done, age] == (younger + p * (same - younger) if done else 1)

        return [[cover.weight[done, age] for age in range(done + 1)] for done in range(most + 1)]

    def _interpolated(self) -> PyomoExpr:
        """Return `relief` as a Chebyshev series in log q. The exact polynomials are long and relax poorly."""
        model, (low, high) = self.model, (math.log1p(-each) for each in reversed(self.improvements))
        series = fit_chebyshev(lambda x: self._reliefs(math.exp(x)), low, high, _INTERPOLATION_ERROR, _MAX_DEGREE)
        last_needed = np.flatnonzero(np.abs(series).max(axis=1) > _INTERPOLATION_ERROR).max(initial=4)
        degree = min(2 * math.ceil(last_needed / 2), _MAX_DEGREE)
        basis = add_basis(model, (pyo.log(1 - self.improvement), low, high), degree)
        self.relief_after = [pyo.quicksum(each[order] * basis[order] for order in basis) for each in series.T.tolist()]
        series = series[:, self.timing.counts[0] :]
        sizes = np.maximum(np.abs(series).max(axis=1), 1e-300).tolist()
        model.coefficient = pyo.Var(model.orders, bounds=(-1, 1), initialize=0.0, doc="A share of the order's largest.")

        @constraint(model, model.orders, doc="The number of overhauls selects the coefficients.")
        def coefficient_for_count(order: int) -> PyomoExpr:
            return model.coefficient[order] == chosen(series[order] / sizes[order], model.has_overhauls)

        return pyo.quicksum(sizes[order] * model.coefficient[order] * basis[order] for order in basis)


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

    def failures_in_life(self) -> Counts:
        model = self.model
        present = self._in_intervals(model.overhauls + 1, {k + 1: each for k, each in model.has_overhauls.items()})
        return super().failures_in_life()._replace(present=present)

    def failures_under_cover(self, cover: PyomoModel, longest: float) -> Counts:
        timing, slope = self.timing, self.law.slope - self.rho
        start = self.law.intercept + cover.inside * (self.growth - self.rho * timing.interval)
        last = pyo.exp(start) * exp_integral(slope, cover.part * timing.interval, timing.max_interval)
        present = self._in_intervals(cover.inside, cover.has_inside) + last
        return super().failures_under_cover(cover, longest)._replace(present=present)

    def _in_intervals(self, count: PyomoExpr, has_count: PyomoExpr) -> PyomoExpr:
        """Return the failures in `count` whole intervals. `has_count` holds the binaries that select the count."""
        law, rho, p = self.law, self.rho, self.improvement
        interval, longest = self.timing.interval, self.timing.max_interval
        first, log_ratio = exp_integral(law.slope - rho, interval, longest), self.growth - rho * interval
        if self._ratio_avoids_one():
            # (ratio - 1) / first, which hardly changes with the interval.
            step = (1 - p) * (law.slope - rho) - p * rho * annuity(rho, interval, longest) / first
            return (pyo.exp(law.intercept + count * log_ratio) - math.exp(law.intercept)) / step
        reaches = [pyo.quicksum(has_count[n] for n in has_count if n > k) for k in range(max(has_count))]
        return first * pyo.quicksum(each * pyo.exp(law.intercept + k * log_ratio) for k, each in enumerate(reaches))

    def _ratio_avoids_one(self) -> bool:
        """Return whether the ratio stays clear of 1, where the series' closed form is 0 / 0."""
        improvements = self.improvement.bounds if is_symbolic(self.improvement) else [self.improvement]
        lengths, p = np.meshgrid([self.timing.min_interval, self.timing.max_interval], improvements)
        with np.errstate(divide="ignore"):
            rates = np.logaddexp(np.log(p), np.log1p(-p) + self.law.slope * lengths) / lengths - self.rho
        return rates.min() > _NEAR_STEADY or rates.max() < -_NEAR_STEADY


@dataclass
class DiscountedPowerTerms(PowerTerms):
    """Discounted power-law failures. Their mean discount factor is a Gauss rule over the failure times."""

    rho: float

    def failures_in_life(self) -> Counts:
        model, timing, counts = self.model, self.timing, super().failures_in_life()
        if self.law.alpha == 0:
            return counts
        model.failure_times = pyo.Block(doc="The Gauss rule of the failures' times in a life.")
        intervals = np.array(timing.counts) + 1
        parts = self._log_factors(model.failure_times, intervals, model.has_overhauls, timing.life, timing.max_life)
        return counts._replace(present=pyo.quicksum(pyo.exp(self._log_failures() + each) for each in parts))

    def failures_under_cover(self, cover: PyomoModel, longest: float) -> Counts:
        timing, shape, rho = self.timing, self.law.exponent, self.rho
        counts = super().failures_under_cover(cover, longest)
        cover.span = variable(
            self.model, timing.unit, bounds=(0, longest * timing.unit), initialize=0.0, doc="The time inside."
        )
        span, most_decay = cover.span / timing.unit, rho * min(longest, timing.max_interval)
        cover.decay = pyo.Var(bounds=(0, most_decay), initialize=0.0, doc="The discount rate times the part's length.")
        cover.span_of_inside = pyo.Constraint(expr=span == cover.inside * timing.interval, doc="It defines span.")
        cover.decay_of_part = pyo.Constraint(
            expr=cover.decay == rho * cover.part * timing.interval, doc="It defines decay."
        )
        cover.failure_times = pyo.Block(doc="The Gauss rule of the failures' times in the whole intervals.")
        intervals = np.maximum(list(cover.has_inside), 1)
        parts = self._log_factors(cover.failure_times, intervals, cover.has_inside, span, longest)

        def in_last_part(age: int) -> PyomoExpr:
            """Integrate by parts, so that only a correction is left to quadrature."""
            if age == 0:
                return cover.part**shape * mean_exp(-cover.decay, most_decay, shape)
            rule = gauss_rule(most_decay + shape, fewest=6)
            early = pyo.quicksum(w * pyo.exp(-t * cover.decay) * (age + t * cover.part) ** shape for t, w in rule)
            return pyo.exp(-cover.decay) * (age + cover.part) ** shape - age**shape + cover.decay * early

        whole = cover.whole * pyo.quicksum(map(pyo.exp, parts))
        last = pyo.quicksum(cover.share[age] * in_last_part(age) for age in cover.ages)
        return counts._replace(present=self.law.cumulative(timing.interval) * (whole + pyo.exp(-rho * span) * last))

    def _log_factors(
        self, block: PyomoModel, counts: Ints, binaries: PyomoExpr, span: PyomoExpr, longest: float
    ) -> list[PyomoExpr]:
        """Return log(weight * discount factor) for each node of the Gauss rule over whole intervals of that span."""
        shape, kepts = self.law.exponent, [1 - each for each in reversed(self.improvements)]
        size = nodes_needed(shape, counts, kepts, self.rho * longest)
        is_chosen = is_symbolic(self.improvement)

        def moments(log_kept: float) -> Floats:
            times, weights = failure_time_rule(shape, counts, math.exp(log_kept) if is_chosen else kepts[0], size)
            return np.vstack([times, np.log(weights)])

        log_kept = (pyo.log(1 - self.improvement), math.log(kepts[0]), math.log(kepts[1])) if is_chosen else (0, 0, 0)
        values = add_values(block, moments, log_kept, binaries, getattr(self.model, "basis", ()))
        return [weight - self.rho * span * time for time, weight in zip(values[:size], values[size:], strict=True)]
