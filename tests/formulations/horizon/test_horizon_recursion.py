"""The DP's values and what is derived from them, for one machine and for batches."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from horizon_by_hand import SMALL, all_plans, follow_by_hand, small_cases
from hypothesis import assume, given
from pytest import approx

from wearplan.data import make_case, read_case
from wearplan.formulations import build_model
from wearplan.formulations.core.solver import Request
from wearplan.formulations.horizon.methods import network_of
from wearplan.formulations.horizon.problem import machines_of
from wearplan.formulations.network import optimal_plans as plans
from wearplan.formulations.network.network import Move
from wearplan.formulations.network.recursion import backward_recursion
from wearplan.runners import solve
from wearplan.runners.solvers import GuardedSolver


@pytest.mark.parametrize("rate", [0, 0.08])
def test_the_duals_of_the_flow_rows_are_the_dps_values_along_the_optimal_path(rate):
    case = read_case("horizon", {"discount_rate": rate})
    model, network, solver = build_model(case), network_of(case), GuardedSolver()
    duals = solver.solve(model, Request(solver), relax_first=True).relaxation.duals
    values = backward_recursion(network)
    path = [arc[:-1] for arc, flow in model.flow.items() if pyo.value(flow) == 1]
    assert len(path) == 12
    for node in path:
        period, _, age, _ = node
        value = plans.action_values(network, values, period)[:, age].min()
        assert duals[model.flow_balance[node]] == approx(value / (1 + rate) ** period, rel=1e-10)


def test_the_model_holds_only_reachable_states():
    model = build_model(make_case(SMALL))
    assert sorted((period, age) for period, _, age in model.nodes) == [(0, 2), (1, 1), (1, 3), (2, 1), (2, 2), (2, 4)]


def test_a_batch_gives_what_enumeration_gives_for_each_case(monkeypatch):
    monkeypatch.setattr(plans, "_VALUES_AT_ONCE", 1500)
    rng, count = np.random.default_rng(1), 80
    columns = {
        "discount_rate": rng.choice([0, 0.1], count),
        "initial_age": rng.integers(0, 6, count),
        "failures.beta": rng.uniform(1, 2.2, count),
        "warranty.length": rng.integers(0, 4, count),
        "overhaul.cost": rng.uniform(50, 400, count),
        "replacement.price": rng.uniform(300, 1500, count),
        "replacement.resale.decline": rng.uniform(0, 0.4, count),
        "replacement.pay_for_first": rng.random(count) < 0.5,
        "rules.max_age": rng.integers(2, 9, count),
        "rules.no_overhaul_in_last": rng.integers(0, 3, count),
    }
    costs, letters = plans.solve_batch(machines_of(read_case("horizon", {"periods": 5}), columns))
    assert 0 < np.isinf(costs).sum() < count / 2
    for index in range(count):
        own = read_case("horizon", {"periods": 5} | {key: values[index] for key, values in columns.items()})
        by_hand = all_plans(own.model_dump(exclude_none=True))
        assert costs[index] == approx(min(by_hand.values(), default=np.inf))
        if by_hand:
            assert letters[:, index].tobytes().decode() == min(by_hand, key=lambda plan: round(by_hand[plan], 7))


def test_a_batch_marks_the_cases_whose_lists_are_too_short():
    costs, _ = plans.solve_batch(machines_of(make_case(SMALL), {"initial_age": [2, 3], "rules.max_age": [9, 9]}))
    assert costs[0] == 100
    assert np.isnan(costs[1])


@given(small_cases())
def test_a_network_given_as_plain_tables_needs_no_slicing(case):
    costs = all_plans(case)
    assume(costs)
    network = network_of(make_case(case))
    choices = tuple(replace(choice, move=Move(choice.move.to)) for choice in network.actions)
    general = replace(network, actions=choices, ageing=Move(network.ageing.to))
    assert plans.best_paths(general, backward_recursion(general)).cost[0] == approx(min(costs.values()), abs=1e-9)
    assert all((one.after == other.after).all() for one, other in zip(network.walk(), general.walk(), strict=True))


@given(small_cases())
def test_the_schedule_says_what_each_other_action_would_cost(case):
    costs = all_plans(case)
    assume(costs)
    result = solve(case)
    plan, rows = result.decisions["plan"], result.to_dict()["schedule"]
    assert [row["capital"] for row in rows] == [*follow_by_hand(case, plan)[1], 0]
    for period, row in enumerate(rows[:-1]):
        for letter, verb in zip("KOR", ("keep", "overhaul", "replace"), strict=True):
            rivals = [cost for other, cost in costs.items() if other.startswith(plan[:period] + letter)]
            assert row[f"extra_if_{verb}"] == (approx(min(rivals) - costs[plan], abs=1e-8) if rivals else None)


def test_the_policy_is_the_first_step_of_the_case_that_starts_there():
    base = read_case("horizon", {"periods": 6, "initial_age": 2, "failures.beta": 1.5})
    policy = solve(base).table("policy").set_index("age")
    assert list(policy.index) == list(range(8))
    for period in range(6):
        for age in policy.index:
            costs = all_plans(base.model_dump(exclude_none=True) | {"periods": 6 - period, "initial_age": age})
            best = {plan[0] for plan, cost in costs.items() if cost < min(costs.values()) + 1e-7}
            assert policy.loc[age, str(period)] == "".join(sorted(best))


def test_the_policy_does_not_guess_where_the_lists_run_out():
    policy = solve(SMALL | {"rules": {}}).table("policy").set_index("age")
    assert list(policy["0"]) == ["K", "K", "R", "?", "?"]
    assert "?" not in list(policy["2"])
