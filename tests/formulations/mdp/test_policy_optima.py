"""Grades and infinite horizons: each method against the enumeration of all policies."""

import math

import numpy as np
import pytest
from choices_by_hand import TooMany, all_policies, as_typed, least_expected_cost, rich_cases, rules_of
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from wearplan.runners import compare, solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

GRADES = ("good", "bad")


def policies_of(case):
    try:
        return all_policies(case)
    except TooMany:
        reject()


def assert_both_find(case, least):
    compared = compare(as_typed(case), runs=200)
    assert (compared.agree, compared.disagreements) == (True, [])
    for result in compared.results:
        if least == math.inf:
            assert (result.status, result.reason[:26]) == ("infeasible", "No policy keeps the rules:")
        else:
            assert (result.status, result.objective) == ("optimal", approx(least, rel=1e-9, abs=1e-9))
            costs = [row["present_cost"] for row in result.to_dict(["actions"])["schedule"]]
            is_average = case["periods"] == "infinite" and not case.get("discount_rate")
            assert (costs[-1] if is_average else sum(costs)) == approx(least, rel=1e-9, abs=1e-9)


@settings(max_examples=60)
@given(rich_cases(3, (*GRADES, "failed")), st.none() | st.integers(20, 120))
def test_with_grades_no_way_to_answer_the_inspections_is_cheaper(case, budget):
    case |= {} if budget is None else {"limits": {"budget": budget}}
    prices = [each["replacement"]["price"] for each in case.get("models", {}).values() or [case]]
    if budget is not None and all(isinstance(price, int) and price > budget for price in prices):
        case["limits"]["replacements"] = 0
    assert_both_find(case, least_expected_cost(case))


@pytest.mark.parametrize("rate", [0, 0.1])
@pytest.mark.parametrize("grades", [(), GRADES])
@settings(max_examples=15)
@given(st.data())
def test_over_an_infinite_horizon_no_stationary_policy_is_cheaper(rate, grades, data):
    case = data.draw(rich_cases(grades=grades, endless=True, most_models=1 if grades else 2)) | {"discount_rate": rate}
    assert_both_find(case, min((cost for cost, _ in policies_of(case)), default=math.inf))


@pytest.mark.parametrize(("infinite", "rate"), [(False, 0.1), (True, 0.1), (True, 0)])
@settings(max_examples=15)
@given(st.data())
def test_under_an_expected_value_constraint_the_lp_finds_the_best_mixture_of_all_policies(infinite, rate, data):
    case = data.draw(rich_cases(3, GRADES, infinite, most_models=0)) | {"discount_rate": rate}
    rule = data.draw(
        st.sampled_from([{"grades": ["bad"]}, {"actions": ["O", "R"], "weight": "capital", "expected": True}])
    )
    case["constraints"] = [rule | {"at_most": math.inf} | ({} if infinite else {"per": "horizon"})]
    assume(policies := policies_of(case))
    costs, uses = np.array([(cost, uses[0].sum()) for cost, uses in policies]).T
    assume(uses[costs.argmin()] > uses.min() + 1e-6)
    most = uses.min() + data.draw(st.integers(-1, 9).filter(bool)) / 10 * (uses[costs.argmin()] - uses.min())
    rules_of(case)[0]["at_most"] = most

    result = solve(as_typed(case), method="lp")
    mixture = linprog(costs, [uses], [most], [np.ones(len(costs))], [1])
    if not mixture.success:
        assert result.status == "infeasible"
    elif result.status == "no_solution" and infinite and not rate:
        assert (result.bound, "permanently divided" in result.reason) == (approx(mixture.fun), True)
    else:
        assert (result.status, result.objective) == ("optimal", approx(mixture.fun, rel=1e-9, abs=1e-9))
        assert len(result.decisions["randomises"]) <= 1 or not rate
        price = result.table("limits")["shadow_price"][0]
        assert (costs + price * (uses - most)).min() == approx(mixture.fun, rel=1e-7, abs=1e-7)
