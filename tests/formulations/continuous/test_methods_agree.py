"""What holds in every family in continuous time."""

import pyomo.environ as pyo
import pytest
from numpy.random import default_rng
from pytest import approx
from random_cases import PROBLEMS, random_case

from wearplan.data import CaseError, read_case
from wearplan.formulations import build_model
from wearplan.formulations.registry import family_of
from wearplan.runners import compare, evaluate, solve


@pytest.mark.parametrize("seed", range(1, 7))
@pytest.mark.parametrize("problem", PROBLEMS)
def test_both_methods_prove_the_same_answer_in_any_units(problem, seed):
    comparison = compare(random_case(problem, seed), runs=4000)
    search, model = comparison.results
    assert (comparison.agree, search.status, model.status) == (True, "optimal", "optimal")
    assert model.objective == approx(search.objective, rel=1e-6)
    assert model.decisions.keys() == search.decisions.keys()
    for name, value in search.decisions.items():
        assert model.decisions[name] == (
            value if name == "option" else approx(value, rel=1e-3, abs=1e-3 * (name == "level"))
        )


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_simulation_does_not_cry_wolf_and_is_not_blind(problem):
    misses, allowances = [], []
    for seed in range(40):
        result = solve(random_case(problem, seed))
        simulation = family_of(problem).simulate(result.case, result.decisions, default_rng(seed), None)
        misses.append(abs(simulation.mean - result.objective) / simulation.allowance)
        allowances.append(simulation.allowance / (result.objective or 1))
    assert max(misses) < 1
    assert sorted(allowances)[20] < 0.08


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_schedule_adds_up_and_a_result_reads_back(problem):
    result = solve(problem)
    time = 1 if problem == "preventive" else result.schedule["end"].max()
    assert result.schedule["cost"].sum() / time == approx(result.objective)
    assert evaluate(problem, result.decisions).status == "optimal"
    assert compare(problem, reference=result.to_dict(), runs=100).agree


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_model_names_its_decisions_and_is_exported_as_nl(problem, wearplan, tmp_path):
    model = build_model(read_case(problem))
    assert [name for name in solve(problem).decisions if model.component(name) is None] in ([], ["warranty_smooth"])
    assert "Export it as .nl" in wearplan("export", problem, "model.lp").err
    assert wearplan("export", problem, "model.nl").status == 0
    assert {path.name for path in tmp_path.iterdir()} == {"model.nl", "model.row", "model.col"}


@pytest.mark.parametrize(
    ("problem", "rule", "limit"),
    [
        ("lifecycle", lambda model: model.life <= 1500, {"max_life": 1500}),
        ("lifecycle", lambda model: model.life >= 5000, {"min_life": 5000}),
        ("lifecycle", lambda model: model.overhauls >= 40, {"min_overhauls": 40}),
        ("lifecycle", lambda model: model.life <= 100 * (model.overhauls + 1), {"max_interval": 100}),
        ("post_warranty", lambda model: model.keep_for >= 30, {"min_life": 30.5}),
        ("repair_level", lambda model: model.life >= 9, {"min_life": 9}),
    ],
)
def test_a_user_constraint_gives_what_the_same_limit_gives_even_far_from_the_unconstrained_optimum(
    problem, rule, limit
):
    comparison = compare(
        problem, extend=lambda model: model.add_component("rule", pyo.Constraint(expr=rule(model))), runs=500
    )
    limited = solve(read_case(problem, {"limits": limit}))
    assert (comparison.agree, comparison.best.status) == (True, "optimal")
    assert comparison.best.objective == approx(limited.objective, rel=1e-6)
    assert comparison.price_of_rules > 0


def test_an_added_cost_moves_the_life_as_a_costlier_machine_does():
    def disposal(model):
        model.cost += 60 / model.life

    extended, costlier = (
        solve("post_warranty", extend=disposal),
        solve(read_case("post_warranty", {"replacement.price": 80})),
    )
    assert (extended.status, extended.objective) == ("optimal", approx(costlier.objective, rel=1e-6))
    assert evaluate("post_warranty", costlier.decisions, extend=disposal).objective == approx(costlier.objective)


def test_a_user_constraint_can_give_an_unbounded_case_an_optimum():
    case = read_case("lifecycle", {"failures.slope": 0})
    assert solve(case).status == "unbounded"
    comparison = compare(case, extend=lambda model: model.life.setub(9000))
    assert (comparison.agree, comparison.best.status, comparison.best.decisions["life"]) == (
        True,
        "optimal",
        approx(9000),
    )


def test_user_constraints_that_conflict_are_infeasible():
    def conflict(model):
        model.short, model.long = pyo.Constraint(expr=model.life <= 1), pyo.Constraint(expr=model.life >= 2)

    assert solve("repair_level", extend=conflict).status == "infeasible"


@pytest.mark.skipif(not pyo.SolverFactory("ipopt").available(exception_flag=False), reason="no ipopt")
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_local_solver_finds_a_policy_and_proves_nothing(problem):
    result = solve(problem, solver="ipopt")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == approx(solve(problem).objective, rel=0.02)


@pytest.mark.parametrize(
    ("problem", "given"),
    [
        ("lifecycle", {"life": -1}),
        ("lifecycle", {"life": 1900, "overhauls": 2.5}),
        ("lifecycle", {"life": 1900, "overhauls": 6, "interval": 313}),
        ("lifecycle", {"plan": "KKR"}),
        ("post_warranty", {"keep_for": "long"}),
        ("repair_level", {"level": 2}),
        ("preventive", {"option": "always"}),
        ("preventive", {"level": 6}),
        ("preventive", {}),
    ],
)
def test_bad_decisions_are_refused(problem, given):
    with pytest.raises(CaseError):
        evaluate(problem, given)


def test_bounds_widen_past_an_optimum_that_only_an_added_cost_makes():
    def storage(model):
        model.cost += 1e-5 * model.life

    result = solve(read_case("lifecycle", {"failures.slope": 0, "overhaul": None}), extend=storage, time_limit=60)
    assert result.decisions["life"] == approx((200 / 1e-5) ** 0.5, rel=1e-4)
