"""`[failures] log`: the law's numbers, fitted while the case is read. SciPy is loaded only for a case with a log."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from ...formulations.core.errors import CaseWarning, KeyFault
from ...formulations.core.phrases import counted, listed
from ...formulations.core.schema import Case
from ...formulations.registry import family_of
from .documents import Document, set_value, value_at
from .inheritance import for_each_class_and_model
from .linked_files import Links
from .validation_errors import dotted_keys, shown

if TYPE_CHECKING:
    from ...formulations.core.arrays import Rng
    from ..fitting.results import Fit, Fits
    from ..logs.options import FitOptions
    from ..logs.reader import Log

GROUPS = "groups"
"""Under `[failures]`, once a log is fitted: the column `by`, and for each of its values some dotted keys."""

_KEPT = "failures.log"
_REDUCTION = "overhaul.age_reduction"
_EFFECTS = ("age_reduction", "age_reduction_share")
_PRIOR = "uncertain_power"
_CLEAR_MISFIT = 1e-3
# A plan this many times as long as a log's oldest age suggests ages in a longer unit, such as years under months.
_MOST_EXTRAPOLATION = 10


@dataclass(frozen=True)
class Fitted:
    fit: "Fit | Fits"
    sets_effect: bool
    """Whether the case took the overhauls' effect from the log too."""

    @property
    def groups(self) -> "Mapping[str, Fit]":
        """One law alone has the name ""."""
        return self.fit if isinstance(self.fit, Mapping) else {"": self.fit}

    def draws(self, count: int, rng: "Rng") -> list[dict[str, Any]]:
        """Plausible values of the fitted keys, as changes to the case."""
        from ..fitting.uncertainty import draw

        drawn = {
            group: [
                fit.case_keys(numbers, self.sets_effect) for numbers in draw(fit.profile, count, rng, fit.dispersion)
            ]
            for group, fit in self.groups.items()
        }
        if not isinstance(self.fit, Mapping):
            # An overhaul that takes no whole period off is none at all.
            return [keys | {"overhaul": None} if keys.get(_REDUCTION) == 0 else keys for keys in drawn[""]]
        for keys in (keys for own in drawn.values() for keys in own if keys.get(_REDUCTION) == 0):
            keys[_REDUCTION] = 1  # A column cannot take overhauls away.
        return [{f"failures.{GROUPS}.keys": {group: drawn[group][at] for group in drawn}} for at in range(count)]


def fitted_in(case: Case) -> Fitted | None:
    return case._origin and case._origin.links.kept.get(_KEPT)


def expand_failures(document: Document, model: type[Case], links: Links) -> None:
    """Leave in `[failures]` only what the family's own model takes."""
    unit = _read_time_unit(document, model)
    _expand_law(document, lambda: _keys_of(model), links, unit)
    # A model's fit is not kept, so it stays as it is when the case's own is tested for doubt.
    own_links = Links(links.folder, links.files)
    for_each_class_and_model(
        document, lambda own: _expand_law(own, lambda: _keys_of(model) - {"assets"}, own_links, unit)
    )


def _expand_law(document: Document, keys: Callable[[], set[str]], links: Links, unit: str | None) -> None:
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


def _check_law_unit(given: Any, unit: str | None) -> None:
    """Refuse a law, as `fit --out` writes it, whose unit of time is not the case's."""
    from ..logs.options import time_unit_named

    own = time_unit_named(given.removeprefix("running ")) if isinstance(given, str) else None
    if own != (unit or "years"):
        advice = f'put time_unit = "{own}" at the top if all of the case is in {own}, or ' if own else ""
        case = f"the case is in {unit}" if unit else "the case has no time_unit"
        refit = f"fit the log again with --unit {unit}" if unit else f"remove this key if all of the case is in {given}"
        raise KeyFault("failures.time_unit", f"the law is in {shown(given)}, and {case}; {advice}{refit}")


def _keys_of(model: type[Case]) -> set[str]:
    """A fleet's own model holds only what its assets share; each asset has a horizon case's keys."""
    models = [model, *([family_of("horizon").case_model] if "assets" in model.model_fields else [])]
    return {key for each in models for key in dotted_keys(each)}


def _read_time_unit(document: Document, model: type[Case]) -> str | None:
    """Return the case's unit of time in its standard spelling. It stays in the document only if `model` has the key."""
    if "time_unit" not in document:
        if close := get_close_matches("time_unit", document, 1, 0.8):
            raise KeyFault(close[0], "not a key. Did you mean time_unit?")
        return None
    from ..logs.options import SECONDS_IN, time_unit_named

    given = document.pop("time_unit")
    if (unit := time_unit_named(given)) is None:
        raise KeyFault("time_unit", f"must be {listed(map(shown, SECONDS_IN), 'or')}, not {shown(given)}")
    if "time_unit" in model.model_fields:
        document["time_unit"] = unit
    return unit


def _expand_log(document: Document, keys: set[str], links: Links, unit: str | None) -> None:
    from ..fitting.estimation import fit_log
    from ..logs.reader import read_log

    failures = document["failures"]
    path, group = links.path("failures.log", failures.pop("log")), failures.pop("group", None)
    is_prior, has_law = failures.get("law") == _PRIOR, "law" in failures
    if is_prior and "observed" not in keys:
        raise KeyFault("failures.law", f'"{_PRIOR}" is not a law for this problem')
    stated = [
        name for name in _EFFECTS if f"overhaul.{name}" in keys and value_at(document, f"overhaul.{name}") is not None
    ]
    usual = "improvement" if "overhaul.improvement" in keys else "age_reduction"
    options = _take_options(failures, is_prior, stated[0] if stated else usual, unit)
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
    links.kept[_KEPT] = kept = _fill_in(document, fit_log(log, options), options.effect, keys)
    for fit in () if has_law else kept.groups.values():
        if (p_value := fit.checks["goodness_of_fit"].p_value) is not None and p_value * len(
            kept.groups
        ) < _CLEAR_MISFIT:
            cause = f"missing, and {fit.source} rejects the default power law (p < {_CLEAR_MISFIT})"
            raise KeyFault(
                "failures.law", f'{cause}. Look at wearplan fit --plot, and give "best", "loglinear" or "power"'
            )


def _check_log_unit(log: "Log", options: "FitOptions", keys: set[str], periods: Any) -> None:
    """Refuse a log whose unit of time may not be the case's. A plan's periods are years unless it says otherwise."""
    from ..logs.ages import check_plain_ages

    source, own, oldest = log.histories.source, log.histories.time_unit, float(log.histories.closes.max(initial=0))
    if options.unit is None and log.is_dated:
        raise KeyFault("time_unit", f'missing: {source} holds dates, so put time_unit = "years" or the like at the top')
    if options.unit is None and own not in (None, "years"):
        ratio = options.spell("ages_per_unit", 1)
        cause = f'the ages in {source} are in {own}, so put time_unit = "years" or the like at the top'
        raise KeyFault("time_unit", f"missing: {cause}; or give {ratio} if all of the case's times are in {own}")
    if not log.has_plain_ages or "time_unit" not in keys:
        return
    check_plain_ages(source, oldest, unit := options.unit or "years", options)
    if unit != "years" and isinstance(periods, int) and periods > _MOST_EXTRAPOLATION * oldest > 0:
        cause = f"the ages in {source} have no unit and reach only {oldest:g}, in a plan of {periods:,} {unit}"
        raise KeyFault("failures.age_unit", f'missing: {cause}. Give their unit, such as "years" or "{unit}"')


def _fill_in(document: Document, fitted: "Fit | Fits", effect: str, keys: set[str]) -> Fitted:
    overhaul = document.get("overhaul")
    if not isinstance(overhaul, dict) or f"overhaul.{effect}" not in keys:
        overhaul = None
    if overhaul and effect in _EFFECTS and effect not in overhaul and (rival := overhaul.keys() & set(_EFFECTS)):
        raise KeyFault("failures.effect", f"is {effect}, but the case gives overhaul.{rival.pop()}; keep one of them")
    kept = Fitted(fitted, sets_effect=overhaul is not None and effect not in overhaul)
    for fit in kept.groups.values():
        for caution in fit.warnings:
            _warn(f"{fit.source}: {caution}")
        if overhaul is not None:
            _check_effect(fit, effect, overhaul.get(effect))
    by_group = {group: fit.case_keys(fit.estimates, kept.sets_effect) for group, fit in kept.groups.items()}
    document["failures"] = failures = dict[str, Any](law=next(iter(kept.groups.values())).law)
    if isinstance(fitted, Mapping):
        failures[GROUPS] = {"by": fitted.by, "keys": by_group}
    else:
        for key, value in by_group[""].items():
            set_value(document, key, value)
    return kept


def _take_options(failures: Document, is_prior: bool, effect: str, unit: str | None) -> "FitOptions":
    from ..logs.options import FitOptions, time_unit_named

    names = [each.name for each in fields(FitOptions) if each.name != "spelling"]
    given = {name: failures.pop(name) for name in names if name in failures and not (is_prior and name == "law")}
    for key in () if is_prior else failures:
        close = get_close_matches(key, [*names, "group", "time_unit"], 1, 0.7)
        hint = f"Did you mean {close[0]}{', above the first [table]' * (close == ['time_unit'])}?" if close else None
        hint = hint or f"The log gives the law's numbers, and its options are {listed(names, most=30)}"
        raise KeyFault(f"failures.{key}", f"not a key beside failures.log. {hint}")
    if "unit" in given and (unit is None or time_unit_named(given["unit"]) != unit):
        raise KeyFault("failures.unit", "the law is fitted in the case's time_unit; give that, above the first [table]")
    return FitOptions(**{"effect": effect, **given, "unit": unit}, spelling="failures.{}")


def _check_effect(fit: "Fit", effect: str, given: Any) -> None:
    """A value in the case is kept. Without one, the log must settle it."""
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
