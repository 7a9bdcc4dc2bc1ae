import math

import numpy as np
import pytest
from continuous_by_hand import least_on, rule
from lifecycle_by_hand import covered_failures, negotiated_length, rate_of
from pytest import approx
from random_cases import discounted_case, random_case
from scipy.optimize import brentq

from wearplan.data import CaseError, make_case, read_case
from wearplan.formulations.continuous.enclosures import variables
from wearplan.formulations.continuous.lifecycle.formula import cost_rate
from wearplan.formulations.registry import family_of
from wearplan.runners import compare, evaluate, solve, warranty
from wearplan.runners.presentation.registry import presenter_of

RHO = math.log(1.1)
# The intensity is 2 t, so a failure rate of 20 t in money.
PLAIN = {
    "problem": "lifecycle",
    "discount_rate": 0.1,
    "failures": {"law": "weibull", "scale": 1, "shape": 2},
    "warranty": {"length": 0},
    "repair": {"cost": 10, "cost_in_warranty": 0},
    "replacement": {"price": 90},
}
CONSTANT = {"failures": {"law": "weibull", "scale": 1, "shape": 1}}
TRUCK = read_case("lifecycle_discounted").model_dump(exclude_none=True)


def annuity(time):
    return (1 - 1.1**-time) / RHO


def plain_rate(life, price=90):
    return (price + 20 * (annuity(life) - life * 1.1**-life) / RHO) / annuity(life)


def plain_life(price=90):
    """Where one more moment of repairs costs as much as the rate."""
    return brentq(lambda life: 20 * life - plain_rate(life, price), 0.1, 30)


def by_hand(case, life, overhauls, improvement=None):
    return rate_of(case, [life / (overhauls + 1)] * (overhauls + 1), improvement)


def overhaul(improvement, cost):
    return {"overhaul": {"improvement": improvement, "cost": cost}}


@pytest.mark.parametrize("seed", range(8))
def test_as_the_rate_goes_to_0_the_result_is_the_undiscounted_one(seed):
    case = random_case("lifecycle", seed)
    base = solve(case)
    zero, slight = (solve(case | {"discount_rate": each / base.decisions["life"]}) for each in (0, 1e-11))
    assert (zero.objective, zero.decisions) == (base.objective, base.decisions)
    assert list(zero.schedule) == list(base.schedule)
    assert (slight.status, slight.objective) == ("optimal", approx(base.objective, rel=1e-9))


def test_without_overhauls_both_methods_find_the_closed_form():
    comparison = compare(PLAIN, runs=4000)
    assert comparison.agree
    for result in comparison.results:
        assert (result.status, result.objective) == ("optimal", approx(20 * plain_life(), rel=1e-9))
        assert result.decisions["life"] == approx(plain_life(), rel=1e-5)


def test_the_rate_is_the_steady_payment_that_equals_an_infinite_chain_of_lives():
    result = solve("lifecycle_discounted")
    chain = sum(result.schedule["present_cost"].sum() * 1.08 ** -(k * result.decisions["life"]) for k in range(100))
    assert result.objective / math.log(1.08) == approx(chain, rel=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_no_policy_found_by_hand_is_cheaper_and_the_best_costs_what_it_says(seed):
    case = discounted_case(seed)
    result = solve(case)
    life, overhauls, improvement = (result.decisions.get(name) for name in ("life", "overhauls", "improvement"))
    assert result.status == "optimal"
    assert by_hand(case, life, overhauls, improvement) == approx(result.objective, rel=1e-9)
    span = case["overhaul"]["improvement"]
    for rival in (span["low"], span["high"]) if improvement is not None else [span]:
        for count in {0, max(overhauls - 1, 0), overhauls, overhauls + 1}:
            least = least_on(lambda life: by_hand(case, life, count, rival), life / 3, life * 3, 10)
            assert least >= result.bound * (1 - 1e-10)
    if case["warranty"]["negotiate"] and 0 < result.decisions["warranty"] < life * (1 - 1e-6):
        length = negotiated_length(case, [life / (overhauls + 1)] * (overhauls + 1), improvement or span)
        assert result.decisions["warranty"] == approx(length, rel=1e-8)


@pytest.mark.parametrize("seed", [0, 7, 13, 16])
def test_the_model_proves_the_same_policy_and_the_simulation_bears_it_out(seed):
    comparison = compare(case := discounted_case(seed), runs=4000)
    search, model = comparison.results
    assert (comparison.agree, search.status, model.status) == (True, "optimal", "optimal")
    assert model.decisions == approx(search.decisions, rel=1e-3)
    given = (model.decisions.get(name) for name in ("life", "overhauls", "improvement"))
    assert by_hand(case, *given) == approx(search.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_formula_encloses_its_values_and_slopes(seed):
    case, rng = make_case(discounted_case(seed)), np.random.default_rng(seed)
    life = 2 * (case.warranty.length or solve(case).decisions["life"])
    low, high, labels = np.array([[life], [0.4]]), np.array([[1.02 * life], [0.42]]), (np.array([5]), np.array([2]))
    with np.errstate(all="ignore"):
        enclosure = cost_rate(case, *variables(low, high), *labels)[0]
    for axis in (0, 1) * 4:
        point, other = rng.uniform(low, high), rng.uniform(low, high)
        other[1 - axis] = point[1 - axis]
        here, there = (by_hand(case.model_dump(), each[0, 0], 4, each[1, 0]) for each in (point, other))
        step, slope = (other - point)[axis, 0], enclosure.slopes[axis]
        assert enclosure.value.low <= here <= enclosure.value.high
        assert slope.low - 1e-11 * abs(here / step) <= (there - here) / step <= slope.high + 1e-11 * abs(here / step)


def test_intervals_whose_discounted_failures_are_all_alike_are_no_trouble():
    # At intervals near 4.6, an overhaul's leftover wear and the discount cancel.
    case = PLAIN | overhaul(0.8, 30) | {"failures": {"law": "loglinear", "intercept": -1, "slope": 0.287}}
    comparison = compare(case | {"limits": {"min_overhauls": 2, "max_overhauls": 2}}, runs=1000)
    least = least_on(lambda life: by_hand(case, life, 2), 5, 40)
    assert [each.objective for each in comparison.results] == approx([least] * 2, rel=1e-7)


@pytest.mark.parametrize(
    ("change", "life", "overhauls", "rate"),
    [
        (overhaul(0, 1), plain_life(), 0, 20 * plain_life()),
        (overhaul(1, 100), plain_life(), 0, 20 * plain_life()),
        ({"limits": {"min_life": 9}}, 9, 0, plain_rate(9)),
        ({"limits": {"max_intensity": 4}}, 2, 0, plain_rate(2)),
        (CONSTANT | overhaul(0.5, 1) | {"warranty": {"length": 30}}, 30, 0, 90 / annuity(30)),
        (overhaul(1, 10) | {"limits": {"max_life": 4}}, 4, 3, plain_rate(1, 10) + 80 / annuity(4)),
        (
            overhaul(1, 10) | {"limits": {"max_overhauls": 7, "min_interval": 2}},
            16,
            7,
            plain_rate(2, 10) + 80 / annuity(16),
        ),
    ],
)
def test_edges_and_limits_with_answers_worked_by_hand(change, life, overhauls, rate):
    change = change | {"repair": {"cost": 11, "cost_in_warranty": 0}} if "warranty" in change else change
    result = solve(PLAIN | change)
    assert (result.status, result.decisions["overhauls"]) == ("optimal", overhauls)
    assert (result.decisions["life"], result.objective) == approx((life, rate), rel=1e-6)


@pytest.mark.parametrize(
    ("change", "reason", "infimum"),
    [
        (CONSTANT, "wear does not grow", 90 * RHO + 10),
        ({"repair": {"cost": 0}}, "failures cost nothing", 90 * RHO),
        (overhaul(1, 10), "perfect overhaul", 80 * RHO + 20 * plain_life(10)),
        (CONSTANT | overhaul(0.5, 5) | {"limits": {"max_interval": 5}}, "wear", 85 * RHO + 10 + 5 / annuity(5)),
        (overhaul(0.75, 0), "overhauls are free", 5 * plain_life(360)),
    ],
)
def test_it_is_unbounded_where_no_finite_policy_is_best(change, reason, infimum):
    result = solve(PLAIN | change)
    assert (result.status, reason in result.reason) == ("unbounded", True)
    assert result.details["infimum"] == approx(infimum, rel=1e-8)


def test_a_users_function_is_discounted_like_the_same_law():
    given = TRUCK | {"failures": {"law": "function", "function": lambda age: (age / 2) ** 2.5}}
    result = solve(given | {"limits": {"max_overhauls": 4}})
    assert (result.status, result.decisions["overhauls"]) == ("feasible", 3)
    assert result.objective == approx(least_on(lambda life: by_hand(TRUCK, life, 3), 10, 20), rel=1e-9)


@pytest.mark.parametrize("scale", [2, 0.02])
def test_the_simulation_discounts_few_failures_and_very_many(scale):
    case = TRUCK | {"failures": TRUCK["failures"] | {"scale": scale}}
    given = evaluate(case, {"life": 12, "overhauls": 2})
    simulation = family_of("lifecycle").simulate(given.case, given.decisions, np.random.default_rng(1), 4000)
    assert abs(simulation.mean - by_hand(case, 12, 2)) < simulation.allowance < 0.01 * given.objective


def test_a_user_constraint_gives_what_the_same_limit_gives():
    result = solve("lifecycle_discounted", extend=rule(lambda model: model.life >= 25))
    assert result.status == "optimal"
    assert result.objective == approx(min(by_hand(TRUCK, 25, count) for count in range(3, 10)), rel=1e-6)


def test_an_added_cost_that_favours_lives_beyond_all_bounds_is_not_called_optimal():
    def fee_for_replacing(model):
        model.cost += 300 / model.life

    result = solve((case := PLAIN | {"discount_rate": 0.6}), extend=fee_for_replacing, gap=0.1)
    assert by_hand(case, 200, 0) + 300 / 200 < result.objective
    assert (result.status, result.bound) == ("feasible", None)


def test_a_user_constraint_on_the_negotiated_warranty_holds_by_present_value():
    case = read_case("lifecycle", {"discount_rate": 0.0002, "limits.max_overhauls": 3, "limits.min_overhauls": 3})
    result = solve(case, extend=rule(lambda model: model.warranty >= 910))
    intervals = [result.decisions["interval"]] * 4
    assert (result.status, negotiated_length(case.model_dump(), intervals, 0.7)) == ("optimal", approx(910, rel=1e-6))


def test_a_warranty_is_worth_the_price_that_cancels_it_and_costs_the_vendor_a_present_sum():
    value = warranty("lifecycle_discounted", 5)
    longer = TRUCK | {"warranty": {"length": 5}}
    costlier = longer | {"replacement": {"price": 900 + value.worth}}
    least = min(least_on(lambda life: by_hand(costlier, life, count), 10, 22, 8) for count in (2, 3, 4))
    assert least == approx(value.current.objective, rel=1e-8)
    intervals = [value.offered.decisions["interval"]] * (value.offered.decisions["overhauls"] + 1)
    assert value.vendor_costs[1] == approx(10 * covered_failures(longer, intervals, 0.6))


def test_a_rate_at_which_the_end_of_a_life_counts_for_nothing_gets_a_warning():
    steep = read_case("lifecycle", {"discount_rate": 0.08, "discount_period": 1})
    assert "the cost hardly depends on when it ends" in solve(steep).warnings[0]
    assert solve("lifecycle_discounted").warnings == ()
    with pytest.raises(CaseError, match="discount_rate"):
        read_case("lifecycle", {"discount_rate": -0.1})


def test_the_report_evaluates_the_plan_that_ignores_discounting():
    case, blind = read_case("lifecycle_discounted"), solve(TRUCK | {"discount_rate": 0}).decisions
    baselines = {each.name: each.cost for each in presenter_of(case).baselines(case)}
    assert baselines["Plan with no discounting"] == approx(by_hand(TRUCK, blind["life"], blind["overhauls"]))
    result = solve(case)
    bars = presenter_of(case).charts["discounting"](case, result._solution).panels[0].series
    assert bars[0].y.sum() == approx(result.objective * (1 - 1.08 ** -result.decisions["life"]) / math.log(1.08))
