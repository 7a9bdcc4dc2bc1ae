"""The likelihood of a non-homogeneous Poisson process. With intensity exp(level) * g, n failures and exposure G = ∫g,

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
from .intensities import Intensity, largest_effect, mixture_of

_EFFECTS_TRIED = 41
_PEAKS_REFINED = 3
_TINY = 1e-300


class Likelihood:
    """The log-likelihood as a function of the form, at a fixed `value` of the overhauls' effect."""

    def __init__(self, histories: Histories, intensity: Intensity, effect: str | None, value: float) -> None:
        self.histories, self.intensity, self.value = histories, intensity, value
        self.count, self.scale = len(histories.ages), float(histories.closes.max())
        self._mixture = mixture = mixture_of(histories, effect, value)
        component, counts = self._components_in(histories.window_spell)
        self.spell, self._weight = mixture.spell[component], mixture.weight[component]
        self._age = mixture.age[component]
        self._seen_from, self._seen_to = np.repeat(histories.seen_from, counts), np.repeat(histories.seen_to, counts)
        self._opens, self._closes = self._transformed(self._seen_from), self._transformed(self._seen_to)

        self._at_failure = None
        if len(mixture.spell) == len(histories.unit):
            self._transformed_sum = float(self._transformed_failure_ages().sum())
        else:
            component, counts = self._components_in(histories.spell)
            since_opening = np.repeat(histories.ages - histories.opens[histories.spell], counts)
            transformed = intensity.transform((mixture.age[component] + since_opening) / self.scale)
            self._at_failure = np.cumsum(counts) - counts, mixture.weight[component], transformed

    def _components_in(self, spells: Ints) -> tuple[Ints, Ints]:
        """Return the indices of those spells' components, one spell after another, and how many each spell has."""
        sizes = np.bincount(self._mixture.spell)
        return ranges((np.cumsum(sizes) - sizes)[spells], sizes[spells]), sizes[spells]

    def _transformed_failure_ages(self) -> Floats:
        """Return the transformed virtual age at each failure, where every spell has one component."""
        spell = self.histories.spell
        since_opening = self.histories.ages - self.histories.opens[spell]
        return self.intensity.transform((self._mixture.age[spell] + since_opening) / self.scale)

    def _transformed(self, ages: Floats) -> Floats:
        """Return each component's transformed virtual age, given a real age in its spell."""
        return self.intensity.transform((self._age + (ages - self.histories.opens[self.spell])) / self.scale)

    def exposures(self, form: float, until: float | None = None) -> Floats:
        """Return the weighted integral of g for each component of each window, up to the real age `until` if given."""
        if until is None:
            return self._weight * self.intensity.integral(form, self._opens, self._closes)
        opens, closes = self._seen_from, self._seen_to
        with np.errstate(invalid="ignore"):
            amounts = self.intensity.integral(form, self._opens, self._transformed(np.clip(until, opens, closes)))
        return np.where(until > opens, self._weight * amounts, 0.0)

    def exposures_by_unit(self, form: float) -> Floats:
        histories = self.histories
        return np.bincount(histories.unit[self.spell], self.exposures(form), len(histories.names)).astype(float)

    def by_unit(self, form: float) -> Floats:
        """Return each unit's term of the log-likelihood at the best level, shape (n_units,)."""
        histories, level, (intercept, slope) = (
            self.histories,
            self.best_level(form),
            self.intensity.log_coefficients(form),
        )
        rates = slope * self._transformed_failure_ages() if self._at_failure is None else self._log_mixtures(slope)
        at_failures = np.bincount(histories.unit[histories.spell], rates + (level + intercept), len(histories.names))
        return at_failures - math.exp(level) * self.exposures_by_unit(form)

    def _log_mixtures(self, slope: float) -> Floats:
        assert self._at_failure is not None
        firsts, weights, transformed = self._at_failure
        rates = np.add.reduceat(weights * np.exp(np.minimum(slope * transformed, 700)), firsts)
        return np.log(np.maximum(rates, _TINY))

    def best_level(self, form: float) -> float:
        """Return the level that maximises the likelihood at that form."""
        return math.log(self.count) - math.log(max(float(self.exposures(form).sum()), _TINY))

    def at(self, form: float, level: float | None = None) -> float:
        """Return the log-likelihood at that form and its best level, in scaled time. Pass that level if known."""
        intercept, slope = self.intensity.log_coefficients(form)
        log_sum = slope * self._transformed_sum if self._at_failure is None else float(self._log_mixtures(slope).sum())
        return self.count * ((self.best_level(form) if level is None else level) + intercept - 1) + log_sum

    @cached_property
    def form(self) -> float:
        """The maximum-likelihood form, by Brent's method on its arcsinh: forms are near 0, and bounds far off."""
        low, high = np.arcsinh(self.intensity.bounds)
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

    def forms_above(self, threshold: float) -> tuple[float, float]:
        """Return the interval of forms whose log-likelihood reaches a threshold, which must be below the peak."""

        def end(bound: float) -> float:
            near, step = self.form, math.copysign(2 / math.sqrt(self.count), bound - self.form)
            while True:
                far = near + step if abs(step) < abs(bound - near) else bound
                if self.at(far) < threshold:
                    return float(brentq(lambda form: self.at(form) - threshold, near, far, xtol=1e-10))
                if far == bound:
                    return bound
                near, step = far, 2 * step

        return end(self.intensity.bounds[0]), end(self.intensity.bounds[1])


@dataclass(frozen=True, eq=False)
class Profile:
    """The profile likelihood of the overhauls' effect. It can have several peaks, so its whole range is searched."""

    histories: Histories
    intensity: Intensity
    effect: str | None
    is_constant: bool = False
    """Whether the form is held at 0, a constant rate, because the likelihood has no maximum and shows no trend."""

    def given(self, value: float) -> Likelihood:
        return Likelihood(self.histories, self.intensity, self.effect, value)

    @cached_property
    def largest(self) -> float:
        return largest_effect(self.histories, self.effect) if self.effect else 0.0

    @cached_property
    def tried(self) -> dict[float, float]:
        """The maximum log-likelihood at each effect on a grid and at the refined peaks, in order of effect."""
        values = np.linspace(0, self.largest, _EFFECTS_TRIED)
        if self.effect == "age_reduction":
            # One very late overhaul must not leave the range of all the others to a few points.
            before = np.flatnonzero(self.histories.overhauls_before) - 1
            typical = np.quantile((self.histories.closes - self.histories.opens)[before], 0.75)
            values = np.union1d(values, np.linspace(0, typical, _EFFECTS_TRIED) if typical < self.largest / 2 else [])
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
        """The maximum log-likelihood, with time in the log's unit."""
        return self.best.peak - self.best.count * math.log(self.best.scale)

    @property
    def aic(self) -> float:
        return 2 * (3 if self.effect else 1 if self.is_constant else 2) - 2 * self.log_likelihood

    def effects_above(self, threshold: float) -> tuple[float, float]:
        """Return the least and the largest effect of an overhaul whose profile likelihood reaches the threshold."""
        values = list(self.tried)
        above = [place for place, value in enumerate(values) if self.tried[value] > threshold]

        def end(inside: int, outside: int) -> float:
            if not 0 <= outside < len(values):
                return values[inside]
            ends = values[inside], values[outside]
            return float(brentq(lambda x: self.given(x).peak - threshold, *ends, xtol=1e-8 * self.largest))

        return end(above[0], above[0] - 1), end(above[-1], above[-1] + 1)
