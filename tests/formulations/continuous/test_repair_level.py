import math

import numpy as np
import pytest
from continuous_by_hand import least_on, repair_level_rate
from pytest import approx
from random_cases import random_case

from wearplan.data import read_case
from wearplan.formulations.continuous.repair_level.family import FAMILY
from wearplan.runners import compare, evaluate, solve


@pytest.mark.parametrize(
    ("aversion", "rate", "life", "level"),
    [(0, 356.8230313, 2.0673284, 0.3691895), (0.002, 361.9150289, 1.9838563, 0.3382668)],
)
def test_the_reference_cases(aversion, rate, life, level):
    comparison = compare(read_case("repair_level", {"risk_aversion": aversion}))
    assert comparison.agree
    for result in comparison.results:
        assert (result.status, result.objective) == ("optimal", approx(rate, rel=1e-9))
        assert result.decisions == approx({"life": life, "level": level}, rel=1e-5)
        assert result.details["quadrature_error"] < 1e-8


def test_replacing_before_the_warranty_ends_can_be_best():
    result = solve(read_case("repair_level", {"warranty.length": 4}))
    assert (result.objective, result.decisions["life"]) == approx((258.61, 3.44), abs=0.005)


@pytest.mark.parametrize("seed", range(20))
def test_no_policy_found_by_hand_is_cheaper_and_the_best_costs_what_it_says(seed):
    case = random_case("repair_level", seed)
    result = solve(case)
    life, level = result.decisions["life"], result.decisions["level"]
    assert result.status == "optimal"
    assert repair_level_rate(case, life, level) == approx(result.objective, rel=1e-8)
    for rival in (0, 0.03, 0.3, 0.7, 1, level):
        assert least_on(lambda life: repair_level_rate(case, life, rival), life / 2, life * 1.3, 12) >= result.bound * (
            1 - 1e-9
        )


@pytest.mark.parametrize("change", [{"upgrade.fixed_cost": 100}, {"upgrade": None}])
@pytest.mark.parametrize("aversion", [0, 1e-9, 0.003])
def test_without_an_upgrade_it_has_a_closed_form(change, aversion):
    within, after = (math.expm1(aversion * cost) / aversion if aversion else cost for cost in (20, 60))
    life = ((500 - (after - within) * 1.5**2.5) / (1.5 * after)) ** 0.4
    result = solve(read_case("repair_level", change | {"risk_aversion": aversion}))
    assert (result.status, result.decisions) == ("optimal", approx({"life": life, "level": 0}))
    assert result.objective == approx(2.5 * after * life**1.5, rel=1e-9)


def test_a_slight_aversion_is_near_none():
    assert solve(read_case("repair_level", {"risk_aversion": 1e-12})).objective == approx(356.8230313, rel=1e-9)


@pytest.mark.parametrize("aversion", [0.001, 0.01, 0.04])
def test_the_simulated_certainty_equivalent_is_sharp_however_rare_the_costly_runs(aversion):
    case, decisions = read_case("repair_level", {"risk_aversion": aversion}), {"life": 2.0, "level": 0.6}
    simulation = FAMILY.simulate(case, decisions, np.random.default_rng(0), 20_000)
    assert (
        abs(simulation.mean - repair_level_rate(case.model_dump(), **decisions))
        < simulation.allowance
        < 0.03 * simulation.mean
    )


@pytest.mark.parametrize("change", [{"failures.shape": 0.4}, {"failures.shape": 9}, {"warranty.length": 30}])
@pytest.mark.parametrize("level", [0.5, 1])
def test_a_given_policy_is_evaluated_under_awkward_laws(change, level):
    case = read_case("repair_level", change)
    life = 1.2 * case.warranty.length
    assert evaluate(case, {"life": life, "level": level}).objective == approx(
        repair_level_rate(case.model_dump(), life, level), rel=1e-8
    )


@pytest.mark.parametrize(
    ("change", "status", "life"),
    [
        ({"failures.shape": 1}, "unbounded", None),
        ({"failures.shape": 0.5}, "unbounded", None),
        ({"failures.shape": 1, "warranty.length": 13}, "optimal", 13),
        ({"failures.shape": 0.5, "limits.max_life": 7}, "optimal", 7),
        ({"limits.max_intensity": 2.5}, "optimal", 1),
        ({"limits.min_life": 3}, "optimal", 3),
        ({"warranty.length": 0}, "optimal", (500 / 90) ** 0.4),
        ({"limits.min_life": 3, "limits.max_intensity": 2.5}, "infeasible", None),
    ],
)
def test_edges_and_limits(change, status, life):
    comparison = compare(read_case("repair_level", change))
    assert comparison.agree
    assert [(result.status, result.decisions.get("life")) for result in comparison.results] == [
        (status, life and approx(life, rel=1e-5))
    ] * 2


def test_the_rest_of_a_given_policy_is_chosen_well():
    given = evaluate("repair_level", {"level": 0.8})
    assert given.objective == approx(least_on(lambda life: repair_level_rate(given.case.model_dump(), life, 0.8), 1, 4))
    assert evaluate("repair_level", {"life": 2.0673284}).decisions["level"] == approx(0.3691895, rel=1e-5)
