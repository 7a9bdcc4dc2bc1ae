"""The likelihood of a Poisson process with intensity exp(level) * g, for n failures and an integral G of g:

    log L = n * level + sum of log g at the failures - exp(level) * G

The best level is log(n / G), which leaves a search over the form alone for each value of the overhauls' effect.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ...formulations.core.arrays import Floats, Ints
from ..logs.histories import Histories, ranges
from .intensities import Shape, largest_effect, parts_of

_EFFECTS_TRIED = 41
_PEAKS_REFINED = 3
_TINY = 1e-300


class Likelihood:
    """As a function of the form, at one value of the effect."""

    def __init__(self, histories: Histories, shape: Shape, effect: str | None, value: float) -> None:
        self.histories, self.shape, self.value = histories, shape, value
        self.count, self.scale = len(histories.ages), float(histories.closes.max())
        self._parts = parts = parts_of(histories, effect, value)
        part, counts = self._parts_in(histories.window_spell)
        self.spell, self._weight, self._age = parts.spell[part], parts.weight[part], parts.age[part]
        self._seen_from, self._seen_to = np.repeat(histories.seen_from, counts), np.repeat(histories.seen_to, counts)
        self._opens, self._closes = self._clock(self._seen_from), self._clock(self._seen_to)

        self._mixture = None
        if len(parts.spell) == len(histories.unit):
            self._clock_sum = float(self._failure_clocks().sum())
        else:
            part, counts = self._parts_in(histories.spell)
            since_opening = np.repeat(histories.ages - histories.opens[histories.spell], counts)
            clocks = shape.clock((parts.age[part] + since_opening) / self.scale)
            self._mixture = np.cumsum(counts) - counts, parts.weight[part], clocks

    def _parts_in(self, spells: Ints) -> tuple[Ints, Ints]:
        """Return the parts of those spells, one spell after another, and how many each spell has."""
        sizes = np.bincount(self._parts.spell)
        return ranges((np.cumsum(sizes) - sizes)[spells], sizes[spells]), sizes[spells]

    def _failure_clocks(self) -> Floats:
        """Return the clock at each failure, where every spell has one part."""
        spell = self.histories.spell
        return self.shape.clock(
            (self._parts.age[spell] + (self.histories.ages - self.histories.opens[spell])) / self.scale
        )

    def _clock(self, ages: Floats) -> Floats:
        """For a real age in each part's spell."""
        return self.shape.clock((self._age + (ages - self.histories.opens[self.spell])) / self.scale)

    def exposures(self, form: float, until: float | None = None) -> Floats:
        """The integral of g in each part, over all the time seen or up to a real age."""
        if until is None:
            return self._weight * self.shape.between(form, self._opens, self._closes)
        opens, closes = self._seen_from, self._seen_to
        with np.errstate(invalid="ignore"):
            amounts = self.shape.between(form, self._opens, self._clock(np.clip(until, opens, closes)))
        return np.where(until > opens, self._weight * amounts, 0.0)

    def exposures_by_unit(self, form: float) -> Floats:
        histories = self.histories
        return np.bincount(histories.unit[self.spell], self.exposures(form), len(histories.names)).astype(float)

    def by_unit(self, form: float) -> Floats:
        """Return each unit's term of the log-likelihood at the best level, shape (n_units,)."""
        histories, level, (intercept, slope) = self.histories, self.best_level(form), self.shape.line(form)
        rates = slope * self._failure_clocks() if self._mixture is None else self._log_mixtures(slope)
        at_failures = np.bincount(histories.unit[histories.spell], rates + (level + intercept), len(histories.names))
        return at_failures - math.exp(level) * self.exposures_by_unit(form)

    def _log_mixtures(self, slope: float) -> Floats:
        assert self._mixture is not None
        firsts, weights, clocks = self._mixture
        return np.log(np.maximum(np.add.reduceat(weights * np.exp(np.minimum(slope * clocks, 700)), firsts), _TINY))

    def best_level(self, form: float) -> float:
        return math.log(self.count) - math.log(max(float(self.exposures(form).sum()), _TINY))

    def at(self, form: float, level: float | None = None) -> float:
        """The log-likelihood in scaled time. `level` is the best level, where the caller has it already."""
        intercept, slope = self.shape.line(form)
        at_failures = slope * self._clock_sum if self._mixture is None else float(self._log_mixtures(slope).sum())
        return self.count * ((self.best_level(form) if level is None else level) + intercept - 1) + at_failures

    @cached_property
    def form(self) -> float:
        """The best one. The search runs on arcsinh, since most forms are near 0 and some bounds are far from it."""
        low, high = np.arcsinh(self.shape.bounds)
        found = minimize_scalar(lambda x: -self.at(math.sinh(x)), bounds=(low, high), method="bounded")
        form, step = math.sinh(found.x), 1e-4 * math.cosh(found.x)
        # Values alone place a maximum to half of a float's digits. One step of Newton's method gives most of the rest.
        below, middle, above = (self.at(form + side * step) for side in (-1, 0, 1))
        if (bend := 2 * middle - below - above) > abs(above - below):
            form += step * (above - below) / (2 * bend)
        return form

    @cached_property
    def peak(self) -> float:
        return self.at(self.form)

    def forms_above(self, floor: float) -> tuple[float, float]:
        """The range of forms whose log-likelihood reaches a floor, which is below the peak."""

        def end(bound: float) -> float:
            near, step = self.form, math.copysign(2 / math.sqrt(self.count), bound - self.form)
            while True:
                far = near + step if abs(step) < abs(bound - near) else bound
                if self.at(far) < floor:
                    return float(brentq(lambda form: self.at(form) - floor, near, far, xtol=1e-10))
                if far == bound:
                    return bound
                near, step = far, 2 * step

        return end(self.shape.bounds[0]), end(self.shape.bounds[1])


@dataclass(frozen=True, eq=False)
class Profile:
    """The likelihood along the effect, which can have several peaks, so that its whole range is searched."""

    histories: Histories
    shape: Shape
    effect: str | None
    is_constant: bool = False
    """Whether the form is held at 0, a constant rate, because the likelihood has no maximum and shows no trend."""

    def given(self, value: float) -> Likelihood:
        return Likelihood(self.histories, self.shape, self.effect, value)

    @cached_property
    def largest(self) -> float:
        return largest_effect(self.histories, self.effect) if self.effect else 0.0

    @cached_property
    def tried(self) -> dict[float, float]:
        """The peak at each value of the effect that was tried, in order of value."""
        values = np.linspace(0, self.largest, _EFFECTS_TRIED)
        if self.effect == "age_reduction":
            # One very late overhaul must not leave the range of all the others to a few points.
            before = np.flatnonzero(self.histories.overhauls_before) - 1
            usual = np.quantile((self.histories.closes - self.histories.opens)[before], 0.75)
            values = np.union1d(values, np.linspace(0, usual, _EFFECTS_TRIED) if usual < self.largest / 2 else [])
        peaks = np.array([self.given(value).peak for value in values.tolist()])
        tried = dict(zip(values.tolist(), peaks.tolist(), strict=True))
        padded = np.pad(peaks, 1, constant_values=-np.inf)
        tops = np.flatnonzero((peaks >= padded[:-2]) & (peaks >= padded[2:]))
        for top in tops[np.argsort(-peaks[tops])][:_PEAKS_REFINED].tolist():
            bounds = float(values[max(top - 1, 0)]), float(values[min(top + 1, len(values) - 1)])
            options: Any = {"xatol": 1e-8 * self.largest}
            found = minimize_scalar(lambda x: -self.given(x).peak, bounds=bounds, method="bounded", options=options)
            tried[float(found.x)] = -float(found.fun)
        return dict(sorted(tried.items()))

    @cached_property
    def best(self) -> Likelihood:
        best = self.given(max(self.tried, key=self.tried.__getitem__) if self.effect else 0.0)
        if self.is_constant:
            best.form = 0.0
        return best

    @property
    def log_likelihood(self) -> float:
        """In the log's own time."""
        return self.best.peak - self.best.count * math.log(self.best.scale)

    @property
    def aic(self) -> float:
        return 2 * (3 if self.effect else 1 if self.is_constant else 2) - 2 * self.log_likelihood

    def effects_above(self, floor: float) -> tuple[float, float]:
        """From the least to the largest effect whose peak reaches the floor, across any dip between them."""
        values = list(self.tried)
        above = [place for place, value in enumerate(values) if self.tried[value] > floor]

        def end(inside: int, outside: int) -> float:
            if not 0 <= outside < len(values):
                return values[inside]
            ends = values[inside], values[outside]
            return float(brentq(lambda x: self.given(x).peak - floor, *ends, xtol=1e-8 * self.largest))

        return end(above[0], above[0] - 1), end(above[-1], above[-1] + 1)
