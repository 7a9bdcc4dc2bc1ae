"""The limits on the calendar age, which overhauls do not lower."""

import pytest
from fleet_by_hand import fleet_case

from wearplan.data import CaseError, make_case
from wearplan.formulations.horizon.methods import network_of
from wearplan.runners import evaluate, solve

# An overhaul for 1 keeps the machine young, and a new one costs 100.
CASE = {
    "problem": "horizon",
    "periods": 5,
    "initial_age": 1,
    "overhaul": {"cost": 1, "age_reduction": 1},
    "replacement": {"price": 100},
    "rules": {"max_age": 3},
}


def with_rules(**rules):
    return CASE | {"rules": CASE["rules"] | rules}


@pytest.mark.parametrize("method", ["dp", "milp"])
@pytest.mark.parametrize(("rules", "cost"), [({}, 100), ({"max_calendar_age": False}, 3), ({"max_calendar_age": 6}, 3)])
def test_overhauls_outlive_max_age_only_where_the_case_allows_it(method, rules, cost):
    result = solve(with_rules(**rules), method=method)
    assert (result.objective, list(result.warnings)) == (cost, [])


def test_a_plan_that_outlives_the_default_is_told_where_the_limit_comes_from():
    assert "rules.max_calendar_age (by default rules.max_age) is 3" in evaluate(CASE, plan="KOOOK").reason


def test_a_model_may_lift_the_limit_that_it_would_take_over():
    models = {"models": {"same": {"rules": {"max_calendar_age": False}}}, "initial_age": 3}
    assert solve(with_rules(max_calendar_age=3) | models).objective == 102


@pytest.mark.parametrize(("rules", "costs"), [({}, [100, 2, 3]), ({"max_calendar_age": False}, [3, 2, 3])])
def test_the_default_follows_each_assets_own_max_age(tmp_path, rules, costs):
    rows = [
        {"id": "a", "rules.max_age": 3},
        {"id": "b", "rules.max_age": 4, "rules.max_calendar_age": 9},
        {"id": "c", "rules.max_age": 3, "rules.max_calendar_age": 6},
    ]
    assert solve(fleet_case(tmp_path, CASE | {"rules": rules}, rows)).table("assets")["present_cost"].tolist() == costs


def test_the_calendar_age_is_counted_only_where_its_limit_can_bind():
    counted = ["calendar_age" in network_of(make_case(with_rules(max_age=age))).state_variables for age in (5, 6)]
    assert counted == [True, False]


def test_min_calendar_age_is_not_put_off_by_an_overhaul():
    case = CASE | {"initial_calendar_age": 3, "commitments": [{"period": 0, "action": "R"}]}
    statuses = [solve(case | {"rules": {"min_calendar_age": age}}).status for age in (3, 4)]
    assert statuses == ["optimal", "infeasible"]


def test_true_is_no_calendar_age():
    with pytest.raises(CaseError, match="max_calendar_age"):
        make_case(with_rules(max_calendar_age=True))
