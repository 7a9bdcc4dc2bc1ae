"""Infinite horizons and terminal values, against closed forms and textbooks."""

import numpy as np
import pyomo.environ as pyo
import pytest
from choices_by_hand import as_typed, free_plans, proceeds, rich_cases, take_step
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

from wearplan.data import CaseError, make_case, read_case
from wearplan.formulations.mdp import policy_evaluation as evaluation
from wearplan.formulations.mdp.chains import MarkovChain
from wearplan.runners import compare, evaluate, solve, sweep
from wearplan.runners.presentation.registry import presenter_of

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

METHODS = ("policy_iteration", "lp")
INFINITE = {"periods": "infinite"}
# Hillier and Lieberman's machine, in Introduction to Operations Research: 1,667 a week, or 14,949 at a factor of 0.9.
GRADED = {
    "problem": "horizon",
    "periods": "infinite",
    "initial_age": 1,
    "replacement.price": 6000,
    "overhaul.cost": 4000,
    "condition": {
        "grades": [0, 1, 2, 3],
        "operating_cost": [0, 1000, 3000, 0],
        "keep": {
            "transitions": [[0, 7 / 8, 1 / 16, 1 / 16], [0, 3 / 4, 1 / 8, 1 / 8], [0, 0, 1 / 2, 1 / 2], [0, 0, 0, 1]],
            "barred": [3],
        },
        "overhaul": {"to": 0, "transitions": [[0, 1, 0, 0]] * 4, "barred": [0, 1, 3]},
        "replace": {"transitions": [[1, 0, 0, 0]] * 4},
    },
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", [0, 0.02, 0.1, 0.3])
def test_the_economic_life_is_that_of_the_least_equivalent_annual_cost(method, rate):
    case = read_case("economic_life", {"discount_rate": rate})
    costs, resale = case.by_age.operating_cost, case.by_age.resale

    def annual_cost(life):
        worth = (1 + rate) ** -np.arange(1.0, life + 1)
        return (30_000 + costs[:life] @ worth - resale[life - 1] * worth[-1]) / worth.sum()

    life, decisions = min(range(1, 9), key=annual_cost), solve(case, method=method).decisions
    assert (decisions["economic_life"], decisions["equivalent_annual_cost"]) == (
        life,
        approx(annual_cost(life), rel=1e-11),
    )


@pytest.mark.parametrize("method", METHODS)
def test_on_average_the_machine_in_place_goes_once_a_period_of_it_costs_more_than_a_successors(method):
    old = {"operating_cost": [10, 20, 30, 40, 50, 60, 70, 80, 90]}
    new = {"replacement.price": 100, "by_age.operating_cost": [5, 5, 200], "rules.max_age": 3}
    case = {
        "problem": "horizon",
        **INFINITE,
        "replacement.price": 0,
        "by_age": old,
        "rules.max_age": 9,
        "initial_age": 1,
    }
    result = solve(case | {f"models.new.{key}": value for key, value in new.items()}, method=method)
    assert (result.objective, result.decisions["plan"][:5]) == (approx(55), "KKKKR")


@pytest.mark.parametrize("method", METHODS)
def test_the_textbook_machine_with_grades_has_its_published_policy_and_costs(method):
    average, discounted = (solve(GRADED | {"discount_rate": rate}, method=method) for rate in (0, 1 / 9))
    assert (average.objective, discounted.objective) == (approx(5000 / 3), approx(14_949, abs=0.5))
    for result in (average, discounted):
        assert {(row["grade"], row["action"]) for row in result.decisions["policy"]} == set(
            zip("0123", "KKOR", strict=True)
        )
    assert average.decisions["economic_life"] == approx(21 / 2)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"discount_rate": 0.08},
        {"failures.beta": 1.03, "overhaul": None},
        {"failures.beta": 1.1, "overhaul": {"cost": 700, "age_reduction_share": 0.5}, "discount_rate": 0.01},
        {"failures.beta": 1, "overhaul.cost_per_age": 1, "repair.cost_in_warranty": 0, "replacement.price": 300},
        {"initial_age": 40, "tax": {"rate": 0.3, "depreciation": "straight_line", "life": 20}, "discount_rate": 0.05},
    ],
    ids=str,
)
def test_with_no_last_age_the_optimum_is_that_under_a_far_one(keys):
    far = {"rules.max_age": 400, "rules.max_calendar_age": False}
    free, bounded = (solve(read_case("horizon", INFINITE | keys | last)) for last in ({}, far))
    assert (free.status, free.objective) == ("optimal", approx(bounded.objective, rel=1e-11))


@pytest.mark.parametrize("method", METHODS)
def test_a_machine_that_does_not_age_is_kept_for_ever(method):
    case = read_case("horizon", INFINITE | {"failures.beta": 1, "discount_rate": 0.1, "overhaul": None})
    result = solve(case, method=method)
    assert (result.objective, result.decisions["economic_life"]) == (approx(342 + 342 / 1.1 + 380 / 1.1 / 0.1), None)
    assert result.decisions["equivalent_annual_cost"] == approx(0.1 * (1250 + result.objective))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"failures.beta": 0.8}, "rules.max_age: missing: with no end, failures that do not rise"),
        (
            {"failures.beta": 1.00001, "overhaul": None},
            "rules.max_age: missing: it may pay to run a machine past age 4,096",
        ),
        ({"by_age.operating_cost": [1] * 30}, "too short: the machine can run from age 30, which needs item 31"),
        ({"limits.expected_budget": 100}, "rules.max_age: missing: with no end, an expected-value constraint needs"),
        ({"limits.budget": [1, 2]}, "limits.budget: with periods = .infinite. all periods are alike"),
        ({"running_costs.escalation": 0.02}, "running_costs.escalation: makes the periods differ"),
        ({"models.later.first_period": 2}, "models.later.first_period: makes the periods differ"),
        ({"commitments": [{"period": 0, "action": "R"}]}, r"commitments\[1\]: with periods"),
        ({"discount_rate": 1e-6}, "discount_rate: with periods = .infinite. it is 0, for the average cost, or 0.0001"),
        ({"periods": "Infinity"}, 'write periods = "infinite"'),
        (
            {"periods": 5, "end_value": "stationary", "models.old.last_period": 3},
            "no model is on offer in the last period",
        ),
        (
            {"periods": 5, "end_value": "stationary", "models.poor": {"overhaul": False}},
            "kept for ever would beat any successor",
        ),
    ],
    ids=str,
)
def test_what_cannot_go_on_for_ever_is_refused(keys, message):
    with pytest.raises(CaseError, match=message):
        read_case("horizon", INFINITE | keys)


@pytest.mark.parametrize("periods", [1, 4, 9, 17])
@pytest.mark.parametrize("name", ["economic_life", "overhauls", "after_tax"])
def test_with_the_stationary_end_value_a_plan_of_any_length_starts_as_the_infinite_one(name, periods):
    infinite = solve(read_case(name, INFINITE))
    compared = compare(read_case(name, {"periods": periods, "end_value": "stationary"}), runs=200)
    actions, cycle = list(infinite.case.action_set.actions(infinite.decisions)), infinite.decisions["cycle"]
    assert compared.agree
    assert (
        list(infinite.case.action_set.actions(compared.best.decisions))
        == (actions + actions[-cycle:] * periods)[:periods]
    )
    rate = infinite.case.discount_rate
    all_later_machines = infinite.decisions["equivalent_annual_cost"] / rate / (1 + rate) ** periods
    assert compared.best.objective + all_later_machines == approx(infinite.objective, rel=1e-11)


def test_a_policy_with_grades_takes_the_end_value_too():
    infinite, finite = (solve(read_case("condition", keys)) for keys in (INFINITE, {"end_value": "stationary"}))
    assert finite.objective + infinite.decisions["equivalent_annual_cost"] / 0.05 / 1.05**8 == approx(
        infinite.objective
    )


@settings(max_examples=40)
@given(rich_cases(3), st.integers(2, 4))
def test_the_end_value_is_what_a_machine_saves_while_the_last_periods_terms_hold(case, last_age):
    case["discount_rate"], last = 0.25, case["periods"] - 1
    inflation = case.pop("inflation", 0) * ("tax" not in repr(case))
    for own in (case, *case.get("models", {}).values()):
        own["rules"] = {"max_calendar_age": own.get("age", 0) + last_age}
        own["warranty"] = {"length": min(own.get("warranty", {}).get("length", 0), last_age)}
        own.pop("last_period", None)
    future, known = case | {"periods": "infinite"}, {}
    actions = ["K", "O", "top", "full", *case.get("models", ["R"])]
    assume(ends := {steps[-1].following[0][1] for _, steps in free_plans(case).values()})
    waiting = list(ends)
    while waiting:
        if (machine := waiting.pop()) not in known:
            known[machine] = {each: step for each in actions if (step := take_step(future, machine, last, each))}
            waiting += [step.following[0][1] for step in known[machine].values()]
    values = dict.fromkeys(known, 0.0)
    for _ in range(150):
        values = {
            machine: min(step.cost + values[step.following[0][1]] / 1.25 for step in steps.values())
            for machine, steps in known.items()
        }

    seller = next(machine for machine, steps in known.items() if actions[-1] in steps)
    purchases = (step for action, step in known[seller].items() if action in actions[4:])
    buying = proceeds(case, seller, 0) + min(step.cost + values[step.following[0][1]] / 1.25 for step in purchases)
    least = min(cost for cost, _ in free_plans(case, lambda machine: buying - values[machine]).values())
    # With no tax, inflation at the same real rate changes nothing.
    nominal = {"inflation": inflation, "discount_rate": 1.25 * (1 + inflation) - 1}
    assert solve(as_typed(case) | nominal | {"end_value": "stationary"}).objective == approx(least, rel=1e-9, abs=1e-9)


@given(st.lists(st.lists(st.sampled_from([0, 0, 0, 1, 3]), min_size=6, max_size=6).filter(any), min_size=6, max_size=6))
def test_a_chains_long_run_and_bias_are_those_of_its_limiting_matrix(weights):
    transitions = np.array(weights) / np.sum(weights, axis=1, keepdims=True)
    limit = np.linalg.matrix_power((np.eye(6) + transitions) / 2, 2**16)
    chain, costs, start = MarkovChain(sparse.csr_array(transitions)), np.arange(6.0) ** 2, np.arange(6) / 15
    gain, bias = chain.gain_and_bias(costs)
    assert (chain.long_run(start), gain) == (approx(start @ limit, abs=1e-9), approx(limit @ costs, abs=1e-8))
    assert bias == approx(np.linalg.solve(np.eye(6) - transitions + limit, costs) - limit @ costs, abs=1e-6)


def test_under_an_expected_budget_the_policy_randomises_between_two_lives():
    case = read_case("economic_life", {"discount_rate": 0, "limits.expected_budget": 30_000 / 6.25})
    result, costs = solve(case), case.by_age.operating_cost
    assert result.decisions["randomises"] == [{"age": 6, "shares": {"K": approx(0.25), "R": approx(0.75)}}]
    assert result.objective == approx((30_000 + sum(costs[:6]) + 0.25 * costs[6] - 0.75 * 6_200 - 0.25 * 4_800) / 6.25)
    compared = compare(case)
    assert (compared.agree, compared.price_of_rules) == (True, approx(result.objective - compared.results[0].bound))


@pytest.mark.parametrize("keys", [{}, INFINITE, INFINITE | {"discount_rate": 0}], ids=str)
def test_a_user_constraint_on_the_lp_equals_the_same_limit_in_the_case(keys):
    def extend(model):
        model.rule = pyo.Constraint(model.periods, rule=lambda model, period: model.grade[period, "poor"] <= 0.052)

    free = read_case("condition", keys)
    stated = solve(read_case("condition", keys | {"constraints": [{"grades": ["poor"], "at_most": 0.052}]}))
    ruled = solve(free, extend=extend)
    assert solve(free).objective < ruled.objective == approx(stated.objective, rel=1e-10)
    assert evaluate(free, stated.decisions, extend=extend).status == "optimal"
    assert evaluate(free, solve(free).decisions, extend=extend).status == "infeasible"


def test_a_policy_is_evaluated_however_it_is_given(write):
    case = make_case(GRADED)
    by_grade = write("policy.csv", "Grade;Action;Remarks\n3;replace;at once\n2;R;\n;keep;\n")
    assert evaluate(case, plan=by_grade).objective == approx(19_000 / 11)
    assert (
        "at age 2+, grade 2: it would replace, where the best would overhaul"
        in evaluate(case, plan=by_grade).contrast["explanation"]
    )
    assert evaluate(case, solve(case).table("actions")).status == "optimal"
    assert 'not allowed in grade "3"' in evaluate(case, {"policy": [{"action": "K"}]}).reason
    assert "no action for age 2+, grade 1" in evaluate(case, {"policy": [{"grade": 0, "action": "K"}]}).reason

    forklift = read_case("economic_life", {"discount_rate": 0})
    for plan in ("KRKKR", "K[RKK]", "KRKK"):
        assert evaluate(forklift, plan=plan).objective == approx((30_000 + 14_000 - 13_000) / 3)


def test_a_policy_that_runs_past_the_age_cap_is_evaluated_at_its_true_ages(monkeypatch):
    case = read_case("horizon", INFINITE)
    by_hand = (1250 - 500 * 0.85**99 + 171 * 2 * 2**1.25 + 190 * 2 * (100**1.25 - 2**1.25)) / 100
    assert evaluate(case, plan="K" * 100 + "R").objective == approx(by_hand)
    monkeypatch.setattr(evaluation, "OLDEST_AGE_EVALUATED", 50)
    assert "past age 50" in evaluate(case, {"policy": [{"action": "K"}]}).reason


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ([{"grade": "0", "action": "mend"}], "row 1 of the policy: the action must be K"),
        ([{"grade": "9", "action": "K"}], 'grade must be 0, 1, 2 or 3, not "9"'),
        ([{"period": 1, "action": "K"}], 'can depend on age, calendar_age, overhauls or grade, but not on "period"'),
        (
            [{"grade": "0", "action": "K"}, {"grade": "0", "action": "R"}],
            "rows for grade 0 have shares that add up to 2",
        ),
    ],
)
def test_a_policy_that_cannot_be_read_is_refused(policy, message):
    with pytest.raises(CaseError, match=message):
        evaluate(GRADED, {"policy": policy})


def test_a_policy_may_go_by_counts_past_those_that_the_costs_depend_on():
    taxed = {"tax": {"rate": 0.3, "depreciation": "straight_line", "life": 2}, "initial_age": 1, "discount_rate": 0.1}
    for keys in (taxed, {}):
        case = read_case("horizon", keys | {"rules": {}})
        rows = [{"calendar_age": 7, "action": "R"}, {"age": 4, "overhauls": 0, "action": "O"}, {"action": "K"}]
        plan = "KKKOKKRKKKOK" if keys else "KKKKOKKRKKKO"
        one_grade = {"condition": {"grades": ["any"], "keep": {"transitions": [[1]]}}}
        by_rows = evaluate(read_case("horizon", keys | {"rules": {}} | one_grade), {"policy": rows})
        assert by_rows.objective == approx(evaluate(case, plan=plan).objective)


def test_an_open_count_holds_from_there_on_and_a_count_that_stops_is_shown_as_open(write):
    case = read_case("economic_life", {"discount_rate": 0, "initial_age": 6})
    assert evaluate(case, plan=write("policy.csv", "age,action\n3+,R\n,K\n")).decisions["economic_life"] == 3
    taxed = {"tax": {"rate": 0.3, "depreciation": "straight_line", "life": 2}, "periods": 3}
    for name in ("condition", "horizon"):
        policy = solve(read_case(name, taxed | {"initial_age": 9})).table("policy")
        assert set(policy[policy["age"] >= 9]["calendar_age"]) == {"3+"}


def test_an_age_that_is_not_counted_to_the_last_is_neither_shown_nor_offered_to_user_constraints():
    def extend(model):
        model.young = pyo.Constraint(expr=model.age[0] <= 2)

    assert solve(GRADED).schedule["age"].isna().all()
    with pytest.raises(CaseError, match=r"model\.age needs rules\.max_age"):
        solve(GRADED, extend=extend)
    assert solve(GRADED | {"rules.max_age": 30}, extend=extend).schedule["age"].iloc[-1] == approx(2)


def test_the_baseline_of_a_fixed_age_is_tried_past_the_ages_that_the_policy_needs():
    free, bounded = (make_case(GRADED | last) for last in ({}, {"rules.max_age": 60}))
    by_age, by_grade = presenter_of(free).baselines(free)
    assert (by_age.cost, by_grade.cost) == (
        approx(presenter_of(bounded).baselines(bounded)[0].cost),
        approx(19_000 / 11),
    )


def test_a_model_that_is_never_bought_needs_no_last_age():
    expensive = {
        "models.same": {},
        "models.expensive": {"replacement": {"price": 1e6, "resale": False}, "failures": {"beta": 1.01}},
    }
    base = INFINITE | {"discount_rate": 0.1, "overhaul": None}
    result = solve(read_case("horizon", base | expensive))
    assert result.objective == approx(solve(read_case("horizon", base)).objective)
    assert {row["model"] for row in result.decisions["policy"]} == {"current", "same"}


def test_the_end_value_needs_no_sale_in_the_best_grade():
    keys = {"condition.replace.barred": ["good"], "rules.max_age": 40, "failures.shape": 1.1}
    infinite, finite = (solve(read_case("condition", keys | each)) for each in (INFINITE, {"end_value": "stationary"}))
    assert finite.objective + infinite.decisions["equivalent_annual_cost"] / 0.05 / 1.05**8 == approx(
        infinite.objective
    )


def test_a_sweep_may_cross_between_plans_and_policies_and_says_where_the_objective_changes():
    prices = list(range(1000, 1400, 25))
    swept = sweep(read_case("horizon", {"overhaul": None}), {"periods": [5, "infinite"], "replacement.price": prices})
    for row in swept.to_dict("records"):
        own = read_case("horizon", {"overhaul": None} | {key: row[key] for key in ("periods", "replacement.price")})
        assert row["objective"] == approx(solve(own).objective)
        assert (
            (row["warning"] == "this objective is the average cost per period")
            == own.is_infinite
            == ("[" in row["plan"])
        )
    assert list(sweep("economic_life", {"periods": [3, "infinite"]})["policy"]) == ["KKK", "KKK[RKKKK]"]
