"""Fit a law to a log, or say why the log cannot settle one."""

import os
import warnings
from datetime import date
from typing import Any, overload

from ...formulations.errors import CaseError, CaseWarning
from ...formulations.schema import LARGEST_NUMBER
from ...formulations.wording import counted
from ..examples import find_log
from ..logs.histories import Histories
from ..logs.options import FitOptions, Pairs
from ..logs.reader import Log, read_log
from . import checks
from .likelihood import Profile
from .plausible import intervals_of
from .results import Fit, Fits
from .shapes import KEYS, SHAPES

FEWEST_FAILURES = 3
FEWEST_FAILURES_FOR_EFFECT = 8
MOST_EVENTS_FOR_EFFECT = {"age_reduction": 2_000_000, "age_reduction_share": 2_000_000, "improvement": 100_000}
MOST_OVERHAULS_IN_LIFE = 200


class TooLittleData(CaseError):
    pass


@overload
def fit(log: Any, law: str = ..., *, by: None = None, **options: Any) -> Fit: ...
@overload
def fit(log: Any, law: str = ..., *, by: str, **options: Any) -> Fits: ...
def fit(  # pyright: ignore[reportInconsistentOverload]
    log: Any,
    law: str = "power",
    *,
    effect: str = "age_reduction",
    unit: str | None = None,
    ages_per_unit: float | None = None,
    in_service: date | str | None = None,
    since: date | str | None = None,
    until: date | str | None = None,
    columns: Pairs | None = None,
    events: Pairs | None = None,
    by: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Fit | Fits:
    """Fit a failure law to a maintenance log: a CSV, TSV or xlsx file, or a DataFrame.

    `law` is "power", "weibull", "loglinear" or "best". `effect` is what to estimate of the log's overhauls:
    "age_reduction", "age_reduction_share", "improvement" or "none". `unit` is the law's unit of time. With `by`, the
    result maps each value of that column to its Fit. The other options are those of `wearplan fit`. Bad or too little
    data raises CaseError.
    """
    options = FitOptions(
        law, effect, unit, ages_per_unit, in_service, since, until, columns, events, by, sheet, decimal, date_order
    )
    return fit_log(read_log(find_log(log) if isinstance(log, str | os.PathLike) else log, options), options)


def fit_log(log: Log, options: FitOptions) -> Fit | Fits:
    return _fit_pooled(log, options) if log.by is None else _fit_groups(log, log.by, options)


def _fit_pooled(log: Log, options: FitOptions) -> Fit:
    profiles = _profiles(log.histories, options)
    return _described(_best_law([profiles]), profiles, log.notes, options)


def _fit_groups(log: Log, by: str, options: FitOptions) -> Fits:
    fitted, unfitted = {}, {}
    for group in log.groups:
        try:
            fitted[group] = _profiles(log.of_group(group).histories, options)
        except TooLittleData as shortage:
            unfitted[group] = str(shortage)
    if not fitted:
        raise CaseError(f"no group has enough data. {next(iter(unfitted.values()))}")
    law = _best_law(list(fitted.values()))
    for group in [group for group, profiles in fitted.items() if law not in profiles]:
        del fitted[group]
        unfitted[group] = f"{log.of_group(group).histories.source}: the failures settle no {law} law"
    for reason in unfitted.values():
        warnings.warn(reason, CaseWarning, stacklevel=2)
    return Fits(by, {group: _described(law, each, log.notes, options) for group, each in fitted.items()}, unfitted)


def _profiles(histories: Histories, options: FitOptions) -> dict[str, Profile]:
    """For each law that is asked for and that the log settles."""
    if (count := len(histories.ages)) < FEWEST_FAILURES:
        shortage = f"too little data: {counted(count, 'failure')}, and a law needs at least {FEWEST_FAILURES}"
        raise TooLittleData(f"{histories.source}: {shortage}")
    effect = _effect_to_fit(histories, options)
    laws = ("power", "loglinear") if options.law == "best" else (options.law,)
    profiles = {law: Profile(histories, SHAPES[law], effect) for law in laws}
    if settled := {law: profile for law, profile in profiles.items() if _is_settled(profile)}:
        return settled
    raise TooLittleData(
        f"{histories.source}: too little data: the failures are so bunched at one end of the ages seen that the "
        "likelihood has no maximum. Check the ages, and when each unit was first and last seen"
    )


def _effect_to_fit(histories: Histories, options: FitOptions) -> str | None:
    if options.effect == "none" or not histories.overhauls_before[histories.is_seen].any():
        return None
    way_out = f"To fit as if overhauls did nothing, give {options.spell('effect', 'none')}"
    if (count := len(histories.ages)) < FEWEST_FAILURES_FOR_EFFECT:
        raise TooLittleData(
            f"{histories.source}: too little data: {counted(count, 'failure')}, and a law with the effect of "
            f"overhauls needs at least {FEWEST_FAILURES_FOR_EFFECT}. {way_out}"
        )
    if count + histories.overhauls > (most := MOST_EVENTS_FOR_EFFECT[options.effect]):
        limit = f"{options.effect} is fitted to at most {most:,} failures and overhauls; fit some of the units"
        raise CaseError(f"{histories.source}: {limit}. {way_out}")
    if histories.overhauls_before.max() > MOST_OVERHAULS_IN_LIFE:
        limit = f"a unit has more than the limit of {MOST_OVERHAULS_IN_LIFE} overhauls in one life"
        raise CaseError(f"{histories.source}: {limit}. {way_out}")
    return options.effect


def _is_settled(profile: Profile) -> bool:
    low, high = profile.shape.bounds
    return low + 1e-3 * (high - low) < profile.best.form < high - 1e-3 * (high - low)


def _best_law(groups: list[dict[str, Profile]]) -> str:
    """Of the laws that most groups settle, the one with the least AIC over them all."""

    def rank(law: str) -> tuple[int, float]:
        scores = [profiles[law].aic for profiles in groups if law in profiles]
        return -len(scores), sum(scores)

    return min(KEYS, key=rank)


def _described(law: str, profiles: dict[str, Profile], notes: list[str], options: FitOptions) -> Fit:
    profile = profiles[law]
    best, histories, intervals = profile.best, profile.histories, intervals_of(profile)
    numbers = profile.shape.parameters(best.best_level(best.form), best.form, best.scale)
    estimates = {name: float(value) for name, value in numbers.items()}
    if law != "loglinear" and not 1e-300 < estimates[KEYS[law][0]] <= LARGEST_NUMBER:
        cause = f"{KEYS[law][0]} is out of range in this unit of time; use one in which the ages are nearer 1"
        raise CaseError(f"{histories.source}: {cause}")
    if profile.effect and intervals[profile.effect] != (0, profile.largest):
        estimates[profile.effect] = best.value
    elif profile.effect:
        del intervals[profile.effect]
    elif histories.overhauls:
        why = "as asked" if options.effect == "none" else "since no unit was seen after one"
        notes = [*notes, f"Overhauls are taken to have no effect, {why}."]
    outcomes = {
        "trend": checks.trend(profile),
        "goodness_of_fit": checks.goodness_of_fit(best),
        "units_differ": checks.units_differ(best),
    }
    aic = {name: each.aic for name, each in profiles.items()}
    return Fit(law, estimates, intervals, outcomes, aic, tuple(notes), profile)
