import math

import numpy as np
import pyomo.environ as pyo
import pytest
from continuous_by_hand import least_on, lifecycle_failures, lifecycle_rate
from horizon_by_hand import failures_by
from pytest import approx
from random_cases import random_case

from wearplan.data import read_case
from wearplan.runners import compare, evaluate, solve

WEIBULL = {"law": "weibull", "scale": 1, "shape": 2}
PLAIN = {
    "problem": "lifecycle",
    "failures": WEIBULL,
    "warranty": {"length": 0},
    "repair": {"cost": 10, "cost_in_warranty": 0},
    "replacement": {"price": 90},
}
CONSTANT = {"failures": WEIBULL | {"shape": 1}}
FALLING = {"failures": WEIBULL | {"shape": 0.7}}


def both(case, status="optimal"):
    comparison = compare(case, runs=4000)
    assert comparison.disagreements == []
    assert [result.status for result in comparison.results] == [status, status]
    return comparison.results


@pytest.mark.parametrize(
    ("improvement", "overhauls", "life", "rate", "warranty", "smooth"),
    [
        (0.5, 2, 1391.2052, 0.17173174, 794.8356, 774.98),
        (0.6, 4, 1593.1795, 0.16535371, 890.0175, 873.06),
        (0.7, 6, 1877.8180, 0.15501453, 1023.7224, 1005.58),
        (0.8, 9, 2404.7142, 0.13951514, 1269.5119, 1240.53),
    ],
)
def test_the_papers_cases(improvement, overhauls, life, rate, warranty, smooth):
    expected = {
        "life": life,
        "overhauls": overhauls,
        "interval": life / (overhauls + 1),
        "warranty": warranty,
        "warranty_smooth": smooth,
    }
    for result in both(read_case("lifecycle", {"overhaul.improvement": improvement})):
        assert result.objective == approx(rate, rel=1e-7)
        assert result.decisions == approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("improvement", "overhauls", "life", "rate"), [(0.7, 0, 1255.2842, 0.17307835), (0.8, 3, 1719.8231, 0.16892343)]
)
def test_the_papers_stated_overhaul_cost(improvement, overhauls, life, rate):
    result = solve(read_case("lifecycle", {"overhaul.improvement": improvement, "overhaul.cost.at_full": 32}))
    assert (result.decisions["overhauls"], result.decisions["life"], result.objective) == approx(
        (overhauls, life, rate), rel=1e-7
    )


@pytest.mark.parametrize(("scale", "shape"), [(0.01, 2.5), (1e7, 1.05), (3, 12)])
def test_without_overhauls_it_is_periodic_replacement_with_minimal_repair(scale, shape):
    life = scale * (500 / (80 * (shape - 1))) ** (1 / shape)
    case = PLAIN | {
        "failures": WEIBULL | {"scale": scale, "shape": shape},
        "repair": {"cost": 80},
        "replacement": {"price": 500},
    }
    for result in both(case):
        assert result.decisions["life"] == approx(life, rel=1e-5)
        assert result.objective == approx(500 * shape / (shape - 1) / life, rel=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_no_policy_found_by_hand_is_cheaper_and_the_best_costs_what_it_says(seed):
    case = random_case("lifecycle", seed)
    result = solve(case)
    life, overhauls, improvement = (result.decisions.get(name) for name in ("life", "overhauls", "improvement"))
    assert result.status == "optimal"
    assert lifecycle_rate(case, life, overhauls, improvement) == approx(result.objective, rel=1e-9)
    span = case["overhaul"]["improvement"]
    for rival in np.linspace(span["low"], span["high"], 3) if improvement is not None else [span]:
        for count in {0, 1, max(overhauls - 1, 0), overhauls, overhauls + 1, overhauls + 5}:
            assert least_on(
                lambda life: lifecycle_rate(case, life, count, rival), life / 4, life * 3, 20
            ) >= result.bound * (1 - 1e-10)
    if case["warranty"]["negotiate"] and result.decisions["warranty"] < life:
        covered = lifecycle_failures(
            case["failures"], life, overhauls, improvement or span, result.decisions["warranty"]
        )
        assert covered == approx(failures_by(case["failures"], case["warranty"]["length"]))


@pytest.mark.parametrize(
    "law", [{"law": "loglinear", "intercept": -15, "slope": 0.01}, WEIBULL | {"scale": 200, "shape": 2.7}]
)
def test_a_chosen_improvement_beats_every_fixed_one(law):
    change = {"failures": law, "overhaul.cost": {"at_zero": 0.5, "at_full": 200}}
    search, model = both(read_case("lifecycle", change | {"overhaul.improvement": {"low": 0.1, "high": 0.8}}))
    fixed = [
        solve(read_case("lifecycle", change | {"overhaul.improvement": each})).objective
        for each in np.arange(0.1, 0.8, 0.025)
    ]
    assert 0.1 < search.decisions["improvement"] < 0.8
    assert min(fixed) * (1 - 1e-3) < search.objective <= min(fixed)
    assert model.decisions == approx(search.decisions, rel=1e-3)


def test_the_smooth_warranty_of_shape_2_solves_the_papers_quadratic():
    result = solve(PLAIN | {"warranty": {"length": 2, "negotiate": True}, "overhaul": {"improvement": 0.6, "cost": 3}})
    linear = 0.6 * result.decisions["interval"]
    assert result.decisions["warranty_smooth"] == approx((math.sqrt(linear**2 + 4 * 0.4 * 4) - linear) / 0.8)


def test_the_smooth_warranty_of_shape_3_is_the_true_one_at_an_overhaul():
    length = lifecycle_failures(WEIBULL | {"shape": 3}, 5, 4, 0.6, 3) ** (1 / 3)
    case = PLAIN | {"failures": WEIBULL | {"shape": 3}, "warranty": {"length": length, "negotiate": True}}
    decisions = evaluate(case | {"overhaul": {"improvement": 0.6, "cost": 3}}, {"life": 5, "overhauls": 4}).decisions
    assert (decisions["warranty"], decisions["warranty_smooth"]) == approx((3, 3))


def test_each_overhaul_count_gets_its_best_life():
    case = read_case("lifecycle").model_dump()
    table = solve("lifecycle").table("by_overhauls")
    assert list(table["overhauls"]) == list(range(10))
    assert list(table["cost_rate"]) == approx(
        [least_on(lambda life: lifecycle_rate(case, life, n), 900, 3000) for n in range(10)]
    )


def test_the_rest_of_a_given_policy_is_chosen_well():
    given = evaluate("lifecycle", {"life": 1500})
    assert given.objective == approx(min(lifecycle_rate(given.case.model_dump(), 1500, count) for count in range(12)))


def test_a_user_constraint_on_the_negotiated_warranty_is_obeyed():
    result = solve(
        "lifecycle", extend=lambda model: model.add_component("long", pyo.Constraint(expr=model.warranty >= 1100))
    )
    assert (result.status, result.decisions["warranty"] >= 1100 - 1e-4) == ("optimal", True)
    assert 0.15501453 < result.objective == approx(solve("lifecycle").table("by_overhauls")["cost_rate"][9])


def test_a_costly_policy_that_keeps_a_user_constraint_is_evaluated_and_not_called_a_breach():
    case = read_case("lifecycle", {"overhaul.improvement": {"low": 0.1, "high": 0.8}})
    given = evaluate(case, {"life": 1900, "overhauls": 6, "improvement": 0.6}, extend=lambda m: m.life.setub(2500))
    assert (given.status, given.objective) == ("feasible", approx(lifecycle_rate(case.model_dump(), 1900, 6, 0.6)))


def overhaul(improvement, cost):
    return {"overhaul": {"improvement": improvement, "cost": cost}}


@pytest.mark.parametrize(
    ("change", "life", "overhauls", "rate"),
    [
        (overhaul(0, 1), 3, 0, 60),
        (overhaul(0, 0), 3, None, 60),
        (overhaul(1, 100), 3, 0, 60),
        (overhaul(1, 10) | {"limits": {"max_overhauls": 7}}, 8 * 2**0.5, 7, 20 * 2**0.5),
        (overhaul(1, 10) | {"limits": {"max_life": 4}}, 4, 3, 40),
        (overhaul(1, 10) | {"warranty": {"length": 20}}, 20, 0, 4.5),
        (overhaul(0.5, 0) | {"warranty": {"length": 20}}, 20, None, 4.5),
        ({"warranty": {"length": 20}, "repair": {"cost": 50, "cost_in_warranty": 10}}, 3, 0, 60),
        ({"warranty": {"length": 20, "negotiate": True}, "repair": {"cost": 50, "cost_in_warranty": 10}}, 3, 0, 60),
        (CONSTANT | overhaul(0.5, 1) | {"warranty": {"length": 10}}, 10, 0, 9),
        (CONSTANT | overhaul(0.5, 1) | {"warranty": {"length": 20}, "limits": {"max_interval": 5}}, 20, 3, 93 / 20),
        (CONSTANT | {"limits": {"max_life": 30}}, 30, 0, 13),
        (FALLING | overhaul(0.5, 1) | {"limits": {"max_life": 30}}, 30, 0, (90 + 10 * 30**0.7) / 30),
        ({"limits": {"min_life": 9}}, 9, 0, 100),
        ({"limits": {"max_intensity": 4}}, 2, 0, 65),
        ({"limits": {"max_intensity": 4}, "repair": {"cost": 0}}, 2, 0, 45),
        (overhaul(0.5, 1000) | {"limits": {"min_overhauls": 1, "min_interval": 10}}, 20, 1, (1090 + 3000) / 20),
    ],
)
def test_edges_and_limits_with_answers_worked_by_hand(change, life, overhauls, rate):
    for result in both(PLAIN | change):
        assert (result.decisions["life"], result.objective) == approx((life, rate), rel=1e-6)
        assert overhauls in (None, result.decisions["overhauls"])


@pytest.mark.parametrize(
    ("change", "reason", "infimum"),
    [
        (CONSTANT, "wear does not grow", 10),
        (CONSTANT | {"warranty": {"length": 8.9}}, "wear does not grow", 10),
        (FALLING | overhaul(0.5, 1) | {"warranty": {"length": 50}}, "wear does not grow", 0),
        ({"failures": {"law": "loglinear", "intercept": 0, "slope": -1}}, "wear does not grow", 0),
        (CONSTANT | overhaul(0.5, 5) | {"limits": {"max_interval": 5}}, "wear does not grow", 11),
        ({"repair": {"cost": 0}}, "failures cost nothing", 0),
        (overhaul(1, 10), "perfect overhaul", 20),
        (overhaul(1, 10) | {"warranty": {"length": 3}}, "perfect overhaul", 20),
        (overhaul(1, 10) | {"limits": {"max_interval": 0.5}}, "perfect overhaul", 25),
        (overhaul(1, 0), "perfect overhaul", 0),
        (overhaul(0.75, 0), "overhauls are free", 30),
    ],
)
def test_it_is_unbounded_where_nothing_attains_the_least_cost(change, reason, infimum):
    for result in both(PLAIN | change, "unbounded"):
        assert reason in result.reason
        assert result.details["infimum"] == approx(infimum)


def test_unbounded_is_status_3(wearplan):
    for command in ("solve", "compare"):
        ran = wearplan(command, "lifecycle", "--set", "overhaul.improvement=1")
        assert (ran.status, "perfect overhaul" in ran.text) == (3, True)


@pytest.mark.parametrize(
    "change",
    [
        {"limits": {"min_life": 5, "max_life": 4}},
        {"limits": {"min_overhauls": 1}},
        overhaul(0.5, 1) | {"limits": {"min_life": 5, "max_interval": 1, "max_overhauls": 3}},
        overhaul(0.5, 1) | {"limits": {"min_life": 5, "max_intensity": 4}},
        FALLING | {"limits": {"max_intensity": 100}},
    ],
)
def test_limits_that_conflict_are_infeasible(change):
    assert all("limits" in result.reason for result in both(PLAIN | change, "infeasible"))


def test_a_limit_on_the_intensity_holds_at_the_last_tooth():
    search, model = both(PLAIN | overhaul(0.5, 4) | {"limits": {"max_intensity": 4}})
    rates = {}
    for count in range(30):
        life = (count + 1) * 2 / (1 + count / 2)
        rates[count] = least_on(lambda life: lifecycle_rate(search.case.model_dump(), life, count), life / 3, life)
    assert [search.objective, model.objective] == approx([min(rates.values())] * 2, rel=1e-7)


def test_a_count_past_the_limit_is_never_called_optimal():
    result = solve(PLAIN | overhaul(0.999, 1e-4))
    assert (result.status, result.bound) == ("feasible", None)
    assert "limits.max_overhauls" in result.reason


@pytest.mark.parametrize("negotiate", [False, True])
def test_a_warranty_whose_failures_overflow_covers_the_whole_life(negotiate):
    def with_length(length):
        return solve(read_case("lifecycle", {"warranty": {"length": length, "negotiate": negotiate}}))

    vast, long = with_length(80_000), with_length(40_000)
    repairs_cost_the_same = solve(read_case("lifecycle", {"warranty": None, "repair.cost": 1}))
    assert (vast.status, vast.objective) == ("optimal", approx(repairs_cost_the_same.objective, rel=1e-9))
    assert vast.decisions["warranty"] - 80_000 == approx(long.decisions["warranty"] - 40_000)
