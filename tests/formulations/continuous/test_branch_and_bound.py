import numpy as np
import pytest
from pytest import approx
from random_cases import random_case

from wearplan.data import make_case
from wearplan.formulations.continuous.branch_and_bound import boxes_of, minimise
from wearplan.formulations.continuous.enclosures import exp, power, variables
from wearplan.formulations.continuous.lifecycle.formula import cost_rate
from wearplan.formulations.continuous.repair_level.formula import rule_for, upgraded_cost
from wearplan.runners import solve


def assert_encloses(formula, low, high):
    """Every value in the box, and every difference quotient along an axis, lies in its interval."""
    rng, low, high = np.random.default_rng(0), np.array(low)[:, np.newaxis], np.array(high)[:, np.newaxis]
    with np.errstate(all="ignore"):
        enclosure = formula(*variables(low, high))
    for _ in range(20):
        point = rng.uniform(low, high)
        value = formula(*point)
        assert enclosure.value.low <= value <= enclosure.value.high
        for axis in range(2):
            moved = point.copy()
            moved[axis] = rng.uniform(low, high)[axis]
            quotient, slope = (formula(*moved) - value) / (moved - point)[axis], enclosure.slopes[axis]
            rounding = 1e-12 * abs(value / (moved - point)[axis])
            assert slope.low - rounding <= quotient <= slope.high + rounding


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("width", [1e-3, 0.05])
def test_the_cost_formulas_enclose_their_values_and_slopes(seed, width):
    case = make_case(random_case("lifecycle", seed))
    life = 5 * (case.warranty.length or solve(case).decisions["life"]) / 2.5
    labels = np.array([5]), np.array([2])
    assert_encloses(lambda *point: cost_rate(case, *point, *labels)[0], [life, 0.4], [life * (1 + width), 0.4 + width])

    case = make_case(random_case("repair_level", seed))
    rule, life = rule_for(case.failures, 64), case.warranty.length
    for start, outlives in ((0.5 * life, False), (1.1 * life, True)) if life else ():
        formula = lambda *point: upgraded_cost(case, rule, *point, outlives, outlives)  # noqa: E731
        assert_encloses(formula, [start, 0.3], [start * (1 + width), 0.3 + width])


def test_a_narrow_dip_that_any_grid_would_miss_is_found():
    def formula(point, labels):
        (x,) = point
        return 2 + x / 100 - exp(-1e10 * ((x - 7.123) * (x - 7.123))), None

    best = minimise(formula, boxes_of([([(1, 10)], [0])]), 1e-9)
    assert (best.point[0], best.cost) == approx((7.123, 1.07123), rel=1e-8)
    assert best.cost * (1 - 1e-9) <= best.bound <= best.cost


def test_an_optimum_on_a_curved_constraint_is_proved():
    def formula(point, labels):
        x, y = point
        return 1 / x + 4 / y, power(x, 2.0) + power(y, 2.0) - 1

    best = minimise(formula, boxes_of([([(0.1, 1), (0.1, 1)], [0])]), 1e-8)
    exact = (1 + 4 ** (2 / 3)) ** 1.5
    assert exact * (1 - 1e-8) <= best.bound <= exact <= best.cost <= exact * (1 + 1e-8)
