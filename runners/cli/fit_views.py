"""What a fit looks like in a terminal."""

from ...data.fitting.intensities import KEYS
from ...data.fitting.results import Fit, Fits
from ...formulations.core.phrases import counted, listed
from ..presentation.table import Table
from .printing import print_table, say

_LAWS = {"power": "Power law", "weibull": "Weibull law", "loglinear": "Log-linear law"}
_TESTS = {"trend": "trend", "goodness_of_fit": "goodness of fit", "units_differ": "units alike"}


def show_fit(fit: Fit) -> None:
    histories = fit.profile.histories
    work = {"failure": fit.failures, "overhaul": histories.overhauls, "replacement": histories.replacements}
    events = listed(counted(count, noun) for noun, count in work.items() if count)
    say(f"{fit.source}: {counted(fit.units, 'unit')}, with {events}.")
    for note in fit.notes:
        say(note)
    print()
    say(f"{_LAWS[fit.law]}, with time in {fit.time_unit or 'the unit of the ages'}:")
    print(f"  {fit.formula}")
    print()
    names = list(dict.fromkeys([*KEYS[fit.law], *fit.estimates]))
    columns = {
        "parameter": names,
        "estimate": [f"{fit.estimates[name]:.6g}" for name in names],
        "95% interval": [_interval(fit, name) for name in names],
    }
    print_table(Table("", columns, headings={"95% interval": "95% range"}))
    print()
    checks = fit.checks.values()
    p_values = [None if each.p_value is None else _p_value(each.p_value) for each in checks]
    tests = {"test": [_TESTS[name] for name in fit.checks], "p": p_values, "verdict": [each.verdict for each in checks]}
    print_table(Table("", tests))
    print()
    scores = listed(f"{score:.2f} for {law}" if len(fit.aic) > 1 else f"{score:.2f}" for law, score in fit.aic.items())
    is_close = len(fit.aic) > 1 and max(fit.aic.values()) - min(fit.aic.values()) < 2
    say(f"Log-likelihood {fit.log_likelihood:.2f}; AIC {scores}." + " The log hardly tells them apart." * is_close)
    if fit.effect == "age_reduction":
        say(f"An overhaul takes {fit.estimates[fit.effect]:.4g} {fit.time_unit or 'units of time'} off a unit's age.")
    elif fit.effect == "age_reduction_share":
        say(f"An overhaul takes {fit.estimates[fit.effect]:.0%} off a unit's age.")
    elif fit.effect:
        say(f"An overhaul undoes {fit.estimates[fit.effect]:.0%} of the rise in the failure rate since the last one.")
    for caution in fit.warnings:
        say(caution)


def show_fits(fits: Fits) -> None:
    groups = list(fits.values())
    first = groups[0]
    say(f"{_LAWS[first.law]} for each {fits.by}" + (f", with time in {first.time_unit}." if first.time_unit else "."))
    for note in dict.fromkeys(note for fit in groups for note in fit.notes):
        say(note)
    print()
    columns = {
        "group": list(fits),
        "units": [fit.units for fit in groups],
        "failures": [fit.failures for fit in groups],
    }
    headings = {"group": fits.by}
    for name in dict.fromkeys(name for fit in groups for name in fit.parameters):
        columns[name] = [f"{fit.parameters[name]:.6g}" if name in fit.parameters else "" for fit in groups]
        if name != KEYS[first.law][0]:
            columns[f"{name} range"] = [_interval(fit, name) if name in fit.parameters else "" for fit in groups]
            headings[f"{name} range"] = "95% range"
    print_table(Table("", {**columns, "trend": [fit.checks["trend"].verdict for fit in groups]}, headings=headings))
    print()
    for group, fit in fits.items():
        say(" ".join([f"{group}: {fit.formula}.", *fit.warnings]))
    if fits.unfitted:
        say(f"Too little data for a law: {listed(fits.unfitted)}.")


def _interval(fit: Fit, name: str) -> str:
    low, high = fit.intervals[name]
    return f"{low:.4g} to {high:.4g}"


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"
