"""The economic lives of a batch, against the textbook formula worked out life by life."""

import numpy as np
import pytest
from pytest import approx

from wearplan.data import make_case, read_case
from wearplan.formulations.equipment.equipment_model import NO_LIMIT
from wearplan.formulations.horizon.problem import machines_of
from wearplan.formulations.mdp.economic_life import economic_lives

TRUCK = {
    "problem": "horizon",
    "periods": 3,
    "failures": {"law": "power", "alpha": 1.0, "beta": 2.0},
    "repair.cost": 10,
    "replacement.price": 1000,
}


def annual_cost(life, rate, price, beta, first_year=0.0, decline=0.0):
    present = price + sum(10 * ((age + 1) ** beta - age**beta) / (1 + rate) ** age for age in range(life))
    present -= first_year * price * (1 - decline) ** (life - 1) / (1 + rate) ** life
    return present * (rate / (1 - (1 + rate) ** -life) if rate else 1 / life)


@pytest.mark.parametrize("rate", [0, 0.07])
@pytest.mark.parametrize("has_rules", [False, True])
def test_each_machine_has_the_least_annual_cost_of_the_lives_that_its_rules_allow(rate, has_rules):
    rng = np.random.default_rng(1)
    prices, betas = rng.uniform(100, 3000, 30), rng.uniform(1.6, 3, 30)
    youngest, oldest = (rng.integers(1, 9, 30), rng.integers(9, 14, 30)) if has_rules else ([1] * 30, [120] * 30)
    columns = {"replacement.price": prices, "failures.beta": betas}
    columns |= {"rules.min_age": youngest, "rules.max_age": oldest} if has_rules else {}
    keys = {"discount_rate": rate, "replacement.resale": {"first_year": 0.6, "decline": 0.2}}
    keys["overhaul"] = {"cost": 900, "age_reduction": 1}
    found = economic_lives(machines_of(make_case(TRUCK | keys | {"replacement.resale_by": "age"}), columns))
    for at, figures in enumerate(zip(prices, betas, strict=True)):
        least = min((annual_cost(life, rate, *figures, 0.6, 0.2), life) for life in range(youngest[at], oldest[at] + 1))
        assert (found.annual_cost[at], found.life[at], found.action[at]) == (approx(least[0]), least[1], ord("R"))


def test_a_long_life_is_the_square_root_of_the_price_over_the_wear():
    prices = np.array([10.0 * life**2 for life in (1, 31, 32, 33, 700)])
    assert economic_lives(machines_of(make_case(TRUCK), {"replacement.price": prices})).life.tolist() == [
        *(1, 31, 32, 33, 700)
    ]


@pytest.mark.parametrize(("rate", "cost"), [(0, 10), (0.05, 1000 * 0.05 + 10 * 1.05)])
def test_a_machine_that_does_not_wear_has_no_finite_life(rate, cost):
    case = make_case(TRUCK | {"discount_rate": rate})
    found = economic_lives(machines_of(case, {"failures.beta": np.array([1, 0.5, 3])}))
    assert (found.life == NO_LIMIT).tolist() == (found.age == NO_LIMIT).tolist() == [True, True, False]
    assert found.annual_cost[0] == approx(cost)


def test_the_forklift_has_its_textbook_life_and_a_short_list_ends_the_search():
    for keys in ({}, {"rules": None}):
        found = economic_lives(machines_of(read_case("economic_life", {"periods": 2} | keys)))
        assert (found.life[0], found.annual_cost[0]) == (5, approx(12_101.08, abs=0.005))


def test_the_best_model_is_among_those_on_offer_in_the_period():
    models = {
        "used": {"age": 2, "replacement": {"price": 90}},
        "later": {"first_period": 2, "replacement": {"price": 40}},
    }
    machines = machines_of(make_case(TRUCK | {"models": models}))
    now, then = economic_lives(machines), economic_lives(machines, 2)
    assert (now.action[0], now.life[0], now.age[0]) == (machines.action_set.codes["used"], 3, 5)
    assert now.annual_cost[0] == approx((90 + 10 * (25 - 4)) / 3)
    assert (then.action[0], then.life[0], then.annual_cost[0]) == (machines.action_set.codes["later"], 2, approx(40))


def test_rules_that_allow_no_life_give_no_purchase():
    found = economic_lives(machines_of(make_case(TRUCK | {"rules": {"min_age": 6, "max_age": 5}})))
    assert (found.action[0], found.life[0], found.annual_cost[0]) == (0, NO_LIMIT, np.inf)
