"""A replaced objective, the solved model, the analyst's variables and rows, and `evaluate` of a solved model."""

import json
import pickle
from dataclasses import replace

import openpyxl
import pyomo.environ as pyo
import pytest
from horizon_by_hand import all_plans, follow_by_hand
from pytest import approx

from wearplan.data import CaseError, make_case, read_case
from wearplan.formulations import build_model
from wearplan.formulations.core.modelling import apply_extension, first_user_violation, load_variables
from wearplan.formulations.fleet import methods as fleet_methods
from wearplan.formulations.registry import family_of
from wearplan.runners import CheckFailed, compare, evaluate, report, sensitivity, solve, sweep, warranty

CASE = read_case("horizon", {"periods": 8, "failures.beta": 1.5}).model_dump(exclude_none=True)
COSTS = all_plans(CASE)
CAPITAL = {plan: sum(follow_by_hand(CASE, plan)[1]) for plan in COSTS}
CAP = 1.03 * min(COSTS.values())
WITHIN_CAP = [plan for plan, cost in COSTS.items() if cost <= CAP]


@pytest.fixture
def fleet(write):
    """Two copies of the machine, with nothing to tie them together."""
    keys = {key: value for key, value in CASE.items() if key not in ("problem", "initial_age")}
    table = write("assets.csv", f"id,initial_age\na,{CASE['initial_age']}\nb,{CASE['initial_age']}\n")
    return keys | {"problem": "fleet", "assets": {"table": str(table)}}


def blocks_of(model):
    return list(model.asset.values()) if hasattr(model, "assets") else [model]


def capital_of(model):
    return sum(block.capital[period] for block in blocks_of(model) for period in model.periods)


def least_capital(model):
    model.cap = pyo.Constraint(expr=model.own_cost <= CAP)
    model.objective = capital_of(model)


def most_capital(model):
    model.cap = pyo.Constraint(expr=model.own_cost <= CAP)
    model.del_component(model.objective)
    model.spending = pyo.Objective(expr=capital_of(model), sense=pyo.maximize)


def soft_budget(model, budget=100):
    model.over = pyo.Var(domain=pyo.NonNegativeReals)
    model.budget = pyo.Constraint(expr=capital_of(model) - model.over + 5 <= budget + 5)
    model.cost += 0.01 * model.over


@pytest.mark.parametrize(("extend", "best"), [(least_capital, min), (most_capital, max)])
def test_a_replaced_objective_is_optimised_and_the_cost_stays_a_cost(extend, best):
    result = solve(CASE, extend=extend)
    expected = best(CAPITAL[plan] for plan in WITHIN_CAP)
    assert (result.status, result.objective, result.bound) == ("optimal", approx(expected), approx(expected))
    assert result.cost == approx(COSTS[result.decisions["plan"]])
    assert result.schedule["present_cost"].sum() == approx(result.cost)
    assert result.to_dict()["user_objective"]["sense"] == ("minimise" if best is min else "maximise")


def test_a_fleet_takes_a_replaced_objective(fleet):
    result = solve(fleet, extend=lambda model: model.objective.set_value(-capital_of(model)))
    assert (result.method, result.objective) == ("milp", approx(-2 * max(CAPITAL.values())))
    assert result.cost == approx(sum(COSTS[each["plan"]] for each in result.decisions["assets"]))


@pytest.mark.parametrize(("name", "decision"), [("post_warranty", "keep_for"), ("preventive", "level")])
def test_a_continuous_problem_takes_a_replaced_objective(name, decision):
    cap = 1.02 * solve(name).objective

    def largest(model):
        model.cap = pyo.Constraint(expr=model.own_cost <= cap)
        model.objective.set_value(model.component(decision))
        model.objective.sense = pyo.maximize

    result = solve(name, extend=largest)
    assert (result.status, result.objective) == ("optimal", approx(result.decisions[decision]))
    assert result.table("user_constraints")["value"][0] == approx(result.cost, rel=1e-6)
    assert result.cost <= cap * (1 + 1e-6)


def test_a_wrong_cost_is_caught_under_a_replaced_objective(monkeypatch):
    family = type(family_of("horizon"))
    real = family.evaluate
    for factor in (0.99, 1.01):
        monkeypatch.setattr(
            family, "evaluate", lambda *given, factor=factor: replace(found := real(*given), cost=factor * found.cost)
        )
        with pytest.raises(CheckFailed, match="milp claims"):
            solve(CASE, extend=least_capital)


def test_compare_does_not_vouch_for_a_replaced_objective():
    comparison = compare(CASE, extend=most_capital, runs=2000)
    assert (comparison.agree, comparison.disagreements) == (None, [])
    assert "is not cross-checked" in comparison.notes[0]
    assert comparison.price_of_rules == approx(comparison.best.cost - min(COSTS.values()))
    assert "Your objective spending (maximised)" in report(CASE, extend=most_capital, runs=200).html


def test_a_given_plan_is_judged_by_a_replaced_objective():
    plan, most = min(WITHIN_CAP, key=CAPITAL.get), max(CAPITAL[each] for each in WITHIN_CAP)
    given = evaluate(CASE, plan, extend=most_capital)
    assert (given.objective, given.cost) == approx((CAPITAL[plan], COSTS[plan]))
    assert given.excess == approx(most - CAPITAL[plan]) and given.excess > 0


def test_studies_of_cost_refuse_a_replaced_objective_and_a_sweep_labels_it():
    for study in (
        lambda **how: sensitivity(CASE, **how),
        lambda **how: warranty(CASE, 3, **how),
        lambda **how: compare(CASE, reference={"objective": 1}, runs=100, **how),
    ):
        with pytest.raises(CaseError, match="may not replace the objective"):
            study(extend=least_capital)
    assert "your objective (minimised)" in sweep(CASE, {"periods": [8]}, extend=least_capital)["warning"][0]


@pytest.mark.parametrize("name", ["horizon", "condition", "economic_life", "post_warranty"])
def test_a_method_that_solves_no_model_still_gives_one(name):
    result = solve(name)
    assert "solver" not in result.details
    assert pyo.value(result.model.cost) == approx(result.objective)
    assert pickle.loads(pickle.dumps(result)).objective == result.objective


@pytest.mark.parametrize("method", ["decomposition", "milp"])
def test_a_fleets_model_variables_and_rows_come_back(fleet, method):
    best = min(COSTS, key=lambda plan: COSTS[plan] + 0.01 * CAPITAL[plan])
    over = 2 * CAPITAL[best] - 100
    result = solve(fleet, method=method, extend=soft_budget)
    assert result.variables == {"over": approx(over)}
    assert result.to_dict()["tables"]["user_constraints"] == [
        {
            "name": "budget",
            "at_least": None,
            "value": approx(105),
            "at_most": 105,
            "slack": 0,
            "shadow_price": approx(0.01),
        }
    ]
    assert (result.model.over.value, pyo.value(result.model.cost)) == approx((over, result.objective))
    copy = pickle.loads(pickle.dumps(result))
    assert copy.variables == result.variables
    with pytest.raises(CaseError, match="pickled"):
        _ = copy.model


def test_a_model_that_is_too_large_is_refused(fleet, monkeypatch):
    monkeypatch.setattr(fleet_methods, "MOST_ARCS", 10)
    for result in (solve(fleet), solve(fleet, extend=soft_budget)):
        with pytest.raises(CaseError, match="more than 10 arcs"):
            _ = result.model


def at_most(model, side):
    model.row = pyo.Constraint(expr=sum(model.capital.values()) <= side)


def at_least(model, side):
    model.row = pyo.Constraint(expr=sum(model.capital.values()) >= side)


def most_within(model, side):
    model.row = pyo.Constraint(expr=model.own_cost <= side)
    model.objective.set_value(sum(model.capital.values()))
    model.objective.sense = pyo.maximize


def short_interval(model, side):
    model.row = pyo.Constraint(expr=model.interval <= side)


def long_life(model, side):
    model.row = pyo.Constraint(expr=model.life >= side)


@pytest.mark.parametrize(
    ("name", "add", "side", "sign"),
    [
        ("condition", at_most, 250, 1),
        ("condition", at_least, 400, 1),
        ("condition", most_within, 320, -1),
        ("post_warranty", long_life, 4, 1),
        ("repair_level", long_life, 3, 1),
        ("lifecycle", short_interval, 180, 1),
    ],
)
def test_a_shadow_price_is_the_gain_from_raising_the_side(name, add, side, sign):
    step = side * (1e-5 if name == "condition" else 1e-3)
    results = [solve(name, extend=lambda model, at=at: add(model, at)) for at in (side - step, side, side + step)]
    gain = sign * (results[0].objective - results[2].objective) / (2 * step)
    assert gain != 0
    assert results[1].table("user_constraints")["shadow_price"][0] == approx(gain, rel=1e-2)


def test_many_rows_are_abridged_in_the_terminal_and_whole_in_files(wearplan, write, tmp_path):
    script = write(
        "rules.py",
        "import pyomo.environ as pyo\n"
        "def extend(m):\n"
        "    m.cap = pyo.Constraint(range(100), rule=lambda m, k: m.capital[5] <= 990 - 10 * k)\n",
    )
    ran = wearplan("solve", "horizon", "--extend", script, "--out", tmp_path / "out.xlsx")
    assert ran.out.count("cap[") == 12 and "cap[99]" in ran.out
    assert openpyxl.load_workbook(tmp_path / "out.xlsx")["User constraints"].max_row == 101


def test_saved_variables_load_by_name_and_violations_are_found_with_no_solver():
    def extend(model):
        soft_budget(model)
        model.action[0, "R"].fix(0)

    saved, case = json.loads(json.dumps(solve(CASE, extend=extend).to_dict())), make_case(CASE)
    extension = apply_extension(model := build_model(case), extend)
    family_of(case).load_decisions(case, model, saved["decisions"], None)
    assert first_user_violation(extension) == "over has no value"
    load_variables(extension, saved["variables"])
    assert first_user_violation(extension) is None
    load_variables(extension, {"over": saved["variables"]["over"] - 1})
    assert first_user_violation(extension) == "the constraint budget is 106, above 105"
    load_variables(extension, {"over": -1})
    assert first_user_violation(extension) == "over is -1, below 0"
    model.action[0, "R"].value = 1
    assert "fixed at 0" in first_user_violation(extension)
    with pytest.raises(CaseError, match="variable under"):
        load_variables(extension, {"under": 0})


def solved(model):
    pyo.SolverFactory("highs").solve(model)
    return model


def test_a_model_that_the_analyst_solved_is_evaluated(fleet):
    model = build_model(CASE)
    at_most(model, 0)
    given = evaluate(CASE, model=solved(model))
    assert (given.decisions["plan"], given.objective) == ("K" * 8, approx(COSTS["K" * 8]))
    assert given.excess == approx(COSTS["K" * 8] - min(COSTS.values()))
    assert evaluate(fleet, model=solved(build_model(fleet))).objective == approx(2 * min(COSTS.values()))


def test_a_model_that_holds_no_plan_of_the_case_is_refused(fleet):
    relaxed, changed = build_model(CASE), build_model(CASE)
    at_most(relaxed, 100)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
    next(iter(changed.inputs.arc_cost.values())).set_value(1)
    for model, message in [
        (build_model(CASE), "holds no solution"),
        (solved(relaxed), "fractional"),
        (solved(changed), r"inputs.arc_cost.* is 1, where"),
        (solved(build_model("horizon")), "12 periods"),
        (solved(build_model(fleet)), "not that of"),
        (pyo.ConcreteModel(), "build_model"),
    ]:
        with pytest.raises(CaseError, match=message):
            evaluate(CASE, model=model)


def test_a_model_whose_cost_was_edited_is_refused():
    model = build_model(CASE)
    model.own_cost += 5
    with pytest.raises(CaseError, match="own_cost is"):
        evaluate(CASE, model=solved(model))


@pytest.mark.parametrize("name", ["repair_level", "preventive_visits"])
def test_a_continuous_model_that_a_bare_solver_solved_is_evaluated(name):
    pyo.SolverFactory("scip_direct").solve(model := build_model(name))
    assert evaluate(name, model=model).objective == approx(solve(name).objective, rel=1e-5)
