"""`verify` accepts what `solve` claims, and rejects a changed plan, cost, bound or limit."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from choices_by_hand import as_typed, free_plans, rich_cases
from fleet_by_hand import fleet_case
from hypothesis import given, settings
from pytest import approx

from wearplan.data import CaseError, read_case
from wearplan.formulations import build_model
from wearplan.formulations.fleet import methods
from wearplan.formulations.fleet.algorithms import anytime
from wearplan.formulations.network import costs
from wearplan.runners import compare, solve, verify

SHARED = {
    "periods": 6,
    "discount_rate": 0.07,
    "inflation": 0.02,
    "failures": {"law": "power", "alpha": 1, "beta": 1.9},
    "repair": {"cost": 20},
    "overhaul": {"cost": 45, "age_reduction": 2},
    "replacement": {"price": 150},
}
ROWS = [{"id": f"m{at}", "initial_age": 1 + at % 6, "repair.cost": 15 + at, "count": 1 + at % 2} for at in range(9)]
LIMITS = {
    "budget": {"limits": {"budget": 400}},
    "carried over": {"limits": {"budget": 300, "carry_over": True}},
    "in all": {"constraints": [{"actions": ["R"], "per": "horizon", "at_most": 7}]},
    "from below": {"constraints": [{"actions": ["O"], "at_least": [0, 5, 0, 0, 6, 0]}]},
}


def lp_bound_of(model):
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(model.objective)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    case = fleet_case(tmp_path_factory.mktemp("fleet"), SHARED | LIMITS["budget"], ROWS)
    with pytest.MonkeyPatch.context() as patch:
        # With no branching a gap is left, and the duals prove the whole bound.
        patch.setattr(anytime, "branch_and_bound", lambda *arguments: None)
        patch.setattr(anytime, "_DEFAULT_WORK", 0)
        return case, solve(case, method="decomposition").to_dict()


@settings(max_examples=30)
@given(rich_cases(3))
def test_one_machines_verified_bound_is_the_cheapest_of_all_plans(case):
    if plans := free_plans(case):
        found = verify(as_typed(case), solve(as_typed(case)))
        least = approx(min(cost for cost, _ in plans.values()), abs=1e-9)
        assert (found.faults, found.objective, found.verified_bound, found.bound_rests_on) == ([], least, least, None)


@pytest.mark.parametrize("limits", LIMITS)
def test_a_fleets_verified_bound_is_that_of_the_lp_relaxation(limits, tmp_path):
    case = fleet_case(tmp_path, SHARED | LIMITS[limits], ROWS)
    found = verify(case, solve(case, method="decomposition"))
    assert (found.faults, found.verified_bound) == ([], approx(lp_bound_of(build_model(case)), rel=1e-6))


def test_a_bound_from_branching_is_said_to_rest_on_the_solver():
    cap = {"actions": ["O", "R"], "weight": "capital", "per": "horizon", "at_most": 600}
    case = read_case("horizon", {"constraints": [cap]})
    found = verify(case, solve(case))
    assert (found.holds, found.bound_rests_on) == (True, "highs")
    assert found.verified_bound < found.bound == approx(7853.60, abs=0.005)


def keep_throughout(result):
    result["decisions"]["assets"] = [each | {"plan": "K" * 6} for each in result["decisions"]["assets"]]


def raise_bound(result):
    result |= {"bound": result["objective"], "gap": 0.0}


def raise_both_bounds(result):
    raise_bound(result)
    result["certificate"]["dual_bound"] = result["bound"]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (keep_throughout, "the objective is"),
        (lambda result: [each.update(plan="R" * 6) for each in result["decisions"]["assets"]], "limits.budget allows"),
        (lambda result: result.update(objective=result["objective"] - 0.01), "the objective is"),
        (raise_bound, "nothing in its certificate proves its bound"),
        (raise_both_bounds, "the duals prove a bound of only"),
        (lambda result: result.update(gap=0.0), "its gap of 0"),
        (lambda result: result.update(status="optimal"), "it is called optimal"),
        (lambda result: result["certificate"]["limits"][0].update(duals=[0] * 6), "the duals prove a bound of only"),
        (lambda result: result["certificate"]["limits"][0].update(duals=[-1] * 6), "the duals prove a bound of only"),
        (lambda result: result["tables"]["limits"][0].update(use=1.0), "the column use"),
        (lambda result: result["tables"]["limits"][0].update(at_most=900.0), "the column at_most"),
        (lambda result: result.pop("certificate"), "nothing in its certificate proves its bound"),
    ],
)
def test_a_changed_result_is_rejected(solved, change, fault):
    case, result = solved[0], copy.deepcopy(solved[1])
    assert verify(case, result).holds
    change(result)
    found = verify(case, result)
    assert not found.holds and fault in found.faults[0]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"limits": {"budget": 200}}, "limits.budget allows 200"),
        ({"limits": {"budget": 500}}, "other limits"),
        ({"overhaul": {"cost": 44, "age_reduction": 2}}, "the objective is"),
    ],
)
def test_the_result_of_another_case_is_rejected(solved, change, fault, tmp_path):
    assert fault in verify(fleet_case(tmp_path, SHARED | LIMITS["budget"] | change, ROWS), solved[1]).faults[0]


def test_a_price_that_the_plan_does_not_pay_still_voids_the_solvers_proof():
    result = solve(read_case("horizon", {"overhaul.cost": 5000}), method="milp")
    assert "O" not in result.decisions["plan"]
    assert "prove a bound of only" in verify(read_case("horizon", {"overhaul.cost": 100}), result).faults[0]


def overtime(model):
    model.overtime = pyo.Var(model.periods, domain=pyo.NonNegativeReals)
    visits = {at: sum(1 - asset.action[at, "K"] for asset in model.asset.values()) for at in model.periods}
    model.shop = pyo.Constraint(model.periods, rule={at: visits[at] <= model.overtime[at] - 3 for at in model.periods})
    model.cost += 7 + 12 * sum(model.overtime.values())


def test_a_fleets_user_constraints_and_variables_are_checked_and_priced(solved):
    case, model = solved[0], build_model(solved[0])
    overtime(model)
    result = solve(case, method="decomposition", extend=overtime).to_dict()
    found = verify(case, result, extend=overtime)
    assert (found.faults, found.verified_bound) == ([], approx(lp_bound_of(model), rel=1e-6))
    assert max(result["variables"].values()) > 0
    result["variables"] = dict.fromkeys(result["variables"], 0.0)
    assert "the user constraint shop" in verify(case, result, extend=overtime).faults[0]
    with pytest.raises(CaseError, match="was solved with extend"):
        verify(case, result)


def test_one_machines_user_constraints_are_checked():
    def at_most(visits):
        def extend(model):
            model.rule = pyo.Constraint(expr=sum(1 - model.action[at, "K"] for at in model.periods) <= visits)

        return extend

    result = solve("horizon", extend=at_most(1))
    found = verify("horizon", result, extend=at_most(1))
    assert (found.holds, found.verified_bound, found.bound_rests_on) == (True, approx(7725.37, abs=0.005), "highs")
    assert "the constraint rule" in verify("horizon", result, extend=at_most(0)).faults[0]


def test_compare_verifies_a_fleet_that_is_too_large_for_the_milp(solved, monkeypatch):
    monkeypatch.setattr(methods, "MOST_ARCS", 10)
    assert compare(solved[0], runs=200).agree is True
    # The network hides every overhaul, so the plan is costed right and its bound is false.
    monkeypatch.setattr(costs, "overhaul", lambda group, name: np.full((1, 1, 1), 1e4))
    assert "the duals prove a bound of only" in compare(solved[0], runs=200).disagreements[0]


def test_the_command_exits_with_the_verdict_and_names_a_file_that_is_no_result(wearplan, write):
    wearplan("solve", "horizon", "--out", "plan.json")
    assert wearplan("verify", "horizon", "plan.json").status == 0
    assert wearplan("verify", "horizon", "plan.json", "--set", "repair.cost=1", "--json").json["holds"] is False
    saved = json.loads(Path("plan.json").read_text("utf-8"))
    for text, cause in (("{", "Invalid JSON"), (json.dumps(saved | {"objective": "x"}), "objective")):
        ran = wearplan("verify", "horizon", write("bad.json", text))
        assert ran.status == 2 and "bad.json" in ran.err and cause in ran.err


def test_it_loads_no_solver_and_none_of_the_search(wearplan):
    wearplan("solve", "fleet", "--gap", "0.2", "--out", "plan.json")
    command = [sys.executable, "-X", "importtime", "-m", "wearplan.runners", "verify", "fleet", "plan.json"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "fleet.certificate" in loaded
    assert [name for name in ("pyomo", "highspy", "fleet.algorithms") if name in loaded] == []
