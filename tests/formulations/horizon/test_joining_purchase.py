"""A machine that is bought when it joins a fleet: its price is a cost, and capital of that period."""

import numpy as np
import pytest
from choices_by_hand import as_typed, free_plans, rich_cases
from fleet_by_hand import fleet_case
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from wearplan.data import make_case
from wearplan.formulations.equipment.limits import Resource
from wearplan.formulations.evaluation.plans import evaluate_plans
from wearplan.formulations.evaluation.simulation import simulate_plans
from wearplan.formulations.horizon.problem import machines_of
from wearplan.formulations.network.builder import build_network
from wearplan.formulations.network.optimal_plans import solve_batch
from wearplan.formulations.network.resources import use_by_action
from wearplan.runners import compare

CASE = {
    "problem": "horizon",
    "periods": 4,
    "replacement": {
        "price": [100, 110, 200, 210],
        "resale": {"first_year": 0.5, "decline": 0.2, "of": "price_paid"},
        "pay_for_first": True,
    },
    "by_age": {"operating_cost": [40, 40, 40, 40]},
    "running_costs": {"improvement": 0.5},
    "tax": {"rate": 0.5, "depreciation": "straight_line", "life": 4, "initial_cost": 7},
}


def joining():
    return machines_of(make_case(CASE), served=range(2, 4), is_bought_on_joining=True)


def test_it_is_bought_once_at_the_price_and_with_the_running_costs_of_its_own_period():
    # Untaxed: 200 to buy, 10 a period to run, and 80 from the sale. With no discounting, tax halves the sum.
    machines, expected = joining(), (200 + 2 * 10 - 80) / 2
    costs, plans = solve_batch(machines)
    evaluation = evaluate_plans(machines, plans)
    assert plans.tobytes() == b"KK"
    assert evaluation.capital[:, 0].tolist() == [200, 0, 0]
    simulated = simulate_plans(machines, plans, np.random.default_rng(0), 1)[0]
    assert [costs[0], evaluation.present_cost.sum(), simulated[0]] == approx([expected] * 3)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (Resource(("O", "R"), "capital"), 200),
        (Resource(of="capital"), 200),
        (Resource(("K", "O"), "capital"), 0),
        (Resource(("R",)), 0),
        (Resource(("current",)), 1),
    ],
)
def test_it_counts_against_limits_on_purchases_but_is_no_replacement(measure, expected):
    machines = joining()
    network = build_network(machines)
    on_keeping = use_by_action(measure, network, network.actions[0])
    assert evaluate_plans(machines, solve_batch(machines)[1]).use(measure)[:, 0].tolist() == [expected, 0]
    assert ([0, 0] if on_keeping is None else on_keeping[:, 0, 0].tolist()) == [expected, 0]


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
@settings(max_examples=12)
@given(rich_cases(3, steady=True, most_models=1), st.sampled_from([0, 0.1]), st.integers(20, 160))
def test_in_a_fleet_it_costs_what_a_new_machine_does_in_the_money_of_that_time(tmp_path_factory, case, rate, budget):
    case = {key: value for key, value in case.items() if not key.startswith("initial_")} | {"inflation": rate}
    case.get("tax", {}).pop("initial_cost", None)
    case["replacement"]["pay_for_first"], level = True, (1 + rate) ** 2
    costs = [
        cost * level / (1 + case.get("discount_rate", 0)) ** 2
        for cost, steps in free_plans(case).values()
        if level * max(case["replacement"]["price"], *(step.capital for step in steps)) <= budget + 1e-9
    ]
    shared = as_typed(case) | {"periods": case["periods"] + 2, "limits": {"budget": budget}}
    rows = [{"id": "new", "initial_age": 0, "first_period": 2}]
    compared = compare(fleet_case(tmp_path_factory.mktemp("fleet"), shared, rows), runs=200)
    assert compared.disagreements == []
    assert [each.objective for each in compared.results] == [approx(min(costs), abs=1e-9) if costs else None] * 2
