"""Fit a case's failure law to the log that `failures.log` names. SciPy is loaded only for a case with a log."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from ...formulations.core.errors import CaseWarning, KeyFault
from ...formulations.core.phrases import counted, listed
from ...formulations.core.schema import Case
from ...formulations.core.time_units import SECONDS_IN
from ...formulations.registry import family_of
from .documents import Document, set_value, value_at
from .inheritance import for_each_class_and_model
from .linked_files import LinkedFiles
from .validation_errors import dotted_keys, shown

if TYPE_CHECKING:
    from ...formulations.core.arrays import Rng
    from ..fitting.results import Fit, Fits
    from ..logs.options import FitOptions
    from ..logs.reader import Log

GROUPS = "groups"
"""The key under `[failures]` that holds laws fitted by group: the column `by`, and each group's dotted `keys`."""

_CACHE_KEY = "failures.log"
_REDUCTION = "overhaul.age_reduction"
_EFFECTS = ("age_reduction", "age_reduction_share")
_PRIOR = "uncertain_power"
_CLEAR_MISFIT = 1e-3
# A plan this many times as long as a log's oldest age suggests ages in a longer unit, such as years under months.
_MOST_EXTRAPOLATION = 10


@dataclass(frozen=True)
class Fitted:
    """The fit that gave a case its failure law."""

    fit: "Fit | Fits"
    sets_effect: bool
    """Whether the case took the overhauls' effect from the log too."""

    @property
    def groups(self) -> "Mapping[str, Fit]":
        """The fit of each group by name. A fit without groups has the name ""."""
        return self.fit if isinstance(self.fit, Mapping) else {"": self.fit}

    def draws(self, count: int, rng: "Rng") -> list[Document]:
        """Draw `count` sets of the fitted parameters from their posterior, each as changes by dotted key."""
        from ..fitting.uncertainty import draw

        drawn = {}
        for group, fit in self.groups.items():
            draws = draw(fit.profile, count, rng, fit.dispersion)
            drawn[group] = [fit.case_keys(numbers, self.sets_effect) for numbers in draws]
        if not isinstance(self.fit, Mapping):
            # An overhaul that takes no whole period off is none at all.
            return [keys | {"overhaul": None} if keys.get(_REDUCTION) == 0 else keys for keys in drawn[""]]
        for keys in (keys for draws in drawn.values() for keys in draws if keys.get(_REDUCTION) == 0):
            keys[_REDUCTION] = 1  # A column cannot take overhauls away.
        return [{f"failures.{GROUPS}.keys": {group: drawn[group][at] for group in drawn}} for at in range(count)]


def fitted_in(case: Case) -> Fitted | None:
    """Return the fit behind the case's failure law, or None if no log was fitted."""
    return case._origin and case._origin.links.cache.get(_CACHE_KEY)


def expand_failures(document: Document, schema: type[Case], links: LinkedFiles) -> None:
    """Replace each log or function in the document by the keys that the schema takes, and check units of time."""
    unit = _read_time_unit(document, schema)
    _expand_law(document, lambda: _keys_of(schema), links, unit)
    # The fits of classes and equipment models are not cached, so --uncertainty varies only the case's top-level law.
    uncached_links = LinkedFiles(links.folder, links.files)
    for_each_class_and_model(
        document, lambda tables: _expand_law(tables, lambda: _keys_of(schema) - {"assets"}, uncached_links, unit)
    )


def _expand_law(document: Document, keys: Callable[[], set[str]], links: LinkedFiles, unit: str | None) -> None:
    """Expand one `[failures]` table in place. `keys` lists the schema's dotted keys; it is slow, so it is lazy."""
    failures = document.get("failures")
    if callable(failures):
        document["failures"] = {"law": "function", "function": failures}
    if not isinstance(failures, dict):
        return
    if "log" not in failures:
        if "time_unit" in failures:
            _check_law_unit(failures.pop("time_unit"), unit or ("years" if "time_unit" in keys() else None))
        if close := get_close_matches("log", [key.lower() for key in failures], 1, 0.8):
            raise KeyFault(f"failures.{close[0]}", "not a key. Did you mean failures.log?")
        return
    from ..logs.options import OptionFault

    try:
        _expand_log(document, keys(), links, unit)
    except OptionFault as fault:
        raise KeyFault(f"failures.{fault.option}", fault.cause) from None


def _check_law_unit(given: object, unit: str | None) -> None:
    """Refuse a law, as `fit --out` writes it, whose unit of time is not the case's."""
    from ..logs.options import time_unit_named

    law_unit = time_unit_named(given.removeprefix("running ")) if isinstance(given, str) else None
    if law_unit != (unit or "years"):
        advice = f'put time_unit = "{law_unit}" at the top if all of the case is in {law_unit}, or ' if law_unit else ""
        case = f"the case is in {unit}" if unit else "the case has no time_unit"
        refit = f"fit the log again with --unit {unit}" if unit else f"remove this key if all of the case is in {given}"
        raise KeyFault("failures.time_unit", f"the law is in {shown(given)}, and {case}; {advice}{refit}")


def _keys_of(schema: type[Case]) -> set[str]:
    """Return the schema's dotted keys. A fleet's include those of a horizon case, which each asset has."""
    models = [schema, *([family_of("horizon").case_model] if "assets" in schema.model_fields else [])]
    return {key for each in models for key in dotted_keys(each)}


def _read_time_unit(document: Document, schema: type[Case]) -> str | None:
    """Return the case's unit of time in its standard spelling. The key is removed unless the schema has it."""
    if "time_unit" not in document:
        if close := get_close_matches("time_unit", document, 1, 0.8):
            raise KeyFault(close[0], "not a key. Did you mean time_unit?")
        return None
    from ..logs.options import time_unit_named

    given = document.pop("time_unit")
    if (unit := time_unit_named(given)) is None:
        raise KeyFault("time_unit", f"must be {listed(map(shown, SECONDS_IN), 'or')}, not {shown(given)}")
    if "time_unit" in schema.model_fields:
        document["time_unit"] = unit
    return unit


def _expand_log(document: Document, keys: set[str], links: LinkedFiles, unit: str | None) -> None:
    """Read the log, and put in its place the fitted law or, for a prior, the observed units that update it."""
    from ..fitting.estimation import fit_log
    from ..logs.reader import read_log

    failures = document["failures"]
    path, group = links.path("failures.log", failures.pop("log")), failures.pop("group", None)
    is_prior, has_law = failures.get("law") == _PRIOR, "law" in failures
    if is_prior and "observed" not in keys:
        raise KeyFault("failures.law", f'"{_PRIOR}" is not a law for this problem')
    effects = [name for name in _EFFECTS if f"overhaul.{name}" in keys]
    stated = [name for name in effects if value_at(document, f"overhaul.{name}") is not None]
    default_effect = "improvement" if "overhaul.improvement" in keys else "age_reduction"
    options = _take_options(failures, is_prior, stated[0] if stated else default_effect, unit)
    if group is not None and options.by is None:
        raise KeyFault("failures.group", "needs failures.by, the column that it is a value of")
    if group is None and options.by is not None and "assets" not in keys:
        raise KeyFault("failures.by", "only a fleet has a law for each group; name one with failures.group")
    log = read_log(path, options)
    _check_log_unit(log, options, keys, document.get("periods"))
    if group is not None:
        if str(group) not in log.groups:
            raise KeyFault("failures.group", f"must be {listed(map(shown, log.groups), 'or')}, not {shown(group)}")
        log = log.of_group(str(group))
    if is_prior:
        from ..fitting.estimation import check_without_fitting
        from ..logs.histories import observed_units

        if "observed" in document:
            raise KeyFault("observed", "failures.log gives the observed units too; keep one of them")
        check_without_fitting(log, options)
        document["observed"] = observed_units(log.histories, options)
        return
    links.cache[_CACHE_KEY] = fitted = _fill_in(document, fit_log(log, options), options.effect, keys)
    for fit in () if has_law else fitted.groups.values():
        p_value = fit.checks["goodness_of_fit"].p_value
        if p_value is not None and p_value * len(fitted.groups) < _CLEAR_MISFIT:  # Bonferroni's correction.
            cause = f"missing, and {fit.source} rejects the default power law (p < {_CLEAR_MISFIT})"
            advice = 'Look at wearplan fit --plot, and give "best", "loglinear" or "power"'
            raise KeyFault("failures.law", f"{cause}. {advice}")


def _check_log_unit(log: "Log", options: "FitOptions", keys: set[str], periods: object) -> None:
    """Refuse a log whose unit of time may not be the case's. A plan's periods are years unless it says otherwise."""
    from ..logs.timeline import check_plain_ages

    source, log_unit, oldest = log.histories.source, log.histories.time_unit, float(log.histories.closes.max(initial=0))
    if options.unit is None and log.is_dated:
        raise KeyFault("time_unit", f'missing: {source} holds dates, so put time_unit = "years" or the like at the top')
    if options.unit is None and log_unit not in (None, "years"):
        ratio = options.spell("ages_per_unit", 1)
        cause = f'the ages in {source} are in {log_unit}, so put time_unit = "years" or the like at the top'
        raise KeyFault("time_unit", f"missing: {cause}; or give {ratio} if all of the case's times are in {log_unit}")
    if not log.has_plain_ages or "time_unit" not in keys:
        return
    unit = options.unit or "years"
    check_plain_ages(source, oldest, unit, options)
    if unit != "years" and isinstance(periods, int) and periods > _MOST_EXTRAPOLATION * oldest > 0:
        cause = f"the ages in {source} have no unit and reach only {oldest:g}, in a plan of {periods:,} {unit}"
        raise KeyFault("failures.age_unit", f'missing: {cause}. Give their unit, such as "years" or "{unit}"')


def _fill_in(document: Document, fitted: "Fit | Fits", effect: str, keys: set[str]) -> Fitted:
    """Write the fitted parameters into the document, with the overhauls' effect unless the case states it."""
    overhaul = document.get("overhaul")
    if not isinstance(overhaul, dict) or f"overhaul.{effect}" not in keys:
        overhaul = None
    if overhaul and effect in _EFFECTS and effect not in overhaul and (rival := overhaul.keys() & set(_EFFECTS)):
        raise KeyFault("failures.effect", f"is {effect}, but the case gives overhaul.{rival.pop()}; keep one of them")
    result = Fitted(fitted, sets_effect=overhaul is not None and effect not in overhaul)
    for fit in result.groups.values():
        for warning in fit.warnings:
            _warn(f"{fit.source}: {warning}")
        if overhaul is not None:
            _check_effect(fit, effect, overhaul.get(effect))
    by_group = {group: fit.case_keys(fit.estimates, result.sets_effect) for group, fit in result.groups.items()}
    document["failures"] = failures = dict[str, Any](law=next(iter(result.groups.values())).law)
    if isinstance(fitted, Mapping):
        failures[GROUPS] = {"by": fitted.by, "keys": by_group}
    else:
        for key, value in by_group[""].items():
            set_value(document, key, value)
    return result


def _take_options(failures: Document, is_prior: bool, effect: str, unit: str | None) -> "FitOptions":
    """Remove the log's options from `[failures]` and return them. `effect` is the default for that option."""
    from ..logs.options import FitOptions, time_unit_named

    names = [each.name for each in fields(FitOptions) if each.name != "spelling"]
    given = {name: failures.pop(name) for name in names if name in failures and not (is_prior and name == "law")}
    for key in () if is_prior else failures:
        close = get_close_matches(key, [*names, "group", "time_unit"], 1, 0.7)
        hint = f"The log gives the law's numbers, and its options are {listed(names, most=30)}"
        if close:
            hint = (
                "Did you mean time_unit, above the first [table]?"
                if close == ["time_unit"]
                else f"Did you mean {close[0]}?"
            )
        raise KeyFault(f"failures.{key}", f"not a key beside failures.log. {hint}")
    if "unit" in given and (unit is None or time_unit_named(given["unit"]) != unit):
        raise KeyFault("failures.unit", "the law is fitted in the case's time_unit; give that, above the first [table]")
    return FitOptions(**{"effect": effect, **given, "unit": unit}, spelling="failures.{}")


def _check_effect(fit: "Fit", effect: str, given: object) -> None:
    """Warn if the case's effect of overhauls contradicts the log. If it has none, the log must determine one."""
    from ..fitting.results import whole_periods

    key = f"overhaul.{effect}"
    if given is not None:
        low, high = fit.intervals.get(effect, (0, math.inf))
        if fit.effect and isinstance(given, int | float) and not low <= given <= high:
            _warn(f"{fit.source}: the case's {key} = {given:g} is used, though the log shows {low:.3g} to {high:.3g}")
    elif fit.effect is None:
        why = "has too little to tell it" if fit.profile.effect else "has no overhauls to estimate it from"
        raise KeyFault(key, f"missing, and {fit.source} {why}; give it, or remove [overhaul]")
    elif effect == "age_reduction_share" and fit.estimates[effect] == 0:
        raise KeyFault(key, f"{fit.source} shows no effect at all; remove [overhaul]")
    elif key == _REDUCTION:
        if (whole := whole_periods(value := fit.estimates[effect])) == 0:
            cause = f"{fit.source} gives {value:.3g}, which rounds to no period at all"
            raise KeyFault(key, f"{cause}; remove [overhaul], or plan in a shorter time_unit")
        if not fit.age_reduction_is_whole:
            cause = f"{fit.source} gives {value:.3g}, which is far from a whole number of periods"
            advice = 'give the number to use, or failures.effect = "age_reduction_share", or a shorter time_unit'
            raise KeyFault(key, f"{cause}; {advice}")
        _warn(f"{fit.source}: the fitted {key}, {value:.4g}, is rounded to {counted(whole, 'period')}")


def _warn(message: str) -> None:
    warnings.warn(message, CaseWarning, stacklevel=3)
