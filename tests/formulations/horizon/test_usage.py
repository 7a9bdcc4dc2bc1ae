"""Wear by the meter: both methods, the evaluation and the simulation, against the enumeration of all plans."""

import copy
import itertools
import math

import numpy as np
import pytest
from choices_by_hand import (
    actions_of,
    as_typed,
    first_machines,
    free_plans,
    least_expected_cost,
    rich_cases,
    spelt,
    wear_of,
)
from fleet_by_hand import fleet_case
from horizon_by_hand import tables
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from wearplan.data import CaseError, make_case, read_case
from wearplan.formulations.horizon.problem import machine_of
from wearplan.formulations.mdp.economic_life import economic_lives
from wearplan.formulations.registry import family_of
from wearplan.runners import compare, evaluate, solve, sweep

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

USES, READINGS = st.sampled_from([15, 3, 7, 10, 20, 0]), st.integers(0, 45)
TRUCK = {
    "problem": "horizon",
    "periods": 4,
    "discount_rate": 0.25,
    "initial_age": 2,
    "failures": {"law": "power", "alpha": 1, "beta": 2},
    "repair": {"cost": 10},
    "replacement": {"price": 100, "resale": {"first_year": 0.6, "decline": 0.3}, "resale_by": "age"},
    "usage": {"nominal": 1000, "per_period": 1500, "meter": 2500},
}
OVERHAUL = {"overhaul": {"cost": 25, "age_reduction": 2}}


@st.composite
def metered_cases(draw, **kind):
    case = draw(rich_cases(most_models=1, **kind))
    case["usage"] = draw(tables({"nominal": st.just(10), "per_period": USES}, meter=READINGS))
    for own in (case, *case.get("models", {}).values()):
        own["rules"] |= draw(tables({}, max_meter=st.integers(30, 90)))
    assume(wear_of(case, first_machines(case)[0][1]) >= 0)
    return case


def least_of(plans):
    return approx(min(cost for cost, _ in plans.values()), rel=1e-9, abs=1e-9) if plans else None


@settings(max_examples=50)
@given(metered_cases(), st.randoms(use_true_random=False))
def test_the_methods_the_evaluation_and_the_simulation_agree_with_enumeration(case, random):
    own, allowed = make_case(as_typed(case)), free_plans(case)
    family, compared = family_of(own), compare(own, runs=300)
    assert compared.agree
    assert [result.objective for result in compared.results] == [least_of(allowed)] * 2
    compared.results[0].to_dict(["policy", "options"])
    typed = [tuple(random.choices(actions_of(case), k=case["periods"])) for _ in range(5)]
    for plan in typed + random.sample(list(allowed), min(len(allowed), 5)):
        decisions = family.read_decisions(own, {"plan": spelt(case, plan)})
        price = family.evaluate(own, decisions)
        assert bool(price.violation) == (plan not in allowed)
        if plan in allowed:
            runs = family.simulate(own, decisions, np.random.default_rng(0), 1000)
            assert price.cost == approx(allowed[plan][0], abs=1e-9)
            assert runs.mean == approx(allowed[plan][0], abs=1e-9 + runs.allowance)


@settings(max_examples=15)
@given(metered_cases(grades=("a", "b"), most_periods=3))
def test_with_grades_the_policy_has_the_least_expected_cost(case):
    for own in (case, *case.get("models", {}).values()):
        for overhaul in (own.get("overhaul", {}), *own.get("overhauls", {}).values()):
            overhaul.pop("age_reduction", None), overhaul.pop("age_reduction_share", None)
    try:
        compared, least = compare(as_typed(case), runs=300), least_expected_cost(case)
    except CaseError:
        assume(False)
    assert compared.agree
    assert compared.results[0].objective == (None if least == math.inf else approx(least, rel=1e-9, abs=1e-9))


@settings(max_examples=20)
@given(
    metered_cases(most_periods=3),
    st.lists(st.tuples(st.integers(0, 4), USES, READINGS), min_size=2, max_size=2),
    st.integers(20, 200),
)
def test_a_fleet_with_a_meter_for_each_asset_has_the_cheapest_plans_within_its_budget(
    tmp_path_factory, case, assets, budget
):
    case.pop("initial_calendar_age", None)
    rows, options = [], []
    for age, use, reading in assets:
        rows.append({"id": f"m{len(rows)}", "initial_age": age, "usage.per_period": use, "usage.meter": reading})
        own = case | {"initial_age": age, "usage": {"nominal": 10, "per_period": use, "meter": reading}}
        options.append([(cost, np.array([step.capital for step in steps])) for cost, steps in free_plans(own).values()])
    fitting = [a + b for (a, one), (b, other) in itertools.product(*options) if max(one + other) <= budget + 1e-9]
    fleet = fleet_case(tmp_path_factory.mktemp("fleet"), as_typed(case) | {"limits": {"budget": budget}}, rows)
    compared = compare(fleet, runs=200)
    assert compared.disagreements == []
    assert compared.results[1].objective == (approx(min(fitting), rel=1e-9, abs=1e-9) if fitting else None)


@pytest.mark.parametrize("end_value", ["sale", "stationary"])
def test_assets_that_differ_in_use_and_meter_share_a_batch_and_cost_what_each_does_alone(tmp_path, end_value):
    shared = TRUCK | OVERHAUL | {"end_value": end_value, "rules": {"max_age": 8, "max_meter": 11_000}}
    figures = [(2, 1500, 2500), (5, 400, 1700), (1, 2600, 3300), (3, 1000, 3000)]
    rows = [{"id": age, "initial_age": age, "usage.per_period": use, "usage.meter": at} for age, use, at in figures]
    fleet = fleet_case(tmp_path, shared, rows)
    alone = [
        solve(make_case(copy.deepcopy(shared) | {key: row[key] for key in list(row)[1:]})).objective for row in rows
    ]
    assert len(fleet.batches) == 1
    table = solve(fleet).table("assets")
    assert table["present_cost"].tolist() == approx(alone, rel=1e-9)
    assert table["meter"].tolist() == [2500, 1700, 3300, 3000]


def test_too_many_assets_that_cannot_share_a_batch_are_refused(tmp_path):
    rows = [{"id": at, "usage.meter": 2000 + at} for at in range(2001)]
    with pytest.raises(CaseError, match="usage: 2,001 assets differ in use or reading"):
        fleet_case(tmp_path, TRUCK | {"overhaul": {"cost": 20, "age_reduction_share": 0.8}}, rows)


@pytest.mark.parametrize("keys", [{}, {"rules": {"max_meter": 4600}}, OVERHAUL | {"rules": {"max_age": 6}}], ids=str)
def test_a_stationary_end_and_an_infinite_horizon_agree_with_a_long_plan(keys):
    long = solve(TRUCK | keys | {"periods": 120}).objective
    new = {"periods": 120, "initial_age": 0, "usage": TRUCK["usage"] | {"meter": 0}}
    from_new, stationary = (
        100 + solve(TRUCK | keys | new).objective,
        compare(TRUCK | keys | {"end_value": "stationary"}),
    )
    assert stationary.agree
    assert stationary.results[0].objective + from_new / 1.25**4 == approx(long, rel=1e-9)
    if "overhaul" not in keys:
        endless = compare(TRUCK | keys | {"periods": "infinite"}, runs=200)
        assert endless.agree
        assert endless.results[0].objective == approx(long, rel=1e-9)


@pytest.mark.parametrize("use", [100, 1500])
def test_the_economic_life_is_in_periods_at_the_assets_own_use(use):
    def annual_cost(life, pace=use / 1000):
        repairs = sum(10 * pace**2 * (2 * year + 1) / 1.25**year for year in range(life))
        resale = 60 * 0.7 ** max(life * pace - 1, 0)
        return (100 + repairs - resale / 1.25**life) * 0.25 / (1 - 1.25**-life)

    keys = {"usage": {"nominal": 1000, "per_period": use}, "rules": {"max_age": 6, "max_calendar_age": 40}}
    lives, best = (
        economic_lives(machine_of(make_case(TRUCK | keys))),
        min(range(1, min(40, 6000 // use) + 1), key=annual_cost),
    )
    assert (lives.life[0], lives.annual_cost[0]) == (best, approx(annual_cost(best)))


@pytest.mark.parametrize("example", ["horizon", "overhauls", "after_tax", "condition", "economic_life", "textbook"])
def test_use_equal_to_nominal_changes_nothing(example):
    plain, metered = solve(example), solve(read_case(example, {"usage": {"nominal": 7, "per_period": 7}}))
    assert (metered.objective, metered.decisions) == (plain.objective, plain.decisions)


@pytest.mark.parametrize("example", ["horizon", "overhauls", "after_tax", "textbook"])
def test_use_equal_to_nominal_changes_nothing_where_the_meter_is_followed(example):
    keys = {"usage.nominal": 0.7, "rules.max_meter": 1000}
    plain, metered = solve(example), solve(read_case(example, keys))
    assert machine_of(metered.case).wears_by_meter
    assert (metered.objective, metered.decisions) == (approx(plain.objective, rel=1e-12), plain.decisions)


def test_the_schedule_shows_the_meter_which_no_overhaul_turns_back_and_the_failures_of_each_stretch():
    schedule = evaluate(TRUCK | OVERHAUL, plan="KORK").table("schedule")
    assert schedule["age"].tolist() == [2, 3, 4, 1, 2]
    assert schedule["meter"].tolist() == [2500, 4000, 5500, 1500, 3000]
    assert schedule["wear"].tolist() == [2.5, 4, 3.5, 1.5, 3]
    assert schedule["failures"].tolist() == approx([4**2 - 2.5**2, 3.5**2 - 2**2, 1.5**2, 3**2 - 1.5**2, 0])


def test_a_period_may_end_on_max_meter_but_not_past_it():
    at, past = (evaluate(TRUCK | {"rules": {"max_meter": most}}, plan="KRKR") for most in (4000, 3999))
    assert at.objective is not None
    assert "keep at age 2, but its meter would pass rules.max_meter, which is 3,999" in past.reason


@pytest.mark.parametrize("keys", [{}, {"overhaul": {"cost": 20, "age_reduction_share": 0.8}}], ids=str)
def test_a_sweep_of_the_use_gives_each_points_own_optimum(keys):
    uses = [300, 1000, 1250, 2000]
    alone = [solve(TRUCK | keys | {"usage": TRUCK["usage"] | {"per_period": use}}).objective for use in uses]
    assert sweep(make_case(TRUCK | keys), {"usage.per_period": uses})["objective"].tolist() == approx(alone)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"usage": {"meter": 5}}, "usage.nominal: missing"),
        ({"usage": {"nominal": 2, "meter": 7000}}, "usage.meter: gives 3,500 nominal periods of wear, past the limit"),
        ({"usage": None, "rules": {"max_meter": 5}}, "usage.nominal: missing: rules.max_meter"),
        ({"initial_calendar_age": 5}, "usage.meter: gives 2.5 nominal periods of wear, but overhauls have taken off 3"),
        ({"by_age": {"operating_cost": [1] * 8}}, "by_age.operating_cost: too short for the wear"),
        (OVERHAUL | {"periods": "infinite"}, "usage: a policy goes by whole ages"),
        (OVERHAUL | {"end_value": "stationary"}, "rules.max_calendar_age: missing: with no end"),
    ],
)
def test_a_meter_that_cannot_be_followed_is_refused(keys, message):
    with pytest.raises(CaseError, match=message):
        make_case(TRUCK | keys)
