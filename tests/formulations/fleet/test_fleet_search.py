"""What the search adds to column generation: starts, neighbourhoods, branching, and plans for narrow bands."""

from dataclasses import replace

import numpy as np
import pytest
from fleet_cases import write_fleet
from pytest import approx

from wearplan.data import read_case
from wearplan.formulations.fleet.algorithms import anytime, decomposition, heuristic
from wearplan.formulations.fleet.baselines import fleet_baselines
from wearplan.runners import compare, evaluate, solve, sweep, verify
from wearplan.runners.solvers import array_milp

MODELS = {
    "initial_model": "old",
    "models.old": {"quantities": {"co2": 3}},
    "models.clean": {"quantities": {"co2": 1}, "running_costs": {"usage": 1.3}},
    "constraints": [{"quantity": "co2", "at_most": [15, 15, 13, 11]}],
}


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(heuristic, "_PATIENCE", 2e6)


@pytest.fixture
def no_tabu_search(monkeypatch):
    monkeypatch.setattr(decomposition, "search_plans", lambda *arguments: None)


@pytest.fixture
def no_default_branching(monkeypatch):
    for name in ("_QUICK_TRY", "_DEFAULT_TRY"):
        monkeypatch.setattr(anytime, name, replace(getattr(anytime, name), arcs=0))


@pytest.fixture
def no_last_stage(monkeypatch):
    monkeypatch.setattr(anytime, "improve", lambda *arguments: False)


@pytest.mark.parametrize("change", [{}, {"limits.carry_over": True, "inflation": 0.03}, MODELS])
def test_branching_from_a_poor_plan_proves_the_pyomo_models_optimum(tmp_path, no_tabu_search, change):
    case = read_case(write_fleet(tmp_path, 5, periods=4), change)
    by_duals, model = compare(case, runs=100).results
    result = solve(case)
    assert (result.method, result.status, model.status) == ("decomposition", "optimal", "optimal")
    assert result.objective == approx(model.objective, rel=1e-6)
    found = verify(case, result)
    assert (found.faults, found.bound_rests_on, found.verified_bound) == ([], "highs", approx(by_duals.bound))


@pytest.mark.parametrize("change", [{}, MODELS, {"limits.carry_over": True}])
@pytest.mark.parametrize("seed", range(2))
def test_branching_beside_the_neighbourhood_search_proves_the_pyomo_models_optimum(
    tmp_path, no_tabu_search, no_default_branching, monkeypatch, change, seed
):
    monkeypatch.setattr(anytime, "_DEFAULT_WORK", 0)
    monkeypatch.setattr(array_milp, "_SECONDS_BETWEEN_LOOKS", 0)
    case = read_case(write_fleet(tmp_path, 5, seed, periods=4), change)
    _, model = compare(case, runs=100).results
    result = solve(case, time_limit=100)
    assert (result.method, result.status, model.status) == ("decomposition", "optimal", "optimal")
    assert result.objective == approx(model.objective, rel=1e-6)


def test_a_gap_that_is_asked_for_is_met_where_the_default_effort_leaves_more(
    tmp_path, no_tabu_search, no_default_branching, monkeypatch
):
    monkeypatch.setattr(anytime, "_DEFAULT_WORK", 1)
    case, shown = read_case(write_fleet(tmp_path, 7, periods=6)), []
    brief, asked = solve(case), solve(case, gap=1e-4, progress=shown.append)
    assert (brief.status, asked.status, asked.gap <= 1e-4) == ("feasible", "optimal", True)
    assert float(brief.reason.split()[-1].replace(",", "")) == approx(brief.objective - brief.bound, abs=0.01)
    assert brief.bound < asked.bound <= asked.objective <= brief.objective
    assert any(message.startswith("neighbourhood search: bound ") and ", gap " in message for message in shown)


def test_neighbourhoods_improve_a_plan_and_do_so_alike_each_time(
    tmp_path, no_tabu_search, no_default_branching, monkeypatch
):
    monkeypatch.setattr(anytime, "_DEFAULT_WORK", 1_000)
    case = read_case(write_fleet(tmp_path, 12, periods=5))
    result = solve(case)
    assert result.objective < 0.97 * min(each.cost for each in fleet_baselines(case) if each.cost is not None)
    assert solve(case).decisions == result.decisions


def test_ctrl_c_in_the_neighbourhood_search_keeps_the_plan(tmp_path, no_default_branching):
    def interrupt(message):
        if message.startswith("neighbourhood search"):
            raise KeyboardInterrupt

    result = solve(read_case(write_fleet(tmp_path, 8, periods=6)), gap=0, progress=interrupt)
    assert (result.status, result.reason) == ("feasible", "it was interrupted")


@pytest.mark.parametrize("gap", [None, 0.9])
def test_a_search_that_finds_nothing_returns_the_best_baseline(tmp_path, no_tabu_search, no_last_stage, gap):
    case = read_case(write_fleet(tmp_path, 12, periods=8))
    costs = [each.cost for each in fleet_baselines(case) if each.cost is not None]
    assert solve(case, gap=gap).objective == approx(min(costs))


def test_the_best_plan_is_no_costlier_than_the_one_that_is_evaluated(tmp_path, monkeypatch, no_last_stage):
    case = read_case(write_fleet(tmp_path, 12, periods=8))
    good = solve(case)
    monkeypatch.setattr(decomposition, "search_plans", lambda *arguments: None)
    assert solve(case).objective > good.objective
    assert evaluate(case, good.decisions).optimum.objective == approx(good.objective)


def test_a_sweep_of_a_growing_budget_never_shows_a_rising_cost(tmp_path, no_last_stage, monkeypatch):
    def fails_at_some_budgets(fleet, *arguments):
        if fleet.rows.rhs.max() not in (3020, 3040, 3100):
            heuristic.search_plans(fleet, *arguments)

    monkeypatch.setattr(decomposition, "search_plans", fails_at_some_budgets)
    path, budgets = write_fleet(tmp_path, 10, periods=8), [3040, 3000, 3080, 3020, 3100, 3060]
    alone = np.array([solve(read_case(path, {"limits.budget": each})).objective for each in sorted(budgets)])
    assert (np.diff(alone) > 0).any()
    table = sweep(path, {"limits.budget": budgets}).sort_values("limits.budget")
    assert (np.diff(table["objective"]) <= 0).all()
    assert (table["objective"] <= alone).all()
    assert set(table["reason"][table["objective"] < alone]) == {"it is the plan of a neighbouring point"}


def test_a_sweep_passes_no_plan_to_a_point_that_it_does_not_fit(tmp_path, no_last_stage):
    path = write_fleet(tmp_path, 6, periods=5)
    table = sweep(path, {"periods": [4, 5], "limits.budget": [0, 3000]})
    alone = [solve(read_case(path, {"periods": each, "limits.budget": 0})).objective for each in (4, 5)]
    assert list(table["objective"][::2]) == approx(alone)


@pytest.mark.parametrize("width", [0, 0.01])
def test_spending_that_is_fixed_to_that_of_a_known_plan_is_met(tmp_path, no_last_stage, width):
    path = write_fleet(tmp_path, 10, periods=10)
    spent = solve(read_case(path)).schedule["budget_use"][:10].to_numpy()
    band = {"at_least": (spent * (1 - width)).tolist(), "at_most": (spent * (1 + width)).tolist()}
    case = read_case(path, {"constraints": [{"actions": ["O", "R"], "weight": "capital", **band}]})
    result = solve(case, method="decomposition")
    assert result.schedule["budget_use"][:10].to_numpy() == approx(spent, rel=width + 1e-9)
