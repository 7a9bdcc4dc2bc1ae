"""`[failures] log`: the law's numbers, fitted while the case is read. SciPy is loaded only for a case with a log."""

import warnings
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from ..formulations.errors import CaseWarning, KeyFault
from ..formulations.schema import Case
from ..formulations.wording import counted, listed
from .documents import Document
from .faults import dotted_keys, shown
from .linked import Links

if TYPE_CHECKING:
    from ..formulations.arrays import Rng
    from .fitting.results import Fit
    from .logs.options import FitOptions

_KEPT = "failures.log"
_PRIOR = "uncertain_power"


@dataclass(frozen=True)
class Fitted:
    fit: "Fit"
    sets_effect: bool
    """Whether the case took the overhauls' effect from the log too."""

    def draws(self, count: int, rng: "Rng") -> list[dict[str, Any]]:
        """Plausible values of the fitted keys, as changes to the case."""
        from .fitting.plausible import draw
        from .fitting.results import whole_periods

        changes = []
        for numbers in draw(self.fit.profile, count, rng):
            own: dict[str, Any] = {f"failures.{name}": numbers[name] for name in self.fit.table if name != "law"}
            if self.sets_effect and (effect := self.fit.effect):
                value = whole_periods(numbers[effect]) if effect == "age_reduction" else numbers[effect]
                # An overhaul that takes no whole period off is none at all.
                own |= {"overhaul": None} if (effect, value) == ("age_reduction", 0) else {f"overhaul.{effect}": value}
            changes.append(own)
        return changes


def fitted_in(case: Case) -> Fitted | None:
    return case._origin and case._origin.links.kept.get(_KEPT)


def expand_failures(document: Document, model: type[Case], links: Links) -> None:
    """Leave in `[failures]` only what the family's own model takes."""
    unit, failures = _take_time_unit(document), document.get("failures")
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
        _expand_log(document, set(dotted_keys(model)), links, unit)
    except OptionFault as fault:
        raise KeyFault(f"failures.{fault.option}", fault.cause) from None


def _take_time_unit(document: Document) -> str | None:
    if "time_unit" not in document:
        if close := get_close_matches("time_unit", document, 1, 0.8):
            raise KeyFault(close[0], "not a key. Did you mean time_unit?")
        return None
    from .logs.options import SECONDS_IN, time_unit_named

    given = document.pop("time_unit")
    if (unit := time_unit_named(given)) is None:
        raise KeyFault("time_unit", f"must be {listed(map(shown, SECONDS_IN), 'or')}, not {shown(given)}")
    return unit


def _expand_log(document: Document, keys: set[str], links: Links, unit: str | None) -> None:
    from .fitting.estimation import fit_pooled
    from .logs.reader import read_log

    failures = document["failures"]
    path, group = links.path("failures.log", failures.pop("log")), failures.pop("group", None)
    is_prior = failures.get("law") == _PRIOR
    if is_prior and "observed" not in keys:
        raise KeyFault("failures.law", f'"{_PRIOR}" is not a law for this problem')
    options = _take_options(failures, is_prior, "overhaul.improvement" in keys, unit)
    if (group is None) != (options.by is None):
        raise KeyFault(
            "failures.by" if group is None else "failures.group",
            "a case has one law, so by and group go together: a column, and one of its values. For a law on each "
            "row of an asset table, join it with what wearplan fit --by COLUMN --out laws.csv writes",
        )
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
    fit = fit_pooled(log, options)
    document["failures"] = fit.table
    for caution in fit.cautions:
        _warn(f"{fit.source}: {caution}")
    links.kept[_KEPT] = Fitted(fit, _set_effect(document, fit, options.effect, keys))


def _take_options(failures: Document, is_prior: bool, takes_improvement: bool, unit: str | None) -> "FitOptions":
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
    effect = "improvement" if takes_improvement else "age_reduction"
    return FitOptions(**{"effect": effect, **given, "unit": unit}, spelling="failures.{}")


def _set_effect(document: Document, fit: "Fit", effect: str, keys: set[str]) -> bool:
    """Fill in the overhauls' effect, where the case has overhauls and does not give it."""
    from .fitting.results import whole_periods

    overhaul, key = document.get("overhaul"), f"overhaul.{effect}"
    if not isinstance(overhaul, dict) or key not in keys:
        return False
    if effect in overhaul:
        given = overhaul[effect]
        if fit.effect and isinstance(given, int | float):
            low, high = fit.intervals[effect]
            if not low <= given <= high:
                _warn(
                    f"{fit.source}: the case's {key} = {given:g} is used, though the log shows {low:.3g} to {high:.3g}"
                )
        return False
    if fit.effect is None:
        why = "has too little to tell it" if fit.profile.effect else "has no overhauls to estimate it from"
        raise KeyFault(key, f"missing, and {fit.source} {why}; give it, or remove [overhaul]")
    overhaul[effect] = value = fit.estimates[effect]
    if effect == "age_reduction":
        overhaul[effect] = whole = whole_periods(value)
        if whole == 0:
            cause = f"{fit.source} gives {value:.3g}, which rounds to no period at all"
            raise KeyFault(key, f"{cause}; remove [overhaul], or plan in a shorter time_unit")
        _warn(f"{fit.source}: the fitted {key}, {value:.4g}, is rounded to {counted(whole, 'period')}")
    return True


def _warn(message: str) -> None:
    warnings.warn(message, CaseWarning, stacklevel=3)
