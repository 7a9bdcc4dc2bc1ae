"""The occupation-measure LP: a plain Pyomo model, which takes nothing from the other methods."""

import pickle
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pytest import approx

from wearplan.data import read_case
from wearplan.formulations import build_model
from wearplan.formulations.horizon.policies import methods
from wearplan.formulations.mdp import policy_iteration
from wearplan.runners import solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

INFINITE = {"periods": "infinite"}
OBJECTIVES = [{}, INFINITE, INFINITE | {"discount_rate": 0}]


@pytest.mark.parametrize("keys", OBJECTIVES, ids=str)
def test_a_copy_of_the_model_has_the_optimum_without_wearplans_solver(keys):
    case = read_case("condition", keys | {"limits.expected_budget": 1e6})
    model = build_model(case)
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        pyo.SolverFactory("highs").solve(copy)
        assert pyo.value(copy.cost) == approx(solve(read_case("condition", keys)).objective, rel=1e-7)
    components = model.component_objects((pyo.Var, pyo.Expression, pyo.Constraint, pyo.Set))
    assert {each.name for each in components if not each.doc} <= {"cost", "own_cost"}


def test_an_arc_reads_as_period_state_and_action():
    model = build_model(read_case("condition"))
    assert list(model.state_variables) == ["model", "age", "calendar_age", "grade"]
    assert {(period, age, grade) for period, _, age, _, grade, _ in model.arcs if period == 0} == {(0, 12, "fair")}
    assert {arc[-1] for arc in model.arcs} == {"K", "O", "R"}


@pytest.mark.parametrize("rate", [0, 0.03])
@pytest.mark.parametrize(
    "keys",
    [
        {"failures.beta": 1.03, "overhaul": None},
        {"failures.beta": 1.1, "overhaul": {"cost": 700, "age_reduction_share": 0.5}},
        {"failures.beta": 1, "overhaul.cost_per_age": 1, "repair.cost_in_warranty": 0, "replacement.price": 300},
    ],
    ids=str,
)
def test_the_lp_finds_its_own_age_cap(keys, rate, monkeypatch):
    keys = INFINITE | keys | {"discount_rate": rate}
    far = solve(read_case("horizon", keys | {"rules.max_age": 900, "rules.max_calendar_age": False}))
    # Policy iteration now accepts the first cap, however low it is.
    monkeypatch.setattr(policy_iteration.OptimalPolicies, "is_exact", property(lambda solved: solved.chosen >= 0))
    result = solve(read_case("horizon", keys), method="lp")
    assert (result.status, result.objective) == ("optimal", approx(far.objective, rel=1e-9))


def test_the_lp_may_run_a_machine_at_the_cap_once_nothing_depends_on_its_age():
    case = read_case("horizon", INFINITE | {"failures.beta": 1, "replacement.resale": None})
    assert solve(case, method="lp").objective == approx(2 * 190)


@pytest.mark.parametrize("keys", OBJECTIVES, ids=str)
def test_a_state_too_unlikely_to_show_in_the_lp_gets_the_optimal_action_from_the_lp(keys, monkeypatch):
    condition = {
        "grades": ["good", "worn", "poor", "failed"],
        "operating_cost": [0, 1, 2, 500],
        "keep": {"transitions": [[1 - 1e-6, 1e-6, 0, 0], [1 - 1e-6, 0, 1e-6, 0], [1 - 1e-6, 0, 0, 1e-6], [0, 0, 0, 1]]},
        "replace": {"transitions": [[1, 0, 0, 0]] * 4},
    }
    case = {"problem": "horizon", "periods": 6, "discount_rate": 0.1, "replacement.price": 100, "condition": condition}
    monkeypatch.setattr(methods, "backward_induction", None)
    monkeypatch.setattr(
        methods,
        "solve_infinite_horizon",
        lambda *given: replace(policy_iteration.solve_infinite_horizon(*given), chosen=None),
    )
    rows = solve(case | keys, method="lp").decisions["policy"]
    assert {(row["grade"], row["action"]) for row in rows} == set(zip(condition["grades"], "KKKR", strict=True))
