"""The policy LP in the analyst's hands: bare solvers, Params, totals, reading it back, and verifying its bound."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from wearplan.data import CaseError, make_case, read_case
from wearplan.formulations import build_model
from wearplan.runners import compare, evaluate, solve, verify
from wearplan.runners.presentation.registry import presenter_of

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

INFINITE = {"periods": "infinite"}
OBJECTIVES = [{}, INFINITE, INFINITE | {"discount_rate": 0}]


def bare_solver(name):
    if not (solver := pyo.SolverFactory(name)).available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    return solver


@pytest.mark.parametrize("name", ["highs", "cbc", "glpk", "scip_direct"])
@pytest.mark.parametrize(
    ("example", "keys"),
    [("condition", {}), ("economic_life", {}), ("economic_life", {"discount_rate": 0})],
    ids=str,
)
def test_a_bare_solver_finds_the_optimum_and_its_model_is_read_back(name, example, keys):
    model = build_model(case := read_case(example, keys))
    bare_solver(name).solve(model)
    assert pyo.value(model.cost) == approx(optimum := solve(case).objective, rel=1e-6)
    assert evaluate(case, model=model).objective == approx(optimum)


@pytest.mark.parametrize("name", ["highs", "cbc"])
@pytest.mark.parametrize("keys", OBJECTIVES, ids=str)
def test_a_hard_limit_can_be_raised_and_lowered_through_its_param(name, keys):
    model, solver, optima = build_model(read_case("condition", keys | {"limits.overhauls": 0})), bare_solver(name), []
    for most in (0, 1, 0):
        for period in model.periods:
            model.inputs.overhauls[period] = most
        solver.solve(model)
        optima.append(solve(case := read_case("condition", keys | {"limits.overhauls": most})).objective)
        assert [pyo.value(model.cost), solve(case, method="lp").objective] == approx([optima[-1]] * 2, rel=1e-6)
    assert optima[1] < optima[0]


def test_a_changed_arc_cost_gives_the_optimum_of_the_changed_case():
    model = build_model(read_case("condition"))
    for (period, *_, action), cost in model.inputs.arc_cost.items():
        cost.value += 25 * 1.05**-period * (action == "O")
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost) == approx(solve(read_case("condition", {"overhaul.cost": 95})).objective)


def test_the_totals_are_expected_values():
    def overhaul_then_replace(model):
        model.first = pyo.Constraint(expr=model.action[0, "O"] == 1)
        model.second = pyo.Constraint(expr=model.action[1, "R"] == 1)

    model = solve(read_case("condition"), extend=overhaul_then_replace).model
    # It runs in grade "good" from age 11, and is sold at age 12 in the grade then found.
    failures, resale = (12 / 7) ** 2 - (11 / 7) ** 2, 110 * 0.9**11 * (0.8 + 0.15 * 0.8 + 0.05 * 0.4)
    totals = [model.failures[0], model.repair_cost[0], model.operating_cost[0], model.resale[1]]
    assert list(map(pyo.value, totals)) == approx([failures, 40 * failures, 5, resale])
    assert [pyo.value(each[1]) for each in (model.age, model.calendar_age)] == approx([12, 13])


def test_an_age_cap_is_named_and_shows_when_it_matters():
    model = build_model(read_case("horizon", INFINITE | {"overhaul": None}))
    assert [model.component(name) for name in ("failures", "resale", "calendar_age")] == [None] * 3
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.at_age_cap) == approx(0)
    model.seldom = pyo.Constraint(expr=model.action[0, "R"] <= 0.5 / model.age_cap.value)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.at_age_cap) > 0.4


def test_extend_is_told_why_a_total_is_missing():
    case = read_case("horizon", INFINITE | {"failures.beta": 1, "replacement.resale": None, "overhaul": None})
    with pytest.raises(CaseError, match=r"model\.calendar_age needs rules\.max_age"):
        solve(case, extend=lambda model: model.calendar_age[0])


def few_failures(model):
    model.short = pyo.Var(bounds=(0, 0.01))
    model.few = pyo.Constraint(model.periods, rule=lambda model, period: model.failures[period] <= 0.12 + model.short)
    model.cost += 3 * model.short + 5 * model.action[0, "O"]


@pytest.mark.parametrize("keys", OBJECTIVES, ids=str)
@pytest.mark.parametrize(
    ("limits", "extend"),
    [({}, None), ({"limits.expected_budget": 80, "limits.budget": 300}, None), ({}, few_failures)],
    ids=["free", "limits", "extend"],
)
def test_the_duals_prove_the_optimum_with_no_solver(keys, limits, extend):
    case = read_case("condition", keys | limits)
    result = solve(case, extend=extend)
    verified = verify(case, result, extend=extend)
    assert (verified.faults, verified.verified_bound) == ([], approx(result.objective, rel=1e-9))


@pytest.mark.parametrize("rate", [0, 0.01])
def test_the_bound_finds_its_own_age_cap(rate):
    case = read_case("horizon", INFINITE | {"failures.beta": 1.03, "overhaul": None, "discount_rate": rate})
    assert verify(case, result := solve(case)).verified_bound == approx(result.objective, rel=1e-9)


def test_bus_engines_with_175_mileage_grades():
    # The form of Rust (1987), without his unobserved costs: the mileage rises by up to two grades in a month.
    size, steps, costs = 175, [0.35, 0.6, 0.05], 0.004 * np.arange(175)
    keep = np.zeros((size, size))
    for step, probability in enumerate(steps):
        keep[np.arange(size), np.minimum(np.arange(size) + step, size - 1)] += probability
    condition = {"grades": list(range(size)), "operating_cost": costs.tolist(), "keep": {"transitions": keep.tolist()}}
    case = make_case(
        {"problem": "horizon", "discount_rate": 0.01, "replacement.price": 10, "condition": condition} | INFINITE
    )
    values = np.zeros(size)
    for _ in range(3_000):
        keeping = costs + keep @ values / 1.01
        values = np.minimum(keeping, 10 + keeping[0])
    first = int(np.argmax(keeping > 10 + keeping[0]))
    compared = compare(case, runs=100)
    assert (compared.agree, compared.best.objective) == (True, approx(values[0], rel=1e-9))
    headline = presenter_of(case).recommend(case, compared.best.decisions)
    assert headline.endswith(f": 0 to {first - 1}, keep; {first}, replace; {first + 1}, replace.")
