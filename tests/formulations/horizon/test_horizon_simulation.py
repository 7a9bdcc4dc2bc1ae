import numpy as np
import pytest
from horizon_by_hand import all_plans, small_cases
from hypothesis import assume, given
from pytest import approx
from scipy.stats import poisson

from wearplan.data import make_case, read_case
from wearplan.formulations.evaluation.plans import codes_of
from wearplan.formulations.evaluation.simulation import simulate_plans
from wearplan.formulations.horizon.family import FAMILY
from wearplan.formulations.horizon.problem import machine_of
from wearplan.runners import compare, solve

ONE_COST = {"problem": "horizon", "periods": 4, "replacement.price": 1e9, "repair.cost": 10}


@given(small_cases())
def test_the_mean_estimates_the_cost_of_any_plan(case):
    costs = all_plans(case)
    assume(costs)
    plan = list(costs)[len(costs) // 2]
    simulation = FAMILY.simulate(make_case(case), {"plan": plan}, np.random.default_rng(0), 4000)
    assert simulation.mean == approx(costs[plan], abs=5 * simulation.standard_error + 1e-9)


@pytest.mark.parametrize("alpha", [2, 1e4])
def test_the_spread_is_that_of_a_poisson_count(alpha):
    simulation = compare(ONE_COST | {"failures": {"law": "power", "alpha": alpha, "beta": 1}}).simulation
    count = poisson(4 * alpha)
    assert simulation.standard_error == approx(10 * count.std() / np.sqrt(simulation.runs), rel=0.03)
    assert [simulation.percentile_5, simulation.percentile_95] == approx(10 * count.ppf([0.05, 0.95]), rel=1e-3, abs=10)


def test_more_failures_than_can_be_drawn_are_still_simulated():
    assert compare(ONE_COST | {"failures": {"law": "power", "alpha": 1e18, "beta": 1}}).agree


def test_the_seed_decides_the_sample():
    first, again, other = (compare("horizon", seed=seed, runs=500).simulation.mean for seed in (3, 3, 4))
    assert first == again != other


def test_the_check_does_not_cry_wolf_over_a_thousand_cases():
    rng, nearest = np.random.default_rng(5), 0
    for _ in range(1000):
        # Down to failures so rare that most samples hold none.
        change = {"periods": 4, "failures.alpha": 10 ** rng.uniform(-6, 0.5), "failures.beta": rng.uniform(0.7, 2)}
        result = solve(read_case("horizon", change))
        simulation = FAMILY.simulate(result.case, result.decisions, rng, 300)
        nearest = max(nearest, abs(simulation.mean - result.objective) / simulation.allowance)
    assert 0.3 < nearest < 1


def test_usage_scales_the_failures_that_are_shown_and_drawn_as_it_scales_their_cost():
    case = {
        "problem": "horizon",
        "periods": 2,
        "failures": {"law": "power", "alpha": 4, "beta": 2},
        "repair": {"cost": 10},
        "replacement": {"price": 1000},
        "running_costs": {"usage": 0.5},
    }
    result = solve(case)
    schedule = result.table("schedule")
    assert (schedule["failures"].tolist(), schedule["repair_cost"].tolist()) == ([2, 6, 0], [20, 60, 0])
    plan = codes_of(result.case.action_set, result.decisions)
    costs = simulate_plans(machine_of(result.case), plan, np.random.default_rng(0), 20_000)[0]
    # Eight failures are expected, so the variance of their Poisson count is 8 too.
    assert (costs.mean(), costs.var()) == pytest.approx((80, 800), rel=0.05)
