"""When each unit was observed: every way of saying it, and the refusal of a log that leaves it open."""

import math
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq
from simulated_logs import Design

from wearplan.data import CaseError, fit, read_case
from wearplan.data.fitting.uncertainty import draw

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

CODES = {"events": "1=failure,0=end"}


def power_law(failures, windows):
    """Solve the score equation of the power law for failures seen in windows (start, end]."""

    def exposure(beta):
        return sum(end**beta - start**beta for start, end in windows)

    def score(beta):
        slope = sum(end**beta * math.log(end) - start**beta * math.log(start or 1) for start, end in windows)
        return 1 / beta + np.log(failures).mean() - slope / exposure(beta)

    beta = brentq(score, 0.05, 30, xtol=1e-13)
    return approx({"alpha": len(failures) / exposure(beta), "beta": beta}, rel=1e-5)


@pytest.fixture
def fitted(write):
    return lambda text, **options: fit(write("log.csv", text.replace(" / ", "\n")), **options)


def day(age):
    return date(2001, 1, 1) + timedelta(age)


LATE = [("A", 30, 44, 95), ("A", 30, 71, 95), ("A", 30, 88, 95), ("B", 0, 26, 55)]
LATE_LAW = power_law([44, 71, 88, 26], [(30, 95), (0, 55)])


@pytest.mark.parametrize(
    ("start", "end"),
    [("start", "end"), ("Entry", "Exit"), ("ObservationStart", "End of observation"), ("Age at entry", "Seen until")],
)
def test_a_header_that_plainly_bounds_the_observation_is_read(fitted, start, end):
    rows = "".join(f"{unit},{first},{age},{last}\n" for unit, first, age, last in LATE)
    assert fitted(f"unit,{start},age,{end}\n{rows}").parameters == LATE_LAW


def test_beside_dates_a_bare_start_must_be_named_unless_it_is_that_of_the_repair(fitted):
    rows = "".join(f"{unit},{day(first)},{day(age)},{day(last)}\n" for unit, first, age, last in LATE)
    text, new = f"unit,Start,date,Last seen\n{rows}", {"in_service": day(0)}
    with pytest.raises(CaseError, match=r'"Start" may say when observation began.*start=Start.*ignore=Start'):
        fitted(text, **new)
    assert fitted(text, columns="start=Start", **new).parameters == LATE_LAW
    repairs = "".join(f"{unit},{day(age + 1)},{day(age)},{day(last)}\n" for unit, _, age, last in LATE)
    for result in (fitted(text, columns="ignore=Start", **new), fitted(f"unit,Start,date,Last seen\n{repairs}", **new)):
        assert result.parameters == power_law([44, 71, 88, 26], [(0, 95), (0, 55)])
        assert 'Columns not used: "Start".' in result.notes


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "unit,age,event / A,3,start / A,5,failure / A,8,failure / A,10,end / A,15,start / A,19,failure / A,24,end",
            {},
        ),
        ("unit,start,age,event / A,15,19,failure / A,3,5,failure / A,5,8,failure / A,8,10,end / A,19,24,end", {}),
        ("id,tstart,tstop,status / A,3,5,1 / A,5,8,1.0 / A,8,9,0 / A,9,10,0 / A,15,19,1 / A,19,24,0", CODES),
        ("start,stop,event / 3,5,1 / 5,8,1 / 8,10,0 / 15,19,1 / 19,24,0", CODES),
        ("unit,first seen,last seen,age / A,3,10,5 / A,3,10,8 / A,15,24,19", {}),
        (
            "unit,start,stop,event\n"
            + "\n".join(
                f"A,{day(start)},{day(stop)},{code}"
                for start, stop, code in [(3, 5, 1), (5, 8, 1), (8, 10, 0), (15, 19, 1), (19, 24, 0)]
            ),
            CODES | {"in_service": day(0)},
        ),
    ],
)
def test_every_way_of_writing_a_gap_gives_the_likelihood_of_the_windows(fitted, text, options):
    result = fitted(text, **options)
    assert (result.units, result.parameters) == (1, power_law([5, 8, 19], [(3, 10), (15, 24)]))


@pytest.mark.parametrize("effect", [{"age_reduction": 1.5}, {"improvement": 0.5}], ids=str)
def test_a_gap_among_overhauls_is_the_same_as_two_units_with_one_past(effect):
    design = Design({"alpha": 0.2, "beta": 2.2, **effect}, 12, 16, 0, 2.5)
    log = design.draw(np.random.default_rng(2))
    log = log[(log.event != "failure") | ~log.age.between(4, 6.5)]
    ends, starts = (pd.DataFrame({"unit": log.unit.unique(), "age": age}) for age in (4, 6.5))
    ends["event"], starts["event"] = "end", "start"
    later = pd.concat([log[(log.age > 4) | (log.event == "overhaul")], starts])
    apart = fit(pd.concat([log[log.age < 4], ends, later.assign(unit=later.unit + "b")]), **design.options)
    assert fit(pd.concat([log, ends, starts]), **design.options).parameters == approx(apart.parameters, rel=1e-4)


def test_each_window_updates_a_prior_as_a_unit_of_its_own(write):
    log = write("log.csv", "unit,age,event\nA,1,failure\nA,2,end\nA,3,start\nA,3.5,failure\nA,4,end")
    units = [{"failure_ages": [1], "until": 2}, {"failure_ages": [3.5], "since": 3, "until": 4}]
    cases = [read_case("post_warranty", changes) for changes in ({"failures.log": log}, {"observed": units})]
    assert cases[0].observed == cases[1].observed


def test_lifetimes_with_no_id_are_a_unit_each(fitted):
    text = "time,event,entry / 12,1,2 / 17,1,0 / 21,1,9 / 19,0,4 / 8,0,0"
    result = fitted(text, columns="unit=none", **CODES)
    assert (result.units, result.parameters) == (
        5,
        power_law([12, 17, 21], [(2, 12), (0, 17), (9, 21), (4, 19), (0, 8)]),
    )
    from_new = power_law([12, 17, 21], [(0, 12), (0, 17), (0, 21), (0, 19), (0, 8)])
    assert fitted("time,event / 12,1 / 17,1 / 21,1 / 19,0 / 8,0", **CODES).parameters == from_new
    assert fitted("id,time,event / a,12,1 / b,17,1 / c,21,1 / d,19,0 / e,8,0", **CODES).parameters == from_new
    assert fitted("time / 12 / 17 / 21", columns="unit=row").parameters == power_law(
        [12, 17, 21], [(0, 12), (0, 17), (0, 21)]
    )


def test_a_narrow_window_with_no_trend_gives_a_constant_rate(fitted):
    result = fitted("age,event / 50,start / 50.2,failure / 50.6,failure / 51.1,failure / 51.5,failure / 52,end")
    assert result.parameters == approx({"alpha": 4 / 2, "beta": 1})
    assert result.checks["trend"].verdict == "no clear trend"
    assert result.intervals["beta"][1] > 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,age,event / A,4,end / A,6,failure / A,8,start / A,9,end", "row 3.*between an end and its next start"),
        ("unit,age,event / A,1,start / A,2,start / A,9,end", "rows 2 and 3.*two different starts, with no end"),
        ("unit,start,age / A,0,5 / A,3,8", "rows 2 and 3.*in rows that overlap"),
        ("unit,start,age / A,0,5 / A,9,8", "row 3.*before its start"),
        ("unit,start,age / A,4.9,5 / A,7.9,8 / A,8.9,9", '"start" may be when the work began'),
        ("unit,Start (days),Age (years) / A,4,5", "is in days and .* in years"),
        ("time,event / 12,failure / 8,end", "after its end.*unit=row"),
        ("unit,age,event / A,1,failure / A,2,failure / A,3,failure / B,,ignore", 'no time in service.*"B"'),
    ],
)
def test_windows_that_contradict_each_other_are_refused(fitted, text, message):
    with pytest.raises(CaseError, match=message):
        fitted(text)


def test_many_units_with_no_end_need_the_option_that_says_why(fitted):
    text = "unit,age / A,3 / A,7 / A,9 / B,4 / B,10 / C,6 / C,8"
    with pytest.raises(CaseError, match=r'3 of 3 units have no end.*missing_end = "unknown".*"last_record"'):
        fitted(text)
    windows = [(0, 9), (0, 10), (0, 8)]
    assert fitted(text, missing_end="last_record").parameters == power_law([3, 7, 9, 4, 10, 6, 8], windows)
    assert fitted(text, missing_end="unknown").parameters == power_law([3, 7, 4, 6], windows)


def test_an_ignored_row_shows_that_its_unit_was_running(fitted):
    text = "unit,age,event / A,3,failure / A,7,failure / A,9,failure / A,12,PM / B,10,PM"
    assert fitted(text, events="PM=ignore").parameters == power_law([3, 7, 9], [(0, 12), (0, 10)])


def records_of_the_last_years(units, years, alpha, seed):
    """Return the failures, with beta 1.5, in the last years of units aged 4 to 20, and the units' ends."""
    rng = np.random.default_rng(seed)
    ends = rng.uniform(4, 20, units)
    low, high = np.maximum(ends - years, 0) ** 1.5, ends**1.5
    unit = np.repeat(np.arange(units), rng.poisson(alpha * (high - low)))
    failures = pd.DataFrame({"unit": unit, "age": rng.uniform(low[unit], high[unit]) ** (1 / 1.5), "event": "failure"})
    return failures, pd.DataFrame({"unit": np.arange(units), "age": ends, "event": "end"})


@pytest.mark.parametrize(("units", "years", "alpha"), [(15, 8, 2), (600, 3, 0.15)])
def test_ages_that_begin_in_mid_life_are_refused_and_then_fitted_without_bias(units, years, alpha):
    failures, ends = records_of_the_last_years(units, years, alpha, seed=0)
    with pytest.raises(CaseError, match=r'begin in mid-life.*missing_start = "unknown"'):
        fit(pd.concat([failures, ends]))
    assert fit(pd.concat([failures, ends]), missing_start="new").intervals["beta"][0] > 1.5
    low, high = fit(failures, missing_start="unknown", missing_end="unknown").intervals["beta"]
    assert low < 1.5 < high


def test_a_log_that_begins_in_mid_life_cannot_update_a_prior_either(tmp_path):
    pd.concat(records_of_the_last_years(15, 8, 2, seed=0)).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(CaseError, match="begin in mid-life"):
        read_case("post_warranty", {"failures.log": tmp_path / "log.csv"})


@pytest.mark.parametrize("years", [4, 14])
def test_a_dated_log_of_older_machines_needs_its_window(years):
    failures, ends = records_of_the_last_years(40, years, 2, seed=1)
    export, year = pd.Timestamp("2020-01-01"), pd.Timedelta(days=365.25)
    new = export - ends.age.to_numpy()[failures.unit] * year
    log = pd.DataFrame({"unit": failures.unit, "date": new + failures.age * year, "installed": new})
    with pytest.raises(CaseError, match=r'gives no end.*until = "2019-12-\d\d".*since = '):
        fit(log)
    with pytest.raises(CaseError, match=r"no failure is before .*since = "):
        fit(log, until=export.date())
    low, high = fit(log, since=(export - years * year).date(), until=export.date()).intervals["beta"]
    assert low < 1.5 < high


def unlike_units(seed):
    """Return a log from new in which each unit's rate has a gamma factor with mean 1, on 0.5 * t^2."""
    rng = np.random.default_rng(seed)
    ends = rng.uniform(3, 10, 40)
    unit = np.repeat(np.arange(40), rng.poisson(rng.gamma(2, 0.5, 40) * 0.5 * ends**2))
    failures = pd.DataFrame({"unit": unit, "age": ends[unit] * np.sqrt(rng.random(len(unit))), "event": "failure"})
    return pd.concat([failures, pd.DataFrame({"unit": np.arange(40), "age": ends, "event": "end"})])


def test_units_that_differ_are_not_taken_for_late_records_and_get_intervals_that_hold():
    fits = [fit(unlike_units(seed)) for seed in range(60)]
    for name, truth in {"alpha": 0.5, "beta": 2}.items():
        assert np.mean([each.intervals[name][0] <= truth <= each.intervals[name][1] for each in fits]) >= 0.88
    # The draws spread as widely as the estimates do from one log to the next.
    drawn = draw(fits[0].profile, 500, np.random.default_rng(0), fits[0].dispersion)
    spreads = [
        np.std([math.log(law["alpha"] * 6 ** law["beta"]) for law in laws])
        for laws in (drawn, [each.parameters for each in fits])
    ]
    assert spreads[0] == approx(spreads[1], rel=0.4)
