"""A law carries its unit of time: it is converted to the case's period, or refused."""

import csv
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from simulated_logs import Design

from wearplan.data import CaseError, make_case
from wearplan.runners import solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

HORIZON = {"problem": "horizon", "periods": 8, "repair.cost": 10, "replacement.price": 100}
AGES = [2, 3, 3.5, 4, 4.4, 4.7, 4.9]
BETA = len(AGES) / sum(math.log(5 / age) for age in AGES)
YEARLY = {"law": "power", "alpha": len(AGES) / 5**BETA, "beta": BETA}


def log_in(header, per_year):
    return f"unit,{header},event\nA,{5 * per_year},end\n" + "".join(f"A,{age * per_year},failure\n" for age in AGES)


def fleet_of(write, table, **keys):
    return make_case(HORIZON | {"problem": "fleet", "assets": write("assets.csv", table), "initial_age": 2} | keys)


@pytest.mark.parametrize("law", ["power", "weibull", "loglinear"])
def test_laws_fitted_in_days_give_the_plan_of_those_fitted_in_years(wearplan, write, tmp_path, law):
    log, costs = write("log.csv", log_in("Age (days)", 365.25)), {}
    for unit in ("days", "years"):
        assert wearplan("fit", log, "--by", "unit", "--law", law, "--unit", unit, "--out", f"{unit}.csv").status == 0
        table = (tmp_path / f"{unit}.csv").read_text()
        assert next(csv.DictReader(table.splitlines()))["failures.time_unit"] == unit
        costs[unit] = solve(fleet_of(write, table)).objective
    assert costs["days"] == approx(costs["years"], rel=1e-6)


def test_each_row_has_its_own_unit_which_also_holds_for_its_age_reduction(write):
    header = "id,failures.law,failures.scale,failures.shape,overhaul.age_reduction,failures.time_unit\n"
    mixed = fleet_of(write, header + "a,weibull,18,2.5,25,months\nb,weibull,2,3,1,\n", **{"overhaul.cost": 9})
    yearly = fleet_of(write, header + "a,weibull,1.5,2.5,2,years\nb,weibull,2,3,1,years\n", **{"overhaul.cost": 9})
    assert solve(mixed).objective == approx(solve(yearly).objective)
    with pytest.raises(CaseError, match=r"row 2.*1\.5 years, which is far from a whole number"):
        fleet_of(write, header + "a,weibull,18,2.5,18,months\n", **{"overhaul.cost": 9})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,failures.alpha,failures.beta,failures.time_unit\na,1,2,unknown\n", 'row 2.*unit of time is "unknown"'),
        ("id,failures.alpha,failures.beta,failures.time_unit\na,1,2,hours\n", "without the hours of use"),
        ("id,failures.alpha,failures.time_unit\na,1,days\n", "needs both of its numbers"),
        ("id,failures.alpha,failures.beta\na,1e-6,2\n", "first failure after 1,000 years.*failures.time_unit"),
    ],
)
def test_a_table_of_laws_in_an_unknown_or_implausible_unit_is_refused(write, table, message):
    with pytest.raises(CaseError, match=message):
        fleet_of(write, table, failures=YEARLY)


def test_a_pasted_law_must_be_in_the_cases_unit(wearplan, write, tmp_path):
    assert wearplan("fit", write("log.csv", log_in("Age (days)", 365.25)), "--out", "law.toml").status == 0
    head = 'problem = "horizon"\nperiods = 8\nrepair.cost = 10\nreplacement.price = 100\n'
    law = (tmp_path / "law.toml").read_text()
    assert 'the law is in "days", and the case is in years' in wearplan("solve", write("a.toml", head + law)).err
    assert wearplan("solve", write("b.toml", f'time_unit = "days"\n{head}{law}')).status == 0


@pytest.mark.parametrize(
    ("log", "keys", "message", "settled"),
    [
        (log_in("age", 365.25), {"time_unit": "years"}, "too old to be in years", {"failures.age_unit": "days"}),
        (log_in("age", 365.25), {}, "too old to be in years", {"failures.ages_per_unit": 365.25}),
        (log_in("Age (months)", 12), {}, "time_unit: missing.*are in months", {"time_unit": "years"}),
        (log_in("Odometer", 9000), {}, "time_unit: missing.*meter readings", {"failures.ages_per_unit": 9000}),
    ],
)
def test_a_log_that_may_not_be_in_years_is_refused_until_its_unit_is_given(write, log, keys, message, settled):
    case = HORIZON | {"failures.log": write("log.csv", log)} | keys
    with pytest.raises(CaseError, match=message):
        make_case(case)
    assert make_case(case | settled).failures.cumulative(5) == approx(len(AGES))


def test_plain_ages_in_years_are_not_taken_for_months(write):
    case = HORIZON | {"failures.log": write("log.csv", log_in("age", 1)), "time_unit": "months", "periods": 72}
    with pytest.raises(CaseError, match=r"failures\.age_unit: missing"):
        make_case(case)
    assert make_case(case | {"failures.age_unit": "years"}).failures.cumulative(60) == approx(len(AGES))


def case_with(tmp_path, log: pd.DataFrame, **keys):
    log.to_csv(tmp_path / "log.csv", index=False)
    return make_case(HORIZON | {"failures.log": tmp_path / "log.csv"} | keys)


def test_an_age_reduction_between_two_whole_periods_is_not_rounded(tmp_path):
    log = Design({"alpha": 0.1, "beta": 2.4, "age_reduction": 1.5}, 150, 12, 0, 3).draw(np.random.default_rng(0))
    with pytest.raises(CaseError, match=r"overhaul\.age_reduction: .*far from a whole number"):
        case_with(tmp_path, log, **{"overhaul.cost": 5})


def test_a_case_states_its_law_if_the_log_rejects_the_default(tmp_path):
    log = Design({"intercept": -0.5, "slope": 0.4}, 60).draw(np.random.default_rng(0))
    with pytest.raises(CaseError, match=r"failures\.law: missing.*rejects the default power law"):
        case_with(tmp_path, log)
    assert case_with(tmp_path, log, **{"failures.law": "best"}).failures.slope == approx(0.4, rel=0.1)
