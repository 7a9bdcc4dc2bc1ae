"""The models in discrete time are plain Pyomo, with inputs that can be changed and totals that rules can use."""

import pickle

import pyomo.environ as pyo
import pytest
from choices_by_hand import as_typed, free_plans, rich_cases
from fleet_by_hand import fleet_case
from hypothesis import given, settings
from pytest import approx

from wearplan.data import read_case
from wearplan.formulations import build_model
from wearplan.runners import evaluate, solve

FLOWS = ("failures", "repair_cost", "operating_cost", "capital", "resale")


def optimum_of(model, solver="highs"):
    if not (solver := pyo.SolverFactory(solver)).available(exception_flag=False):
        pytest.skip("the solver is not installed")
    pyo.assert_optimal_termination(solver.solve(model))
    return pyo.value(model.objective)


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk", "scip_direct"])
@pytest.mark.parametrize("name", ["horizon", "textbook", "challengers", "overhauls", "after_tax"])
def test_a_pickled_model_gives_the_dps_optimum_under_a_bare_solver(name, solver):
    case = read_case(name)
    assert optimum_of(pickle.loads(pickle.dumps(build_model(case))), solver) == approx(solve(case).objective, rel=1e-6)


@pytest.mark.parametrize("name", ["horizon", "challengers", "fleet", "condition"])
def test_every_component_is_pyomos_own_and_says_what_it_is(name):
    components = list(build_model(read_case(name, {"limits.budget": 1e6})).component_objects())
    assert [each.name for each in components if not type(each).__module__.startswith("pyomo.")] == []
    assert [each.name for each in components if not each.doc] == []


@pytest.mark.parametrize("carries_over", [False, True])
def test_a_changed_budget_gives_the_optimum_of_the_case_with_that_budget(carries_over):
    def with_budget(amount):
        return read_case("horizon", {"limits": {"budget": amount, "carry_over": carries_over}})

    model = build_model(with_budget(50))
    for amount in (2000, 300, 50):
        model.inputs.budget.store_values(amount)
        assert optimum_of(model) == approx(solve(with_budget(amount)).objective)


def test_a_changed_arc_cost_reaches_the_objective():
    model = build_model(read_case("horizon"))
    for arc in model.arcs:
        model.inputs.arc_cost[arc] = model.inputs.arc_cost[arc].value + 60 * (arc[-1] != "K")
    assert optimum_of(model) == approx(7762.32 + 60, abs=0.005)


@settings(max_examples=25)
@given(rich_cases(3))
def test_the_totals_of_a_solved_model_are_those_of_enumeration(case):
    if not (plans := free_plans(case)):
        return
    model = build_model(read := solve(as_typed(case)).case)
    optimum_of(model)
    taken = tuple(arc[-1] for arc, flow in sorted(model.flow.items(), key=lambda each: each[0][0]) if flow.value > 0.5)
    steps = plans[taken][1]
    assert [pyo.value(each) for each in model.capital.values()] == approx([step.capital for step in steps])
    later_ages = [step.following[0][1].calendar_age for step in steps[:-1]]
    assert [pyo.value(each) for each in model.calendar_age.values()][1:] == approx(later_ages)
    schedule = evaluate(read, plan="".join(map(read.action_set.format_action, taken))).schedule
    for name in FLOWS:
        assert [pyo.value(each) for each in model.component(name).values()] == approx(list(schedule[name][:-1]))


@pytest.mark.parametrize("total", [*FLOWS, "calendar_age"])
def test_the_decomposition_takes_a_rule_on_any_total_as_the_milp_does(total, tmp_path):
    shared = {
        "periods": 5,
        "discount_rate": 0.1,
        "inflation": 0.03,
        "running_costs_at": "middle",
        "failures": {"law": "power", "alpha": 1, "beta": 1.8},
        "repair": {"cost": 20, "cost_in_warranty": 5},
        "warranty": {"length": 1},
        "overhaul": {"cost": 30, "age_reduction": 2},
        "replacement": {"price": 150, "resale": {"first_year": 0.3, "decline": 0.2}, "resale_by": "age"},
        "by_age": {"operating_cost": [5 * age for age in range(12)]},
    }
    rows = [{"id": f"m{age}", "initial_age": age, "running_costs.usage": 0.5 + age / 5} for age in range(1, 6)]
    case = fleet_case(tmp_path, shared, rows)

    def charged(model):
        model.cost += 3 * sum(sum(getattr(asset, total).values()) for asset in model.asset.values())

    # With no coupling row the decomposition is exact, so any fault in its coefficients shows.
    model = build_model(case)
    charged(model)
    result = solve(case, method="decomposition", extend=charged)
    assert (result.status, result.objective) == ("optimal", approx(optimum_of(model)))
    assert result.details["added_cost"] > 0
