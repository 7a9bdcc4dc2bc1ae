"""Both methods against the paper, closed forms and enumeration."""

import numpy as np
import pytest
from horizon_by_hand import SMALL, all_plans, small_cases
from hypothesis import given, settings
from pytest import approx

from wearplan.data import make_case, read_case
from wearplan.runners import compare, evaluate, solve

METHODS = pytest.mark.parametrize("method", ["dp", "milp"])

# The change, the exact cost from a separate implementation, Soemadi's printed cost, and the optimal plan.
PAPER = [
    ({}, 7725.3668, 7725.58, "KKKKKRKKKOKK"),
    ({"failures.beta": 1.2}, 7101.3796, 7101.86, "KKKKOKOKOKKK"),
    ({"failures.beta": 1.35}, 8615.7208, 8615.43, "KKKRKKRKKRKK"),
    ({"overhaul.age_reduction": 1}, 7756.4871, 7756.64, "KKKKRKKKRKKK"),
    ({"overhaul.age_reduction": 3}, 7610.7905, 7611.09, "KKKKKOKKOKKO"),
    ({"warranty.length": 1}, 7285.8396, 7286.32, "KKKOKOKOKOKK"),
    ({"warranty.length": 3}, 7577.5290, 7577.66, "KKKKRKKKRKKK"),
    ({"failures.beta": 1.2, "repair.cost_in_warranty": 123.5}, 6679.1073, 6679.60, "KKKKRKKKRKKK"),
    ({"failures.beta": 1.2, "repair.cost_in_warranty": 133}, 6807.7072, 6807.82, "KKKKKKRKKKKK"),
    ({"periods": 8}, 4743.7768, 4743.87, "KKKKOKOK"),
    ({"periods": 10}, 6229.5596, 6229.75, "KKKKKRKKKK"),
    ({"periods": 11}, 6977.2014, 6977.36, "KKKKOKOKOKK"),
]


@pytest.mark.parametrize(("change", "exact", "printed", "plan"), PAPER)
def test_the_papers_cases(change, exact, printed, plan):
    comparison = compare(read_case("horizon", change))
    dp, milp = comparison.results
    assert [dp.objective, milp.objective] == approx([exact, exact], abs=5e-5)
    assert dp.decisions["plan"] == plan
    assert milp.decisions["plan"] in dp.decisions["plans"]
    assert milp.details["relaxation_integral"]
    assert comparison.agree

    rounded = np.diff(2 * np.arange(14.0) ** change.get("failures.beta", 1.25)).round(3)
    as_printed = read_case("horizon", change | {"failures": {"law": "table", "per_period": rounded}})
    assert solve(as_printed).objective == approx(printed, abs=0.005)


def test_the_papers_tie_is_listed():
    assert solve("horizon").decisions["plans"] == ["KKKKKRKKKOKK", "KKKKOKKRKKKK"]


@METHODS
@pytest.mark.parametrize(
    ("change", "exact"),
    [
        ({"overhaul.age_reduction": 3, "rules.no_overhaul_in_last": 4}, 7679.3075),
        ({"periods": 8, "rules.no_overhaul_in_last": 3}, 4751.9677),
        ({"periods": 11, "rules.no_overhaul_in_last": 3}, 6987.7494),
    ],
)
def test_the_papers_ban_on_late_overhauls(method, change, exact):
    assert solve(read_case("horizon", change), method=method).objective == approx(exact, abs=5e-5)


@settings(max_examples=100)
@given(small_cases())
def test_both_methods_find_the_cheapest_of_all_plans(case):
    costs = all_plans(case)
    dp, milp = (solve(case, method=method, gap=0) for method in ("dp", "milp"))
    if not costs:
        assert (dp.status, milp.status) == ("infeasible", "infeasible")
        return
    cheapest = min(costs.values())
    assert (dp.status, milp.status) == ("optimal", "optimal")
    assert [dp.objective, milp.objective] == approx([cheapest, cheapest], rel=1e-11, abs=1e-10)
    assert dp.schedule["present_cost"].sum() == approx(cheapest, abs=1e-9)
    if abs(cheapest) > 1e-3:
        assert dp.decisions["plans"] == [plan for plan, cost in costs.items() if cost < cheapest + 1e-9][:100]


@settings(max_examples=100)
@given(small_cases(limited=True))
def test_limits_leave_the_cheapest_plan_that_keeps_them(case):
    costs = all_plans(case)
    for result in (solve(case), solve(case, method="milp", gap=0)):
        assert result.status == ("optimal" if costs else "infeasible")
        if costs:
            assert costs[result.decisions["plan"]] == approx(min(costs.values()), abs=1e-9)
    assert compare(case, runs=200).agree


@given(small_cases(limited=True))
def test_a_given_plan_is_priced_if_and_only_if_it_is_allowed(case):
    costs, rng = all_plans(case), np.random.default_rng(0)
    for plan in [*list(costs)[:2], *("".join(rng.choice(list("KKOR"), case["periods"])) for _ in range(3))]:
        assert evaluate(case, plan).objective == (approx(costs[plan], abs=1e-9) if plan in costs else None)


def test_the_small_case_with_and_without_discounting():
    assert solve(SMALL).objective == 100
    assert solve(SMALL).decisions["plans"] == ["RKR", "RRK"]
    discounted = solve(SMALL | {"discount_rate": 0.1})
    assert discounted.objective == approx(100.954170, abs=1e-6)
    assert discounted.decisions["plans"] == ["RKR"]


def test_a_new_machines_first_year_counts_once():
    assert evaluate(SMALL, "RKK").objective == 130


@METHODS
def test_a_machine_that_improves_is_kept(method):
    case = {"problem": "horizon", "periods": 10, "replacement.price": 100, "repair.cost": 10}
    result = solve(case | {"failures": {"law": "power", "alpha": 1, "beta": 0.8}}, method=method)
    assert result.decisions["plan"] == "K" * 10
    assert result.objective == approx(10 * 10**0.8)


@METHODS
def test_a_long_discounted_horizon_approaches_the_renewal_formula(method):
    costs, price, factor = [10, 25, 45, 80, 130], 90, 0.85
    case = {"problem": "horizon", "periods": 250, "discount_rate": 1 / factor - 1, "rules.max_age": 5}
    case |= {"by_age.operating_cost": costs, "replacement": {"price": price, "pay_for_first": True}}
    cycles = [
        (price + sum(cost * factor**age for age, cost in enumerate(costs[:life]))) / (1 - factor**life)
        for life in range(1, 6)
    ]
    assert solve(case, method=method, gap=0).objective == approx(min(cycles), rel=1e-10)


def test_late_decisions_stay_sharp_where_their_present_value_underflows():
    case = {"problem": "horizon", "periods": 2000, "discount_rate": 0.9, "replacement.price": 1, "rules.max_age": 3}
    result = solve(case | {"by_age.operating_cost": [0, 0, 1000]})
    assert result.decisions["plans"] == ["KK" + "RK" * 999]


@METHODS
@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e9, 1e14])
def test_the_unit_of_money_changes_nothing(method, unit):
    money = {"repair.cost": 190, "repair.cost_in_warranty": 171, "overhaul.cost": 250, "replacement.price": 1250}
    change = {key: value * unit for key, value in money.items()} | {"failures.beta": 1.35}
    result = solve(read_case("horizon", change), method=method)
    assert (result.decisions["plan"], result.objective) == ("KKKRKKRKKRKK", approx(8615.7208 * unit, rel=1e-8))


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e9, 1e14])
def test_the_unit_of_money_does_not_loosen_a_budget(unit):
    def in_unit(unit):
        by_age = {name: [value * unit for value in values] for name, values in SMALL["by_age"].items()}
        money = {"replacement": {"price": 100 * unit}, "limits": {"budget": 60 * unit, "carry_over": True}}
        return SMALL | money | {"by_age": by_age}

    assert solve(in_unit(unit)).objective == approx(min(all_plans(in_unit(1)).values()) * unit, rel=1e-12)


@METHODS
def test_costs_that_span_forty_orders_of_magnitude(method):
    case = {"problem": "horizon", "periods": 50, "replacement.price": 100, "repair.cost": 1}
    result = solve(case | {"failures": {"law": "loglinear", "intercept": 0, "slope": 2}}, method=method, gap=0)
    assert (result.status, result.decisions["plan"]) == ("optimal", "KK" + "RK" * 24)
    assert result.objective == approx(24 * 100 + 25 * np.expm1(4) / 2, rel=1e-12)


@METHODS
def test_a_case_with_no_plan_names_the_period_and_the_rules(method):
    result = solve(SMALL | {"initial_age": 0, "rules": {"max_age": 1}, "warranty": {"length": 2}}, method=method)
    assert (result.status, result.objective, result.decisions) == ("infeasible", None, {})
    assert all(words in result.reason for words in ("period 1", "rules.max_age", "warranty.length"))
    assert result.schedule.empty


@METHODS
@pytest.mark.parametrize(("budget", "status"), [(100, "optimal"), (99.99999, "infeasible")])
def test_a_budget_holds_to_its_last_digit(method, budget, status):
    result = solve(SMALL | {"initial_age": 5, "limits": {"budget": budget}}, method=method)
    assert result.status == status
    assert status == "optimal" or ("period 0" in result.reason and "limits.budget" in result.reason)


def test_a_carried_budget_that_falls_short_says_by_how_much():
    result = solve(SMALL | {"initial_age": 4, "limits": {"budget": 40, "carry_over": True}})
    assert result.status == "infeasible"
    assert result.reason.endswith("rules.max_age. One would, if limits.budget in period 1 were raised by 20.")


def test_dp_offers_only_a_bound_under_a_limit_that_it_cannot_obey():
    case = SMALL | {"constraints": [{"actions": ["R"], "per": "horizon", "at_most": 1}]}
    dp = solve(case, method="dp")
    assert (dp.status, dp.objective, dp.bound) == ("no_solution", None, 100)
    assert solve(case).objective == min(all_plans(case).values())


def test_at_most_a_hundred_tied_plans_are_listed():
    result = solve(make_case({"problem": "horizon", "periods": 2000, "replacement.price": 0}))
    assert len(result.decisions["plans"]) == 100
    assert result.details["more_plans"]
    assert result.decisions["plan"] == "K" * 2000
