from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from fault_list import FAULTS
from pytest import approx

from wearplan.data import read_case
from wearplan.formulations.evaluation import arcs, simulation
from wearplan.formulations.horizon import methods
from wearplan.formulations.network import costs, masks
from wearplan.formulations.network import costs as network_costs
from wearplan.runners import compare, solve
from wearplan.runners.solvers import GuardedSolver


def plant_in_dp(monkeypatch):
    real = methods.backward_recursion
    monkeypatch.setattr(
        methods, "backward_recursion", lambda network: real(replace(network, final_cost=network.final_cost * 1.001))
    )


def plant_in_milp(monkeypatch):
    """It loses its overhauls: the plan is evaluated correctly, and is not the best."""
    real = arcs.is_allowed
    monkeypatch.setattr(arcs, "is_allowed", lambda steps: real(steps) & (steps.codes != ord("O")))


def plant_in_simulation(monkeypatch):
    real = simulation._pay_for_failures
    monkeypatch.setattr(simulation, "_pay_for_failures", lambda *arguments: 1.02 * real(*arguments))


def plant_in_the_network(monkeypatch):
    real = network_costs.sale
    monkeypatch.setattr(network_costs, "sale", lambda *arguments: 1.0001 * real(*arguments))


@pytest.mark.parametrize(
    ("plant", "finding"),
    [
        (plant_in_dp, "dp claims"),
        (plant_in_milp, "milp proves at least 7756.48"),
        (plant_in_simulation, "the simulated mean"),
        (plant_in_the_network, "dp claims"),
    ],
)
def test_a_planted_error_is_caught(wearplan, monkeypatch, plant, finding):
    plant(monkeypatch)
    ran = wearplan("compare", "horizon")
    assert ran.status == 1
    assert finding.replace(" ", "") in ran.text.replace(",", "").replace(" ", "")
    assert wearplan("compare", "horizon", "--json").json["agree"] is False


def test_solve_withholds_an_answer_that_fails_its_check(wearplan, monkeypatch):
    plant_in_dp(monkeypatch)
    ran = wearplan("solve", "horizon")
    assert (ran.status, ran.out) == (1, "")
    assert "failed its check" in ran.err


def test_a_plan_that_breaks_a_limit_is_caught(wearplan, monkeypatch):
    monkeypatch.setattr(masks, "on_limits", lambda *arguments, limits: ())
    ran = wearplan("compare", "horizon", "--set", "limits.budget=1000")
    assert ran.status == 1
    assert "in period 5, limits.budget allows 1,000, and the plan uses 1,250" in ran.text


def test_an_error_in_the_model_is_caught_under_user_constraints_too(monkeypatch):
    plant_in_milp(monkeypatch)
    assert compare("horizon", extend=lambda model: model.action[5, "R"].fix(0)).agree is False


def test_a_method_that_refuses_the_size_is_skipped(wearplan):
    ran = wearplan("compare", "horizon", "--set", "periods=2000", "--runs", 100, "--json")
    assert (ran.status, ran.json["agree"]) == (0, None)
    assert [result["status"] for result in ran.json["results"]] == ["optimal", "no_solution"]
    assert ran.json["results"][1]["details"] == {"skipped": True}
    refused = wearplan("solve", "horizon", "--set", "periods=2000", "--method", "milp")
    assert refused.status == 2
    assert "150,000 arcs" in refused.err


def test_a_method_that_runs_out_of_time_confirms_nothing():
    assert compare(read_case("horizon", {"periods": 60}), time_limit=0).agree is None


@pytest.mark.parametrize(
    ("name", "content", "status", "words"),
    [
        ("own.toml", 'plan = "KKKKOKKRKKKK"\nobjective = 7725.37', 0, "are optimal"),
        ("own.toml", "objective = 7725", 0, "to within 0.5"),
        ("own.toml", "objective = 7725.00", 1, "nothing can cost less than 7725.37"),
        ("own.toml", "objective = 7725.58", 1, "above the best"),
        ("own.toml", "objective = 7725.58\ntolerance = 0.5", 0, "is the optimum"),
        ("own.json", '{"plan": "KKKKKRKKKOKK", "objective": 7725.58}', 1, "its decisions cost 7725.37"),
        ("own.txt", "k k k k k r k k k k k k\r\n", 1, "first goes wrong in period 9: at age 4, to keep costs 62.1"),
        ("own.txt", "KRKKKKKKKKKK", 1, "in period 1 the plan would replace at age 1, but warranty.length is 2"),
        ("own.csv", "Period;Action\n" + "".join(f"{n};{a}\n" for n, a in enumerate("KKKKKRKKKOKK")), 0, "are optimal"),
    ],
)
def test_a_reference_is_checked(wearplan, write, name, content, status, words):
    ran = wearplan("compare", "horizon", "--runs", 100, "--reference", write(name, content))
    assert ran.status == status
    assert words in ran.text


@pytest.mark.parametrize("content", ['plan = "KKR"', 'plann = "K"', "objective = nan", 'objective = "low"', "", "{"])
def test_a_bad_reference_is_bad_input(wearplan, write, content):
    ran = wearplan("compare", "horizon", "--reference", write("own.toml", content))
    assert (ran.status, ran.out) == (2, "")
    assert "own.toml" in ran.err


@pytest.mark.parametrize("name", ["saved.json", "saved.csv"])
def test_a_saved_result_is_a_reference(wearplan, name):
    wearplan("solve", "horizon", "--out", name)
    assert wearplan("compare", "horizon", "--reference", name).status == 0
    ran = wearplan("compare", "horizon", "--reference", name, "--set", "failures.beta=1.35", "--json")
    assert (ran.status, ran.json["reference"]["first_wrong_period"]) == (1, 3)


def test_a_profit_with_the_wrong_sign_is_recognised():
    profit = -solve("textbook").objective
    assert profit == approx(164_800)
    assert "but for its sign" in compare("textbook", reference={"objective": profit}).reference.explanation


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_each_fault_of_the_benchmark_still_fits_the_source(fault):
    assert (Path(__file__).parents[2] / fault.file).read_text("utf-8").count(fault.old) == 1


@pytest.mark.parametrize(
    ("module", "name", "faulty"),
    [
        (masks, "on_sale", lambda real: lambda group: [("a fault", np.ones((1, 1, 1), dtype=bool))]),
        (costs, "overhaul", lambda real: lambda group, name: 10 * real(group, name)),
    ],
)
def test_a_network_that_hides_the_best_plan_is_caught(monkeypatch, module, name, faulty):
    monkeypatch.setattr(module, name, faulty(getattr(module, name)))
    compared = compare("horizon", runs=100)
    assert compared.agree is False and "dp proves at least" in compared.disagreements[0]


def test_one_answer_and_a_bound_is_no_agreement(wearplan, monkeypatch):
    real = GuardedSolver.solve

    def loses_the_solution(*arguments, **options):
        return replace(real(*arguments, **options), status="no_solution", objective=None, reason="it was rejected")

    monkeypatch.setattr(GuardedSolver, "solve", loses_the_solution)
    assert wearplan("compare", "condition", "--json").json["agree"] is None


def test_a_given_plan_that_beats_the_one_found_is_the_best_known(wearplan, monkeypatch):
    real = GuardedSolver.solve

    def stops_within_the_gap(solver, model, request, **options):
        model.no_overhaul = pyo.Constraint(expr=sum(model.action[period, "O"] for period in model.periods) == 0)
        return replace(real(solver, model, request, **options), bound=7700.0)

    monkeypatch.setattr(GuardedSolver, "solve", stops_within_the_gap)
    ran = wearplan("evaluate", "horizon", "--plan", "KKKKKRKKKOKK", "--solver", "highs", "--gap", "0.05")
    assert "Yours is the best known" in ran.out
    assert "Best:" not in ran.out


def test_slow_discounting_is_simulated_in_short_runs(wearplan, write):
    # Each period has a chance of 0.1 to end in a replacement for 10, so the cost is 1 / 0.0001.
    text = """problem = "horizon"
periods = "infinite"
discount_rate = 0.0001
replacement.price = 10
condition = { grades = ["good", "worn"], operating_cost = [0, 5], keep.transitions = [[0.9, 0.1], [0, 1]] }
"""
    compared = wearplan("compare", write("slow.toml", text), "--json").json
    assert compared["agree"] is True
    assert compared["results"][0]["objective"] == approx(10_000)
    assert compared["simulation"]["mean"] == approx(10_000, rel=0.01)
    assert compared["simulation"]["percentile_5"] is None
