"""`[failures] log`: the law's numbers, fitted while the case is read. SciPy is loaded only for a case with a log."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from ..formulations.errors import CaseWarning, KeyFault
from ..formulations.registry import family_of
from ..formulations.schema import Case
from ..formulations.wording import counted, listed
from .documents import Document, set_value, value_at
from .faults import dotted_keys, shown
from .group_laws import GROUPS
from .linked import Links
from .offers import for_each_model

if TYPE_CHECKING:
    from ..formulations.arrays import Rng
    from .fitting.results import Fit, Fits
    from .logs.options import FitOptions

_KEPT = "failures.log"
_REDUCTION = "overhaul.age_reduction"
_EFFECTS = ("age_reduction", "age_reduction_share")
_PRIOR = "uncertain_power"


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
        from .fitting.plausible import draw

        drawn = {
            group: [fit.case_keys(numbers, self.sets_effect) for numbers in draw(fit.profile, count, rng)]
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
    for_each_model(document, lambda own: _expand_law(own, lambda: _keys_of(model) - {"assets"}, own_links, unit))


def _expand_law(document: Document, keys: Callable[[], set[str]], links: Links, unit: str | None) -> None:
    failures = document.get("failures")
    if callable(failures):
        document["failures"] = {"law": "function", "function": failures}
    if not isinstance(failures, dict):
        return
    if "log" not in failures:
        if close := get_close_matches("log", [key.lower() for key in failures], 1, 0.8):
            raise KeyFault(f"failures.{close[0]}", "not a key. Did you mean failures.log?")
        return
    from .logs.options import OptionFault

    try:
        _expand_log(document, keys(), links, unit)
    except OptionFault as fault:
        raise KeyFault(f"failures.{fault.option}", fault.cause) from None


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
    from .logs.options import SECONDS_IN, time_unit_named

    given = document.pop("time_unit")
    if (unit := time_unit_named(given)) is None:
        raise KeyFault("time_unit", f"must be {listed(map(shown, SECONDS_IN), 'or')}, not {shown(given)}")
    if "time_unit" in model.model_fields:
        document["time_unit"] = unit
    return unit


def _expand_log(document: Document, keys: set[str], links: Links, unit: str | None) -> None:
    from .fitting.estimation import fit_log
    from .logs.reader import read_log

    failures = document["failures"]
    path, group = links.path("failures.log", failures.pop("log")), failures.pop("group", None)
    is_prior = failures.get("law") == _PRIOR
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
    if log.is_dated and unit is None:
        raise KeyFault("time_unit", f'missing: {path} holds dates, so put time_unit = "years" or the like at the top')
    if unit is None and (own := log.histories.time_unit):
        _warn(f"{path}: the ages are in {own} and the case has no time_unit, so all of its times are taken in {own}")
    if group is not None:
        if str(group) not in log.groups:
            raise KeyFault("failures.group", f"must be {listed(map(shown, log.groups), 'or')}, not {shown(group)}")
        log = log.of_group(str(group))
    if is_prior:
        from .logs.observed import observed_units

        if "observed" in document:
            raise KeyFault("observed", "failures.log gives the observed units too; keep one of them")
        document["observed"] = observed_units(log.histories, options)
        return
    links.kept[_KEPT] = _fill_in(document, fit_log(log, options), options.effect, keys)


def _fill_in(document: Document, fitted: "Fit | Fits", effect: str, keys: set[str]) -> Fitted:
    overhaul = document.get("overhaul")
    if not isinstance(overhaul, dict) or f"overhaul.{effect}" not in keys:
        overhaul = None
    if overhaul and effect in _EFFECTS and effect not in overhaul and (rival := overhaul.keys() & set(_EFFECTS)):
        raise KeyFault("failures.effect", f"is {effect}, but the case gives overhaul.{rival.pop()}; keep one of them")
    kept = Fitted(fitted, sets_effect=overhaul is not None and effect not in overhaul)
    for fit in kept.groups.values():
        for caution in fit.cautions:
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
    from .logs.options import FitOptions, time_unit_named

    names = [each.name for each in fields(FitOptions) if each.name != "spelling"]
    given = {name: failures.pop(name) for name in names if name in failures and not (is_prior and name == "law")}
    for key in () if is_prior else failures:
        close = get_close_matches(key, [*names, "group", "time_unit"], 1, 0.7)
        hint = f"Did you mean {close[0]}{', above the first [table]' * (close == ['time_unit'])}?" if close else None
        hint = hint or f"The log gives the law's numbers, and its options are {listed(names, most=20)}"
        raise KeyFault(f"failures.{key}", f"not a key beside failures.log. {hint}")
    if "unit" in given and (unit is None or time_unit_named(given["unit"]) != unit):
        raise KeyFault("failures.unit", "the law is fitted in the case's time_unit; give that, above the first [table]")
    return FitOptions(**{"effect": effect, **given, "unit": unit}, spelling="failures.{}")


def _check_effect(fit: "Fit", effect: str, given: Any) -> None:
    """A value in the case is kept. Without one, the log must settle it."""
    from .fitting.results import whole_periods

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
        _warn(f"{fit.source}: the fitted {key}, {value:.4g}, is rounded to {counted(whole, 'period')}")


def _warn(message: str) -> None:
    warnings.warn(message, CaseWarning, stacklevel=3)
