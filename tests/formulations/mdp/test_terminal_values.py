"""The stationary end values of a batch, against a closed form and against value iteration written out by hand."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from wearplan.data import CaseError, make_case
from wearplan.formulations.equipment.state import MachineState
from wearplan.formulations.horizon.problem import machines_of
from wearplan.formulations.mdp import terminal_values
from wearplan.formulations.mdp.chains import MarkovChain
from wearplan.formulations.mdp.paths import DeterministicChains
from wearplan.formulations.network.optimal_plans import solve_batch
from wearplan.runners import compare, evaluate, solve

PUMP = {
    "problem": "horizon",
    "periods": 3,
    "end_value": "stationary",
    "failures": {"law": "power", "alpha": 1.0, "beta": 2.0},
    "repair.cost": 10,
    "replacement.price": 100,
}
# After two overhauls it reaches its last calendar age before it is old enough to be sold.
STRANDED = PUMP | {
    "discount_rate": 0.1,
    "overhaul": {"cost": 5, "age_reduction": 2},
    "rules": {"max_calendar_age": 7, "min_age": 4},
}


def repairs(age, beta=2.0):
    return 10 * ((age + 1) ** beta - age**beta)


@pytest.mark.parametrize("rate", [0, 0.03])
def test_a_machine_is_worth_what_its_remaining_periods_save_against_the_annual_cost(rate, monkeypatch):
    monkeypatch.setattr(terminal_values, "_CELLS_AT_ONCE", 200)
    rng, factors = np.random.default_rng(0), (1 + rate) ** -np.arange(400.0)
    prices, betas, ages = rng.uniform(50, 5000, 40), rng.uniform(1.5, 3, 40), rng.integers(0, 12, 40)
    betas[:3], prices[-1], betas[-1], ages[-1] = 1, prices[-2], betas[-2], ages[-2]
    columns = {"replacement.price": prices, "failures.beta": betas, "initial_age": ages}
    machines = machines_of(make_case(PUMP | {"discount_rate": rate}), columns)
    found = machines.terminal_values.at(MachineState(0, ages + 3, 0, 0))
    # A machine that does not wear is as good as new.
    assert found[:3] == approx(prices[:3])
    for price, beta, age, worth in list(zip(prices, betas, ages + 3, found, strict=True))[3:]:
        costs = repairs(np.arange(400), beta)
        annual = ((price + np.cumsum(factors * costs)) / np.cumsum(factors)).min()
        assert worth == approx(np.maximum(annual - costs[age:], 0) @ factors[: 400 - age], rel=1e-9, abs=1e-8)


def by_value_iteration(periods, price, overhaul, start, min_age, max_age, max_calendar_age):
    """The least cost of a plan for STRANDED's kind of machine, less that of all later machines."""

    def steps(age, calendar_age):
        options = [(0, age, calendar_age)]
        options += [(overhaul, age - 2, calendar_age)] * (age >= 2) + [(price, 0, 0)] * (age >= min_age)
        return [
            (paid + repairs(own), (own + 1, min(real + 1, 12)))
            for paid, own, real in options
            if own < max_age and real < max_calendar_age
        ]

    options = {state: steps(*state) for state in itertools.product(range(13), repeat=2) if state[0] <= state[1]}
    values = dict.fromkeys(options, 0.0)
    for _ in range(130):
        values = {
            state: min((cost + values[after] / 1.25 for cost, after in own), default=math.inf)
            for state, own in options.items()
        }
    return values[start, start] - (price + repairs(0) + values[1, 1] / 1.25) / 1.25**periods


@pytest.mark.parametrize("limits_calendar", [True, False])
def test_each_machine_of_a_batch_has_its_own_overhauls_and_rules_after_the_plan(limits_calendar):
    rng, size = np.random.default_rng(2), 12
    columns = {
        "replacement.price": rng.uniform(30, 200, size),
        "overhaul.cost": rng.uniform(1, 80, size),
        "initial_age": rng.integers(0, 4, size),
        "rules.min_age": rng.integers(1, 5, size),
        "rules.max_age": rng.integers(4, 9, size),
        "rules.max_calendar_age": rng.integers(5, 11, size) if limits_calendar else np.full(size, 99),
    }
    keys = {
        "periods": 4,
        "discount_rate": 0.25,
        "rules": {"max_age": 5, "max_calendar_age": limits_calendar and 5},
    }
    machines = machines_of(make_case(STRANDED | keys), dict(list(columns.items())[: 5 + limits_calendar]))
    assert machines.terminal_values.has_infeasible_states == limits_calendar
    expected = [by_value_iteration(4, *own) for own in zip(*(each.tolist() for each in columns.values()), strict=True)]
    assert solve_batch(machines)[0] == approx(expected, rel=1e-9)


GRADES = {"condition": {"grades": ["good", "poor"], "keep": {"transitions": [[0.8, 0.2], [0, 1]]}}}


@pytest.mark.parametrize("keys", [{}, GRADES | {"condition.operating_cost": [0, 25]}], ids=["plan", "policy"])
@pytest.mark.parametrize("periods", [3, 5, 6])
def test_a_plan_does_not_end_where_the_rules_cannot_be_kept_afterwards(keys, periods):
    case = make_case(STRANDED | keys | {"periods": periods})
    endless, compared = solve(STRANDED | keys | {"periods": "infinite", "end_value": "sale"}), compare(case, runs=200)
    later_machines = endless.decisions["equivalent_annual_cost"] / 0.1 / 1.1**periods
    assert (compared.agree, compared.best.objective + later_machines) == (True, approx(endless.objective))
    if periods == 5:
        stranded = evaluate(case, {"plan": "KKOKO"})
        assert (stranded.status, "keep the rules after the last period" in stranded.reason) == ("infeasible", True)


def test_where_every_plan_is_stranded_the_case_is_infeasible():
    result = solve(STRANDED | {"periods": 1, "initial_age": 1, "initial_calendar_age": 5})
    assert (result.status, "ruled out by end_value" in result.reason) == ("infeasible", True)


def test_a_machine_that_can_never_be_sold_is_worth_what_it_saves_against_a_new_one():
    keys = {"periods": 2, "rules": {"min_age": 9, "max_age": 2, "max_calendar_age": False}}
    # At age 2 it is a new machine for the cost of an overhaul.
    assert solve(STRANDED | keys).objective == approx(10 + 30 / 1.1 - (100 - 5) / 1.1**2)


@pytest.mark.parametrize(
    ("keys", "betas", "message"),
    [
        ({}, [2, 0.9], "rules.max_age: missing: with no end, failures that do not rise"),
        ({"discount_rate": 1e-6, "end_value": "sale"}, [2, 3], "discount_rate: with end_value .* 0.0001 at least"),
        ({"models.old.last_period": 1, "end_value": "sale"}, [2, 3], "end_value: no machine can be bought"),
        ({}, [2, 1.0001], "rules.max_age: missing: it may pay to run a machine past age 4,096"),
        ({"rules": {"min_age": 6, "max_age": 5}, "end_value": "sale"}, [2, 3], "end_value: no machine can be bought"),
    ],
)
def test_one_machine_with_no_end_value_is_enough_to_refuse_a_batch(keys, betas, message):
    case = make_case(PUMP | keys).model_copy(update={"end_value": "stationary"})
    with pytest.raises(CaseError, match=message):
        machines_of(case, {"failures.beta": np.array(betas)})


def test_sums_along_paths_are_those_of_the_same_markov_chain():
    rng = np.random.default_rng(3)
    successors, costs, discounts = rng.integers(0, 9, (9, 30)), rng.normal(size=(9, 30)), rng.uniform(0, 0.9999, 30)
    successors[:, 0] = np.roll(np.arange(9), 1)
    paths = DeterministicChains(successors)
    (gain, bias), present = paths.gain_and_bias(costs), paths.present_cost(costs, discounts)
    leading = paths.leading_to(costs > 1)
    for at in range(30):
        chances = np.eye(9)[successors[:, at]]
        assert np.array([gain[:, at], bias[:, at]]) == approx(
            np.array(MarkovChain(sparse.csr_array(chances)).gain_and_bias(costs[:, at]))
        )
        assert present[:, at] == approx(np.linalg.solve(np.eye(9) - discounts[at] * chances, costs[:, at]))
        assert (leading[:, at] == (np.linalg.matrix_power(np.eye(9) + chances, 9) @ (costs[:, at] > 1) > 0)).all()


FEATURES = {
    "overhauls": {"overhaul": {"cost": 60, "age_reduction": 2}},
    "inflation": {"inflation": 0.04},
    "macrs": {"tax": {"rate": 0.3, "depreciation": "macrs", "life": 5}},
    "meters": {"usage": {"nominal": 1000}},
}


@pytest.mark.parametrize(
    "names", [names for size in range(5) for names in itertools.combinations(FEATURES, size)], ids="+".join
)
@pytest.mark.parametrize("rules", [{"max_age": 9, "min_calendar_age": 2}, {"max_calendar_age": 12}, {}], ids=str)
def test_a_short_plan_with_the_end_value_starts_and_costs_as_a_long_one(names, rules):
    if not rules and "meters" in names and {"overhauls", "macrs"} & set(names):
        rules = {"max_meter": 9000}
    rng, size = np.random.default_rng(5), 6
    keys = PUMP | {"discount_rate": 0.3, "rules": rules, "running_costs_at": "middle", "replacement.resale_by": "age"}
    keys["replacement.resale"] = {"first_year": 0.6, "decline": 0.2}
    for name in names:
        keys |= FEATURES[name]
    twins = {"replacement.price": rng.uniform(100, 600, size), "failures.beta": rng.uniform(1.8, 2.6, size)}
    in_place = {"initial_age": rng.integers(0, 6, size)}
    if "meters" in names:
        twins["usage.per_period"], in_place["usage.meter"] = rng.uniform(700, 1600, size), rng.uniform(0, 6000, size)
    long = keys | {"periods": 100, "end_value": "sale"}
    costs, plans = solve_batch(machines_of(make_case(keys), twins | in_place))
    long_costs, long_plans = solve_batch(machines_of(make_case(long), twins | in_place))
    later_machines = solve_batch(machines_of(make_case(long | {"replacement.pay_for_first": True}), twins))[0]
    discount = (1 + keys.get("inflation", 0)) / 1.3
    assert costs + discount**3 * later_machines == approx(long_costs, rel=1e-8)
    assert np.isfinite(costs).all()
    assert plans.tolist() == long_plans[:3].tolist()
