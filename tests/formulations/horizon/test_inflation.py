"""Inflation: amounts grow until they are paid, while limits, the discount rate and the books are nominal."""

import pytest
from choices_by_hand import as_typed, rich_cases
from fleet_by_hand import fleet_case
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from wearplan.data import CaseError, make_case
from wearplan.runners import compare, solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

PUMP = {
    "problem": "horizon",
    "periods": 2,
    "initial_age": 1,
    "inflation": 0.21,
    "discount_rate": 0.5,
    "replacement": {"price": 100},
    "by_age": {"operating_cost": [10, 20, 400], "resale": [60, 40, 20]},
    "rules": {"max_age": 3},
}


@pytest.mark.parametrize(
    ("kind", "keys"),
    [({}, {}), ({"endless": True}, {}), ({"steady": True}, {"end_value": "stationary"}), ({"grades": ("a", "b")}, {})],
    ids=["sale", "infinite", "stationary", "grades"],
)
@settings(max_examples=8)
@given(st.data())
def test_without_tax_or_limits_it_cancels_against_the_nominal_rate(kind, keys, data):
    case = data.draw(rich_cases(3, most_models=1, **kind)) | keys | {"discount_rate": 0.2, "inflation": 0}
    for own in (case, *case.get("models", {}).values()):
        own.pop("tax", None)
    try:
        real = solve(as_typed(case))
    except CaseError:
        assume(False)
    compared = compare(as_typed(case | {"inflation": 0.25, "discount_rate": 0.5}), runs=100)
    assert compared.agree
    assert compared.results[0].decisions.get("plan") == real.decisions.get("plan")
    for result in compared.results:
        assert result.objective == (None if real.objective is None else approx(real.objective, rel=1e-9, abs=1e-9))


def test_the_schedule_shows_each_amount_in_the_money_of_the_time_when_it_is_paid():
    schedule = solve(PUMP | {"running_costs_at": "middle"}).table("schedule")
    assert schedule["action"].tolist() == ["K", "R", "sell"]
    assert schedule["operating_cost"].tolist() == approx([20 * 1.1, 10 * 1.21 * 1.1, 0])
    assert schedule["capital"].tolist() == approx([0, 121, 0])
    assert schedule["resale"].tolist() == approx([0, 40 * 1.21, 60 * 1.21**2])


@pytest.mark.parametrize("method", ["dp", "milp"])
def test_a_budget_is_nominal(method):
    plans = [solve(PUMP | {"limits": {"budget": budget}}, method=method).decisions["plan"] for budget in (121, 120)]
    assert plans == ["KR", "RK"]


@pytest.mark.parametrize("salvage", [0, 0.3])
def test_after_tax_an_infinite_horizon_and_a_stationary_end_agree_with_a_long_plan(salvage):
    tax = {"rate": 0.4, "depreciation": "straight_line", "life": 2, "salvage": salvage, "initial_cost": 70}
    case = PUMP | {"tax": tax, "by_age": {"operating_cost": [10, 12, 15], "resale": [60, 50, 45]}}
    long = solve(case | {"periods": 150}).objective
    endless = compare(case | {"periods": "infinite"}, runs=100)
    assert endless.agree
    assert endless.results[0].objective == approx(long, rel=1e-10)
    # The end value is measured against the cost of an owner who must buy a new machine when the plan ends.
    new = {"periods": 150, "initial_age": 0, "tax": tax | {"initial_cost": 100}}
    from_new = 100 + solve(case | new).objective
    stationary = compare(case | {"end_value": "stationary"}, runs=100)
    assert stationary.agree
    assert stationary.results[0].objective + from_new * (1.21 / 1.5) ** 2 == approx(long, rel=1e-10)


def test_an_asset_that_joins_later_pays_that_times_prices_from_that_times_budget(tmp_path):
    rows = [{"id": "late", "initial_age": 3, "first_period": 1}]
    cost = (121 - 20 * 1.21 + 10 * 1.21) / 1.5 - 60 * 1.21**2 / 1.5**2
    fitting = compare(fleet_case(tmp_path, PUMP | {"limits": {"budget": 121}}, rows), runs=100)
    assert fitting.agree
    assert [each.objective for each in fitting.results] == approx([cost, cost])
    assert fitting.results[0].table("assets")["extra_cost"].tolist() == approx([0], abs=1e-9)
    assert solve(fleet_case(tmp_path, PUMP | {"limits": {"budget": 120}}, rows)).status == "infeasible"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"periods": "infinite", "discount_rate": 0.21}, "inflation: .* above inflation"),
        ({"end_value": "stationary", "discount_rate": 0}, "inflation: .* above inflation"),
        ({"periods": "infinite", "limits": {"budget": 500}}, "limits.budget: limits are nominal"),
        ({"periods": 4000}, "inflation: prices change by more than 1e18"),
        ({"inflation": 3}, "inflation"),
    ],
)
def test_what_has_no_finite_or_steady_answer_is_refused(keys, message):
    with pytest.raises(CaseError, match=message):
        make_case(PUMP | keys)
