"""Fit a failure law to a log, or say why the log cannot determine one."""

import math
import os
import warnings
from datetime import date
from typing import Any, overload

from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted
from ...formulations.core.schema import LARGEST_NUMBER
from ..examples import find_log
from ..logs.histories import Histories
from ..logs.options import FitOptions, Pairs
from ..logs.reader import Log, LogSource, read_log
from . import diagnostics as checks
from .diagnostics import check_observed_from_new
from .intensities import INTENSITIES, KEYS
from .likelihood import Profile
from .results import Fit, Fits
from .uncertainty import intervals_of

FEWEST_FAILURES = 3
FEWEST_FAILURES_FOR_EFFECT = 8
MOST_EVENTS_FOR_EFFECT = {"age_reduction": 2_000_000, "age_reduction_share": 2_000_000, "improvement": 100_000}
MOST_OVERHAULS_IN_LIFE = 200


class TooLittleData(CaseError):
    """The log, or one group of it, has too few failures to determine a law."""


@overload
def fit(log: LogSource, law: str = ..., *, by: None = None, **options: Any) -> Fit: ...
@overload
def fit(log: LogSource, law: str = ..., *, by: str, **options: Any) -> Fits: ...
def fit(  # pyright: ignore[reportInconsistentOverload]
    log: LogSource,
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
    hidden_rows: str | None = None,
    encoding: str | None = None,
    age_unit: str | None = None,
    missing_start: str | None = None,
    missing_end: str | None = None,
    before_install: str | None = None,
    duplicates: str | None = None,
    similar_ids: str | None = None,
) -> Fit | Fits:
    """Fit a failure law to a maintenance log by maximum likelihood, as a non-homogeneous Poisson process.

    Parameters
    ----------
    log : str, path or pandas.DataFrame
        A text file, a workbook, a DataFrame or the name of a bundled log, with a row for each event.
    law : {"power", "weibull", "loglinear", "best"}, default "power"
        "weibull" is the power law by scale and shape, and "best" takes the law with the least AIC.
    effect : {"age_reduction", "age_reduction_share", "improvement", "none"}, default "age_reduction"
        What to estimate of the log's overhauls.
    unit, age_unit : str, optional
        The unit of time of the law (days by default, for dates), and of the log's ages if their header names none.
    ages_per_unit : float, optional
        How much of the log's age makes one `unit`, such as 2500 running hours in a year.
    in_service, since, until : date or str, optional
        When machines with no date in the log were new, when the records begin, and when they end.
    columns, events : mapping or str, optional
        The header of each role, as in ``{"unit": "Asset"}``, and each word's meaning, as in ``{"PM01": "failure"}``.
    by : str, optional
        A column for each of whose values a separate law is fitted.
    sheet, decimal, date_order, hidden_rows, encoding : optional
        The options for any table, needed only where the file allows two readings.
    missing_start, missing_end : str, optional
        How a machine with no start was observed ("new" or "unknown"), and one with no end ("last_record" or "unknown").
    before_install, duplicates, similar_ids : str, optional
        Whether to "ignore" work dated before installation, to "keep" or "drop" identical rows, and to "merge" or
        "separate" ids that differ only in letter case or spaces.

    Returns
    -------
    Fit or Fits
        The fitted law or, with `by`, a mapping from each value of that column to its law.

    Raises
    ------
    CaseError
        The log is invalid, has too few failures, or is ambiguous. The message names any option that resolves it.
    """
    arguments = dict(locals())  # Every parameter but `log` is a field of FitOptions.
    del arguments["log"]
    options = FitOptions(**arguments)
    return fit_log(read_log(find_log(log) if isinstance(log, str | os.PathLike) else log, options), options)


def fit_log(log: Log, options: FitOptions) -> Fit | Fits:
    """Fit one law to a log that has been read, or one to each of its groups."""
    if log.by is not None:
        return _fit_groups(log, log.by, options)
    profiles = _profiles(log.histories, options)
    return _described(_best_law([profiles]), profiles, log, options)


def check_without_fitting(log: Log, options: FitOptions) -> None:
    """Refuse a log that updates a prior, as a fit would, if its records seem to begin late."""
    if len(log.histories.ages) >= FEWEST_FAILURES:
        check_observed_from_new(Profile(log.histories, INTENSITIES["power"], None), log, options)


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
    return Fits(by, {group: _described(law, each, log, options) for group, each in fitted.items()}, unfitted)


def _profiles(histories: Histories, options: FitOptions) -> dict[str, Profile]:
    """Return the profile likelihood of each law that is asked for and that has a maximum for this log."""
    if (count := len(histories.ages)) < FEWEST_FAILURES:
        shortage = f"too little data: {counted(count, 'failure')}, and a law needs at least {FEWEST_FAILURES}"
        raise TooLittleData(f"{histories.source}: {shortage}")
    effect = _effect_to_fit(histories, options)
    laws = ("power", "loglinear") if options.law == "best" else (options.law,)
    profiles = {law: Profile(histories, INTENSITIES[law], effect) for law in laws}
    if settled := {law: profile for law, profile in profiles.items() if _has_maximum(profile)}:
        return settled
    # Over a narrow range of ages a steep law and a flat one look alike, and the likelihood may rise without end.
    if not checks.trend(profiles[laws[0]]).rejects:
        return {laws[0]: Profile(histories, INTENSITIES[laws[0]], None, is_constant=True)}
    other_law = "" if "loglinear" in laws else f", or try {options.spell('law', 'loglinear')}"
    raise TooLittleData(
        f"{histories.source}: too little data: the failures are so bunched at one end of the ages seen that the "
        f"likelihood has no maximum. Check the ages, and when each unit was first and last seen{other_law}"
    )


def _effect_to_fit(histories: Histories, options: FitOptions) -> str | None:
    if options.effect == "none" or not histories.overhauls_before[histories.window_spell].any():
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


def _has_maximum(profile: Profile) -> bool:
    """Return whether the likelihood has its maximum inside the bounds of the form."""
    low, high = profile.intensity.bounds
    return low + 1e-3 * (high - low) < profile.best.form < high - 1e-3 * (high - low)


def _best_law(groups: list[dict[str, Profile]]) -> str:
    """Return the law with the least total AIC, among those that can be fitted to the most groups."""

    def rank(law: str) -> tuple[int, float]:
        scores = [profiles[law].aic for profiles in groups if law in profiles]
        return -len(scores), sum(scores)

    return min(KEYS, key=rank)


def _described(law: str, profiles: dict[str, Profile], log: Log, options: FitOptions) -> Fit:
    """Return the fit of that law, with its estimates, intervals, tests and notes."""
    profile, notes = profiles[law], log.notes
    check_observed_from_new(profile, log, options)
    best, histories, units_differ = profile.best, profile.histories, checks.units_differ(profile.best)
    dispersion = checks.dispersion_of(best) if units_differ.rejects else checks.Dispersion()
    intervals = intervals_of(profile, dispersion)
    numbers = profile.intensity.parameters(best.best_level(best.form), best.form, best.scale)
    estimates = {name: float(value) for name, value in numbers.items()}
    if law != "loglinear" and not 1e-300 < estimates[KEYS[law][0]] <= LARGEST_NUMBER:
        cause = f"{KEYS[law][0]} is out of range in this unit of time; use one in which the ages are nearer 1"
        raise CaseError(f"{histories.source}: {cause}")
    if profile.effect and intervals[profile.effect] != (0, profile.largest):
        estimates[profile.effect] = best.value
    elif profile.effect:
        del intervals[profile.effect]
    elif histories.overhauls and not profile.is_constant:
        why = "as asked" if options.effect == "none" else "since no unit was seen after one"
        notes = [*notes, f"Overhauls are taken to have no effect, {why}."]
    if profile.is_constant:
        rate = f"{math.exp(best.best_level(0.0)) / best.scale:.6g} failures for each unit of time"
        notes = [*notes, f"The ages seen show no trend and settle no curve, so the rate is taken as constant: {rate}."]
    outcomes = {
        "trend": checks.trend(profile, dispersion.form),
        "goodness_of_fit": checks.goodness_of_fit(best),
        "units_differ": units_differ,
    }
    aic = {name: each.aic for name, each in profiles.items()}
    return Fit(law, estimates, intervals, outcomes, aic, tuple(notes), profile, dispersion)
