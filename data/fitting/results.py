"""The results of `fit`: a fitted law, or one for each group of units."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ...formulations.core.phrases import counted, listed
from ..loading.law_units import LARGEST_ROUNDING
from ..tables.cells import quoted
from .diagnostics import Check, Dispersion, failures_by_unit
from .intensities import KEYS
from .likelihood import Profile
from .uncertainty import CONFIDENCE

NO_WEAR = "overhauls and replacements will not pay on failures alone"


@dataclass(frozen=True, eq=False)
class Fit:
    """A failure law fitted to a maintenance log, as `fit` returns it.

    Attributes
    ----------
    law : str
        "power", "weibull" or "loglinear".
    estimates : dict of str to float
        The `parameters` and, for a power or Weibull law, those of the other of these two equivalent forms.
    intervals : dict of str to tuple of float
        The 95% profile-likelihood interval of each estimate.
    checks : dict of str to Check
        The tests "trend", "goodness_of_fit" and "units_differ", each with a `verdict`, `statistic` and `p_value`.
    aic : dict of str to float
        Akaike's information criterion for each law that was tried.
    notes : tuple of str
        Sentences on how the log was read.
    """

    law: str
    estimates: dict[str, float] = field(repr=False)
    intervals: dict[str, tuple[float, float]]
    checks: dict[str, Check]
    aic: dict[str, float]
    notes: tuple[str, ...]
    profile: Profile = field(repr=False)
    dispersion: Dispersion = field(repr=False)

    @property
    def parameters(self) -> dict[str, float]:
        """The law's parameters by name, and the overhauls' effect where the log determines it."""
        return {name: self.estimates[name] for name in (*KEYS[self.law], *filter(None, [self.effect]))}

    @property
    def effect(self) -> str | None:
        """The name of the overhauls' estimated effect, or None if there is no estimate."""
        return self.profile.effect if self.profile.effect in self.estimates else None

    @property
    def log_likelihood(self) -> float:
        """The maximum of the log-likelihood."""
        return self.profile.log_likelihood

    @property
    def units(self) -> int:
        """The number of machines observed."""
        return len(self.profile.histories.names)

    @property
    def failures(self) -> int:
        """The number of failures counted."""
        return self.profile.best.count

    @property
    def source(self) -> str:
        """The log's name in messages."""
        return self.profile.histories.source

    @property
    def time_unit(self) -> str | None:
        """The law's unit of time, or None if the log's ages have no stated unit."""
        return self.profile.histories.time_unit

    @property
    def table(self) -> dict[str, Any]:
        """The law as the `[failures]` table of a case."""
        return {"law": self.law, **{name: self.estimates[name] for name in KEYS[self.law]}}

    def case_keys(self, numbers: Mapping[str, float], with_effect: bool = True) -> dict[str, Any]:
        """Return estimates or a draw under a case's dotted keys, with an age reduction rounded to whole periods."""
        keys: dict[str, Any] = {f"failures.{name}": numbers[name] for name in KEYS[self.law]}
        if with_effect and self.effect:
            value = numbers[self.effect]
            keys[f"overhaul.{self.effect}"] = whole_periods(value) if self.effect == "age_reduction" else value
        return keys

    @property
    def age_reduction_is_whole(self) -> bool:
        """Whether rounding the fitted age reduction keeps it within its interval, or changes it by a tenth at most."""
        value, (low, high) = self.estimates["age_reduction"], self.intervals["age_reduction"]
        whole = whole_periods(value)
        return whole > 0 and (low <= whole <= high or abs(whole - value) <= LARGEST_ROUNDING * value)

    @property
    def formula(self) -> str:
        """The law written out with its estimates."""
        numbers = self.estimates
        if self.law == "loglinear":
            slope = f"{'-' if numbers['slope'] < 0 else '+'} {abs(numbers['slope']):.6g}"
            return f"failure rate at age t = exp({numbers['intercept']:.6g} {slope} * t)"
        forms = [
            f"{numbers['alpha']:.6g} * t^{numbers['beta']:.6g}",
            f"(t / {numbers['scale']:.6g})^{numbers['shape']:.6g}",
        ]
        return f"expected failures by age t = {' = '.join(forms[:: -1 if self.law == 'weibull' else 1])}"

    @property
    def warnings(self) -> list[str]:
        """Sentences on what the analyst should know before planning with this law."""
        return list(self._warnings())

    def _warnings(self) -> Iterator[str]:
        histories, verdict = self.profile.histories, self.checks["trend"].verdict
        if verdict == "improving":
            yield f"The data show no wear: failures grow rarer with age, so {NO_WEAR}."
        elif verdict != "wear":
            yield f"The data show no wear beyond what chance would give. Without wear, {NO_WEAR}."
        if open_ended := int((~histories.has_end).sum()):
            yield (
                f"No end is given for {open_ended:,} of {counted(self.units, 'unit')}. Each is taken as seen until its "
                "last failure or other record."
            )
        if self.checks["goodness_of_fit"].rejects:
            yield "The failures do not follow this law's curve. Look at the plot, and try the other law."
        if self.checks["units_differ"].rejects:
            seen, expected = failures_by_unit(self.profile.best)
            odd = np.argsort(-np.abs(seen - expected) / np.sqrt(expected + 1))[:3].tolist()
            named = listed(
                f"{quoted(str(histories.names[at]))} had {seen[at]:,.0f} against {expected[at]:,.1f}" for at in odd
            )
            yield (
                f"The units differ in their failures by more than chance ({named} expected). The law is that of the "
                "average unit, and the intervals are widened to allow for the differences. Each make or site can be "
                "fitted apart."
            )
        if self.profile.effect and not self.effect:
            yield "The log cannot tell how much an overhaul helps: anything from nothing to as good as new fits it."
        elif self.effect and self.intervals[self.effect][0] == 0:
            yield "The log does not show that overhauls help: no effect at all fits it too."

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as the JSON object that `wearplan fit --json` prints."""
        histories = self.profile.histories
        forms = {
            law: {name: _strict(self.estimates[name]) for name in KEYS[law]}
            for law in KEYS
            if law != self.law and KEYS[law][0] in self.estimates
        }
        return {
            "format": 1,
            "law": self.law,
            "parameters": self.parameters,
            "intervals": {name: [_strict(end) for end in ends] for name, ends in self.intervals.items()},
            "confidence": CONFIDENCE,
            **forms,
            "formula": self.formula,
            "time_unit": self.time_unit,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "units": self.units,
            "failures": self.failures,
            "overhauls": histories.overhauls,
            "replacements": histories.replacements,
            "units_without_end": int((~histories.has_end).sum()),
            "tests": {name: asdict(check) for name, check in self.checks.items()},
            "notes": list(self.notes),
            "warnings": self.warnings,
        }


@dataclass(frozen=True, eq=False)
class Fits(Mapping[str, Fit]):
    """A mapping from each value of a column to its `Fit`, as `fit` returns it with `by`. All have the same `law`.

    Attributes
    ----------
    by : str
        The column's header, or "id" for the column that names the machines.
    groups : dict of str to Fit
        The fit of each group that has enough data.
    unfitted : dict of str to str
        The reason why each other group has no fit.
    """

    by: str
    groups: dict[str, Fit]
    unfitted: dict[str, str]

    def __getitem__(self, group: str) -> Fit:
        return self.groups[group]

    def __iter__(self) -> Iterator[str]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    def to_dict(self) -> dict[str, Any]:
        """Return the fits as the JSON object that `wearplan fit --by COLUMN --json` prints."""
        groups = {group: fit.to_dict() for group, fit in self.items()}
        return {"format": 1, "by": self.by, "groups": groups, "unfitted": self.unfitted}


def whole_periods(age_reduction: float) -> int:
    return math.floor(age_reduction + 0.5)


def _strict(value: float) -> float | None:
    return value if math.isfinite(value) else None
