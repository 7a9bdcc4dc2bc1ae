import pickle
import shutil

import pyomo.environ as pyo
import pytest
from horizon_by_hand import SMALL, all_plans, follow_by_hand
from pytest import approx

from wearplan.data import CaseError, CaseWarning, read_case
from wearplan.formulations import build_model
from wearplan.formulations.core.modelling import apply_extension, minimise
from wearplan.runners import compare, evaluate, solve

CASE = read_case("horizon", {"periods": 8, "failures.beta": 1.5}).model_dump(exclude_none=True)
COSTS = all_plans(CASE)


def one_action(model):
    model.one = pyo.Constraint(expr=sum(model.action[period, kind] for period in model.periods for kind in "OR") <= 1)


def test_an_user_constraint_is_obeyed_and_evaluated():
    free, best = min(COSTS.values()), min(cost for plan, cost in COSTS.items() if plan.count("K") >= 7)
    comparison = compare(CASE, extend=one_action)
    assert comparison.agree
    assert [comparison.results[0].bound, comparison.results[1].objective] == approx([free, best])
    assert comparison.price_of_rules == approx(best - free)
    assert best > free
    assert solve(CASE, extend=one_action).objective == approx(best)


def add_in_place(model, fee):
    model.cost += fee


def add_by_assignment(model, fee):
    model.cost = model.cost + fee


def add_to_the_expression(model, fee):
    model.cost.expr = model.cost.expr + fee


@pytest.mark.parametrize("add", [add_in_place, add_to_the_expression])
@pytest.mark.parametrize("share", [0.3, -0.3])
def test_an_added_cost_reaches_the_objective_the_schedule_and_the_simulation(add, share):
    comparison = compare(CASE, extend=lambda model: add(model, share * sum(model.capital.values())))
    expected = min(cost + share * sum(follow_by_hand(CASE, plan)[1]) for plan, cost in COSTS.items())
    assert comparison.agree
    assert comparison.best.objective == approx(expected)
    assert comparison.best.schedule["present_cost"].sum() == approx(expected)
    assert comparison.simulation.mean == approx(expected, rel=0.005)


@pytest.mark.parametrize("case", [SMALL, "fleet", "lifecycle"])
def test_a_cost_that_contains_itself_is_refused(case):
    with pytest.raises(CaseError, match=r"contain itself.*Write model.cost \+= "):
        solve(case, extend=lambda model: add_by_assignment(model, 5))


def test_a_changed_input_is_refused():
    model = pyo.ConcreteModel()
    model.inputs = pyo.Block()
    model.inputs.budget = pyo.Param([0, 1], initialize=5, mutable=True)
    minimise(model, 0)
    with pytest.raises(CaseError, match=r"changes the input inputs.budget\[1\].*--set"):
        apply_extension(model, lambda model: model.inputs.budget[1].set_value(6))


@pytest.mark.parametrize("case", ["horizon", SMALL])
def test_build_model_takes_what_solve_takes_and_gives_plain_pyomo(case):
    model = pickle.loads(pickle.dumps(build_model(case)))
    pyo.SolverFactory("scip_direct").solve(model)
    assert pyo.value(model.cost) == approx(solve(case).objective)


def test_age_is_before_the_action():
    def young(model):
        model.young = pyo.Constraint(expr=model.age[2] <= 1)

    assert solve(SMALL, extend=young).decisions["plan"] == "RRK"


def test_a_nonlinear_cost_is_taken():
    def squared(model):
        model.cost += 40 * sum(model.action[period, "R"] for period in model.periods) ** 2

    result = solve(SMALL, extend=squared)
    assert result.status == "optimal"
    assert result.objective == approx(min(cost + 40 * plan.count("R") ** 2 for plan, cost in all_plans(SMALL).items()))


def test_an_impossible_rule_is_named():
    def overhaul(model):
        model.early_overhaul = pyo.Constraint(expr=model.action[0, "O"] >= 1)

    result = solve(SMALL, extend=overhaul)
    assert result.status == "infeasible"
    assert "early_overhaul" in result.reason


def test_a_given_plan_is_held_to_the_user_constraints():
    assert evaluate(CASE, "KKKRKKRK", extend=one_action).status == "infeasible"
    assert evaluate(CASE, "KKKRKKKK", extend=one_action).objective == approx(COSTS["KKKRKKKK"])

    def never_in_3(model):
        model.action[3, "R"].fix(0)

    assert evaluate(CASE, "KKKRKKKK", extend=never_in_3).status == "infeasible"


@pytest.mark.parametrize(
    "extend",
    [
        lambda model: model.objective.deactivate(),
        lambda model: model.flow_balance.deactivate(),
        lambda model: model.action_taken[0, "R"].set_value(model.action[0, "R"] >= 0),
        lambda model: model.add_component("second", pyo.Objective(expr=model.cost)),
    ],
)
def test_taking_the_model_apart_is_refused(extend):
    with pytest.raises(CaseError, match="extend"):
        solve(SMALL, extend=extend)


def test_dp_does_not_ignore_user_constraints():
    with pytest.raises(CaseError, match="dp cannot obey"):
        solve(SMALL, method="dp", extend=one_action)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("def extend(model):\n    model.action[99, 'R'].fix(0)\n", "rules.py, line 2: KeyError"),
        ("def extend(model:\n", "rules.py, line 1: SyntaxError"),
        ("import nothing_of_that_name\n", "rules.py, line 1: ModuleNotFoundError"),
        ("import sys\nsys.exit(0)\n", "rules.py, line 2: SystemExit"),
        ("def rules(model): pass\n", "no function extend"),
        (
            "def extend(m):\n    @m.Constraint(m.periods)\n    def rule(m, p):\n        return 1 / 0\n",
            "line 4: ZeroDivisionError",
        ),
    ],
)
def test_a_failing_script_is_reported_by_its_line(wearplan, write, script, message):
    ran = wearplan("solve", "horizon", "--extend", write("rules.py", script))
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_what_a_script_prints_stays_out_of_the_json(wearplan, write):
    script = write("rules.py", "def extend(model):\n    print('hello')\n    model.action[5, 'R'].fix(0)\n")
    ran = wearplan("solve", "horizon", "--extend", script, "--json")
    assert (ran.json["decisions"]["plan"], ran.err) == ("KKKKOKKRKKKK", "hello\n")


@pytest.mark.parametrize(
    ("solver", "unit", "big"), [(None, 1, 1e9), (None, 1e-6, 1e7), ("scip", 1, 1e12), ("glpk", 1, 1e9)]
)
def test_a_big_m_does_not_waive_its_fee(solver, unit, big):
    if solver == "glpk" and not shutil.which("glpsol"):
        pytest.skip("no glpsol")

    def loan_fee(model):
        model.over = pyo.Var(model.periods, domain=pyo.NonNegativeReals)
        model.loan = pyo.Var(model.periods, domain=pyo.Binary)
        model.cap = pyo.Constraint(model.periods, rule=lambda m, t: m.capital[t] <= 99.999 * unit + m.over[t])
        model.link = pyo.Constraint(model.periods, rule=lambda m, t: m.over[t] <= big * m.loan[t])
        model.cost += 45 * unit * sum(model.loan.values())

    by_age = {name: [value * unit for value in values] for name, values in SMALL["by_age"].items()}
    result = solve(SMALL | {"by_age": by_age, "replacement": {"price": 100 * unit}}, solver=solver, extend=loan_fee)
    expected = min(cost + 45 * plan.count("R") for plan, cost in all_plans(SMALL).items())
    assert (result.status, result.objective) == ("optimal", approx(expected * unit))


def test_a_square_of_an_age_that_is_always_zero_does_no_harm():
    def squares(model):
        model.cost += sum(model.age[period] ** 2 + model.capital[period] ** 2 / 1e4 for period in model.periods)

    case = SMALL | {"initial_age": 0}
    added = {"KKK": 0 + 1 + 4, "KKR": 5 + 1, "KRK": 2 + 1, "KRR": 2 + 2}
    assert solve(case, extend=squares).objective == approx(
        min(cost + added[plan] for plan, cost in all_plans(case).items())
    )


def assign_an_action(model):
    model.action[0, "R"] = 0


def assign_the_capital(model):
    model.capital[0] = 0


def replace_the_cost(model):
    model.cost = sum(model.capital.values())


def double_the_cost(model):
    model.cost *= 2


@pytest.mark.parametrize(
    "slip",
    [assign_an_action, assign_the_capital, replace_the_cost, double_the_cost, lambda model: model.capital[0] <= 5],
)
def test_a_slip_that_would_drop_a_rule_or_the_cost_is_refused(slip):
    with pytest.raises(CaseError, match="extend"):
        solve(SMALL, extend=slip)


@pytest.mark.parametrize("case", [SMALL, "fleet", "lifecycle"])
def test_a_constraint_that_is_not_put_on_the_model_is_refused(case):
    with pytest.raises(CaseError, match="extend returned a constraint"):
        solve(case, extend=lambda model: pyo.Constraint(expr=model.cost <= 1))


def test_extend_may_only_read_the_model():
    with pytest.warns(CaseWarning, match="added no constraint"):
        assert evaluate(SMALL, plan=solve(SMALL).decisions["plan"], extend=lambda model: None).excess == 0
