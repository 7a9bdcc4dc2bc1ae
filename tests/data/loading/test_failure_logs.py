import math
import pickle
import re

import numpy as np
import pytest
from pytest import approx
from simulated_logs import Design

from wearplan.data import CaseError, CaseWarning, fit, make_case, read_case
from wearplan.data.examples import example_paths
from wearplan.data.loading.failure_logs import fitted_in
from wearplan.data.loading.reading import revise
from wearplan.runners import solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

AGES = [2, 3, 3.5, 4, 4.4, 4.7, 4.9]
BETA = len(AGES) / sum(math.log(5 / age) for age in AGES)
LAW = {"law": "power", "alpha": len(AGES) / 5**BETA, "beta": BETA}
LOG = "unit,age,event\nA,5,end\n" + "".join(f"A,{age},failure\n" for age in AGES)
HORIZON = {"problem": "horizon", "periods": 8, "repair.cost": 10, "replacement.price": 100}


@pytest.mark.parametrize("name", ["horizon", "lifecycle", "post_warranty", "repair_level", "preventive"])
def test_a_log_gives_what_its_law_gives_in_every_family(name, write):
    from_log = read_case(name, {"failures": {"law": "weibull", "log": write("log.csv", LOG)}})
    assert solve(from_log).objective == approx(solve(read_case(name, {"failures": LAW})).objective, rel=1e-6)


def test_the_log_is_beside_the_case_and_is_not_needed_again(write):
    log = write("log.csv", LOG)
    text = re.sub(r'law = "power"\nalpha.*\nbeta.*', 'log = "log.csv"', example_paths()["horizon"].read_text())
    case = read_case(write("case.toml", text))
    assert str(log) in case.files
    log.unlink()
    changed = revise(pickle.loads(pickle.dumps(case)), {"failures.beta": 2})
    assert (changed.failures.alpha, changed.failures.beta) == (approx(LAW["alpha"]), 2)
    assert fitted_in(changed).fit.failures == len(AGES)


def test_dates_are_converted_to_the_cases_time_unit_which_they_need():
    years, months = (read_case("pumps", {"time_unit": unit}) for unit in ("years", "Month"))
    assert months.failures.cumulative(60) == approx(years.failures.cumulative(5))
    with pytest.raises(CaseError, match=r"time_unit: missing: .*pump_export.csv holds dates"):
        read_case("pumps", {"time_unit": None})


@pytest.fixture
def overhauled(tmp_path):
    def write_log(**effect):
        design = Design({"alpha": 0.1, "beta": 2.4, **effect}, 150, 12, 0, 3)
        design.draw(np.random.default_rng(0)).to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return write_log


def test_a_fitted_age_reduction_is_rounded_with_both_values_shown(overhauled):
    given = HORIZON | {"failures.log": overhauled(age_reduction=1.8), "overhaul.cost": 5}
    with pytest.warns(CaseWarning, match=r"age_reduction, 1\.\d+, is rounded to 2 periods"):
        assert make_case(given).overhaul.age_reduction == 2
    with pytest.warns(CaseWarning, match="age_reduction = 4 is used, though the log shows"):
        assert make_case(given | {"overhaul.age_reduction": 4}).overhaul.age_reduction == 4
    with pytest.raises(CaseError, match="rounds to no period at all"):
        make_case(given | {"failures.ages_per_unit": 10})


def test_a_fitted_share_of_the_age_reaches_the_plan(overhauled):
    given = HORIZON | {"failures.log": overhauled(age_reduction_share=0.5), "overhaul.cost": 5}
    fitted = make_case(given | {"failures.effect": "age_reduction_share"})
    assert (fitted.overhaul.age_reduction, fitted.overhaul.age_reduction_share) == (None, approx(0.5, abs=0.08))
    assert "O" in solve(fitted).decisions["plan"]
    with pytest.warns(CaseWarning, match="age_reduction_share = 0.9 is used, though the log shows"):
        assert make_case(given | {"overhaul.age_reduction_share": 0.9}).failures == fitted.failures
    with pytest.raises(
        CaseError, match=r"failures\.effect: is age_reduction_share, but the case gives overhaul\.age_r"
    ):
        make_case(given | {"failures.effect": "age_reduction_share", "overhaul.age_reduction": 1})


def test_a_model_may_have_a_log_of_its_own(write):
    case = make_case(HORIZON | {"failures": LAW | {"beta": 3}, "models.other.failures.log": write("log.csv", LOG)})
    assert (case.failures.beta, case.models["other"].failures.beta) == (3, approx(BETA))


def test_lifecycle_takes_an_improvement_from_the_log(overhauled):
    log = overhauled(improvement=0.6)
    case = read_case("lifecycle", {"failures": {"log": log}, "overhaul.improvement": None})
    assert case.overhaul.improvement == fit(log, effect="improvement").parameters["improvement"] == approx(0.6, abs=0.1)


def test_a_case_can_take_one_group_of_a_log():
    log = example_paths()["pumps"].with_name("press_log.csv")
    case = make_case(HORIZON | {"failures": {"log": log, "by": "make", "group": "B"}})
    assert case.failures.beta == fit(log, by="make")["B"].parameters["beta"]


def test_a_fleet_joins_each_groups_law_to_its_assets(write):
    log = example_paths()["pumps"].with_name("press_log.csv")
    fits, rows = fit(log, by="make"), [("p1", "B", 4), ("p2", "A", 1), ("p3", "B", 0)]
    assets = write("assets.csv", "id;Make;initial age\n" + "".join(f"{n};{make};{age},0\n" for n, make, age in rows))
    fleet = HORIZON | {"problem": "fleet", "assets": assets, "failures": {"log": log, "by": "make"}}
    case = make_case(fleet)
    alone = [solve(HORIZON | {"failures": fits[make].table, "initial_age": age}).objective for _, make, age in rows]
    assert solve(case).objective == approx(sum(alone))
    (changes,) = fitted_in(case).draws(1, np.random.default_rng(0))
    assert solve(revise(case, changes)).objective != approx(sum(alone))
    assert solve(revise(case, {})).objective == approx(sum(alone))
    write("assets.csv", "id,make\np1,C\n")
    with pytest.raises(CaseError, match='row 2, column make: the log gives no law for "C"'):
        make_case(fleet)


def test_a_fleet_takes_a_law_and_an_overhauls_effect_from_a_log_or_a_function(write):
    fleet = {"problem": "fleet", "assets": str(write("assets.csv", "id,count\np,2\n"))}
    one = read_case("pumps")
    stated = {"failures": one.failures.cumulative, "overhaul.age_reduction": one.overhaul.age_reduction}
    for changes in (fleet, fleet | stated):
        assert solve(read_case("pumps", changes)).objective == approx(2 * solve(one).objective)


def test_a_log_stands_for_the_observed_units(write):
    log = write(
        "log.csv", "unit,age,event\nA,1.5,failure\nA,1,failure\nA,2,replacement\nA,2.5,failure\nA,3,end\nB,4,end"
    )
    units = [{"failure_ages": [1, 1.5], "until": 2}, {"failure_ages": [0.5], "until": 1}, {"until": 4}]
    assert (
        read_case("post_warranty", {"failures.log": log}).observed
        == read_case("post_warranty", {"observed": units}).observed
    )


def test_a_unit_first_seen_late_updates_the_prior_by_the_time_seen(write):
    halves = write("log.csv", "unit,age,event\nA,1,failure\nA,2,end\nB,2,start\nB,2.5,failure\nB,3,end")
    whole = read_case("post_warranty", {"observed": [{"failure_ages": [1, 2.5], "until": 3}]})
    assert solve(read_case("post_warranty", {"failures.log": halves})).objective == approx(solve(whole).objective)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"failures.beta": 2}, "failures.beta: not a key beside failures.log"),
        ({"failures.untill": 2}, "Did you mean until"),
        ({"failures.law": "table"}, "failures.law: must be power"),
        ({"failures.law": "uncertain_power"}, "not a law for this problem"),
        ({"failures.unit": "days"}, "fitted in the case's time_unit"),
        ({"failures.by": "unit"}, "only a fleet has a law for each group"),
        ({"failures.by": "unit", "failures.group": "Z"}, 'failures.group: must be "A"'),
        ({"failures.log": "nothing.csv"}, "failures.log: there is no file"),
        ({"time_unit": "moons"}, "time_unit: must be"),
        ({"time_units": "days"}, "Did you mean time_unit"),
        ({"overhaul.cost": 5}, "overhaul.age_reduction: missing, and .* has no overhauls"),
    ],
)
def test_a_fault_names_its_key(changes, message, write):
    with pytest.raises(CaseError, match=message):
        make_case(HORIZON | {"failures.log": write("log.csv", LOG)} | changes)
