"""The Pyomo models in continuous time, as an analyst uses them: with their own rules, objectives and solver."""

import io
import pickle

import pyomo.environ as pyo
import pytest
from continuous_by_hand import rule
from pytest import approx
from scipy.optimize import brentq

from wearplan.data import read_case
from wearplan.formulations import build_model
from wearplan.formulations.registry import family_of
from wearplan.runners import evaluate, solve

EXAMPLES = [
    "lifecycle",
    "lifecycle_discounted",
    "lifecycle_unequal",
    "post_warranty",
    "repair_level",
    "preventive",
    "preventive_pro_rata",
    "preventive_visits",
]


def solve_bare(model):
    # SCIP's log can fill the pipe in which Pyomo catches it, and hang.
    results = pyo.SolverFactory("scip_direct").solve(model, options={"display/verblevel": 0})
    assert pyo.check_optimal_termination(results)
    return pyo.value(model.objective)


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_pickled_model_gives_the_optimum_and_its_totals_under_a_bare_solver(example):
    case = read_case(example)
    model = pickle.loads(pickle.dumps(build_model(case)))
    model.pprint(io.StringIO())
    kinds = (pyo.Var, pyo.Param, pyo.Expression, pyo.Constraint)
    assert [each.name for each in model.component_objects(kinds) if not each.doc] == []
    best = solve(case)
    assert solve_bare(model) == approx(best.objective, rel=1e-5)
    given = evaluate(case, family_of(case).read_model(case, model))
    assert given.objective == approx(best.objective, rel=1e-5)
    assert pyo.value(model.failures) == approx(given.schedule["failures"].sum(), rel=1e-4)
    assert pyo.value(model.repair_cost) == approx(given.schedule["repair_cost"].sum(), rel=1e-4)
    if "capital" in given.schedule:
        assert pyo.value(model.capital) == approx(given.schedule["capital"].sum())


@pytest.mark.parametrize(
    ("stated", "limits"),
    [
        (lambda model: model.overhauls <= 0, {"max_overhauls": 0}),
        (lambda model: model.life <= 1200, {"max_life": 1200}),
        (lambda model: model.life >= 3000, {"min_life": 3000}),
    ],
)
def test_no_derived_bound_cuts_off_the_optimum_under_a_rule(stated, limits):
    model = build_model("lifecycle")
    rule(stated)(model)
    assert solve_bare(model) == approx(solve(read_case("lifecycle", {"limits": limits})).objective, rel=1e-5)


def test_a_rule_on_the_negotiated_warranty_gives_the_best_of_the_policies_that_keep_it():
    case = read_case("lifecycle")
    family = family_of(case)

    def cost_with_longest_life(overhauls):
        def decisions(life):
            return family.read_decisions(case, {"life": life, "overhauls": overhauls})

        return family.evaluate(
            case, decisions(brentq(lambda life: decisions(life)["warranty"] - 1300, 1400, 4000))
        ).cost

    model = build_model(case)
    model.rule = pyo.Constraint(expr=model.warranty >= 1300)
    assert solve_bare(model) == approx(min(map(cost_with_longest_life, range(13, 22))), rel=1e-5)


@pytest.mark.parametrize(
    ("example", "changes", "inputs"),
    [
        ("lifecycle", {"replacement.price": 900, "repair.cost": 30}, {"price": 900, "repair_cost": 30}),
        ("lifecycle_unequal", {"overhaul.cost": 250, "repair.cost": 9}, {"overhaul_cost": 250, "repair_cost": 9}),
        ("post_warranty", {"replacement.price": 300}, {"price": 300}),
        ("repair_level", {"upgrade.cost_at_full": 40, "repair.cost": 25}, {"cost_at_full": 40, "repair_cost": 25}),
        ("preventive", {"repair.cost_in_warranty": 400}, {"cost_in_warranty": 400}),
    ],
)
def test_a_changed_input_gives_the_optimum_of_the_changed_case(example, changes, inputs):
    model = build_model(example)
    for name, value in inputs.items():
        model.inputs.component(name).set_value(value)
    assert solve_bare(model) == approx(solve(read_case(example, changes)).objective, rel=1e-5)


def test_the_search_domain_can_be_narrowed_but_is_widened_by_the_limits():
    model = build_model("post_warranty")
    model.search_domain.max_life = 1.5
    assert solve_bare(model) == approx(evaluate("post_warranty", {"keep_for": 1}).objective, rel=1e-5)
    with pytest.raises(ValueError, match="max_life"):
        model.search_domain.max_life = 1000
    assert build_model(read_case("post_warranty", {"limits.max_life": 1000})).search_domain.max_life.value == 1000


def test_a_set_up_cost_for_overhauls_is_proved_to_leave_none():
    def set_up_cost(model):
        model.is_set_up = pyo.Var(domain=pyo.Binary)
        model.needs_set_up = pyo.Constraint(expr=model.overhauls <= 100 * model.is_set_up)
        model.cost += 40 * model.is_set_up / model.life

    result = solve("lifecycle", extend=set_up_cost)
    assert (result.status, result.objective) == ("optimal", approx(0.17307835, rel=1e-6))


@pytest.mark.parametrize("example", ["lifecycle", "lifecycle_unequal", "post_warranty", "repair_level", "preventive"])
def test_a_rule_on_failures_counts_failures(example):
    most = 0.8 * solve(example).schedule["failures"].sum()
    result = solve(example, extend=rule(lambda model: model.failures <= most))
    failures = result.schedule["failures"].sum()
    assert result.status == "optimal"
    assert failures < most if example == "preventive" else failures == approx(most, rel=1e-5)


@pytest.mark.parametrize(
    ("example", "changes", "given"),
    [
        ("lifecycle", {}, {"life": 1500, "overhauls": 3}),
        ("lifecycle", {}, {"life": 600, "overhauls": 1}),
        ("lifecycle", {"discount_rate": 0.0002}, {"life": 1500, "overhauls": 3}),
        ("lifecycle_discounted", {}, {"life": 5, "overhauls": 3}),
        ("lifecycle_discounted", {"repair.cost_in_warranty": 15}, {"life": 1.5, "overhauls": 1}),
        (
            "lifecycle_discounted",
            {"overhaul.improvement": {"low": 0.2, "high": 0.8}},
            {"life": 9, "overhauls": 2, "improvement": 0.5},
        ),
        ("lifecycle_unequal", {}, {"intervals": [3, 4, 2]}),
        ("lifecycle_unequal", {"discount_rate": 0.1}, {"intervals": [3, 4, 2]}),
        ("lifecycle_unequal", {"discount_rate": 0.1, "warranty.negotiate": True}, {"intervals": [3, 4, 2]}),
        ("repair_level", {"risk_aversion": 0.002}, {"life": 2.5, "level": 0.5}),
        ("repair_level", {}, {"life": 1.2, "level": 0}),
        ("preventive", {}, {"option": "after_warranty", "level": 2}),
    ],
)
def test_the_totals_are_exact_even_if_the_objective_is_to_maximise_the_cost(example, changes, given):
    case = read_case(example, changes)
    family, model = family_of(case), build_model(case)
    decisions = family.read_decisions(case, given)
    family.pin(case, model, decisions)
    model.objective.sense = pyo.maximize
    assert solve_bare(model) == approx(family.evaluate(case, decisions).cost, rel=1e-4)
    schedule = evaluate(case, decisions).schedule
    assert pyo.value(model.failures) == approx(schedule["failures"].sum(), rel=1e-4)
    assert pyo.value(model.repair_cost) == approx(schedule["repair_cost"].sum(), rel=1e-4, abs=1e-5)
    if example != "repair_level":
        by_interval = [value for each in model.interval_failures.values() if (value := pyo.value(each)) > 1e-5]
        assert by_interval == approx([each for each in schedule["failures"] if each > 1e-5], rel=1e-3)


def fewest_failures(model):
    model.objective.deactivate()
    model.fewest = pyo.Objective(expr=model.failures)


def test_another_objective_is_proved_within_a_cap_on_the_cost():
    def within_a_cost(model):
        fewest_failures(model)
        model.affordable = pyo.Constraint(expr=model.cost <= 20)

    result = solve("post_warranty", extend=within_a_cost)
    # Failures grow with the life, so the shortest life within the cost is best.
    assert result.status == "optimal"
    assert evaluate("post_warranty", result.decisions).objective == approx(20, rel=1e-6)
    assert result.decisions["keep_for"] < solve("post_warranty").decisions["keep_for"]


def test_another_objective_is_proved_by_the_limits_and_never_by_the_cost():
    assert solve("repair_level", extend=fewest_failures).status == "feasible"
    limits = {"min_life": 0.5, "max_life": 20, "max_overhauls": 4}
    result = solve(read_case("lifecycle_discounted", {"limits": limits}), extend=fewest_failures)
    assert (result.status, result.decisions["life"], result.decisions["overhauls"]) == ("optimal", approx(0.5), 4)


def test_a_rule_that_only_a_very_costly_life_keeps_is_not_called_infeasible():
    case = read_case("post_warranty", {"limits.max_life": 1e4})
    result = solve(case, extend=rule(lambda model: model.failures >= 1e8))
    assert (result.status, result.schedule["failures"].sum()) == ("optimal", approx(1e8, rel=1e-5))


@pytest.mark.parametrize("example", ["lifecycle", "lifecycle_discounted", "lifecycle_unequal"])
def test_the_model_of_a_result_holds_the_totals_that_the_solve_did_not_need(example):
    result = solve(example, method="minlp")
    model = result.model
    assert model.failures.value == approx(result.schedule["failures"].sum(), rel=1e-6)
    assert pyo.value(model.repair_cost) == approx(result.schedule["repair_cost"].sum(), rel=1e-6)
    assert pyo.value(model.warranty) == approx(result.decisions["warranty"], rel=1e-6)
    assert (model.life.value, model.life.bounds) == (approx(result.decisions["life"]), (0, None))
