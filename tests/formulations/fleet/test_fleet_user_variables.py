"""Variables and costs that `extend` adds: the decomposition against the MILP, and against enumeration."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from fleet_by_hand import fleet_case, plans_of
from fleet_cases import write_fleet
from pytest import approx

from wearplan.formulations import build_model
from wearplan.formulations.core.errors import CheckFailed
from wearplan.formulations.fleet.algorithms import heuristic, search
from wearplan.runners import compare, evaluate, solve

SHARED = {
    "periods": 3,
    "discount_rate": 0.07,
    "failures": {"law": "power", "alpha": 1, "beta": 2.2},
    "repair": {"cost": 3_000},
    "overhaul": {"cost": 24_000, "age_reduction": 3},
    "replacement": {"price": 150_000},
    "limits": {"overhauls": 2},
}
ROWS = [{"id": "a", "initial_age": 12}, {"id": "b", "initial_age": 6}, {"id": "c", "initial_age": 14}]


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(heuristic, "_PATIENCE", 2e7)


def spending(model, period):
    return sum(asset.capital[period] for asset in model.asset.values())


def visits(model, period):
    return sum(asset.action[period, kind] for asset in model.asset.values() for kind in "OR")


def soft_budget(model):
    model.over = pyo.Var(model.periods, domain=pyo.NonNegativeReals)
    model.soft = pyo.Constraint(model.periods, rule=lambda m, t: spending(m, t) <= 160_000 + m.over[t])
    model.cost += 0.6 * sum(model.over.values())


def peak(model):
    model.peak = pyo.Var()
    model.below = pyo.Constraint(model.periods, rule=lambda m, t: spending(m, t) <= m.peak)
    model.cost += 0.5 * model.peak


def defined_total(model):
    model.total = pyo.Var()
    model.definition = pyo.Constraint(expr=model.total == sum(spending(model, t) for t in model.periods))
    model.cost += 0.4 * model.total


def rebate(model):
    model.unspent = pyo.Var()
    model.left = pyo.Constraint(expr=model.unspent <= 200_000 - spending(model, 0))
    model.cost += -0.7 * model.unspent


def crews(model):
    model.crews = pyo.Var(model.periods, domain=pyo.NonNegativeIntegers)
    model.staffed = pyo.Constraint(model.periods, rule=lambda m, t: visits(m, t) <= 2 * m.crews[t])
    model.cost += 45_000 * sum(model.crews.values())


def one_shutdown(model):
    model.open = pyo.Var(model.periods, domain=pyo.Binary)
    model.once = pyo.Constraint(expr=sum(model.open.values()) == 1)
    model.only_then = pyo.Constraint(model.periods, rule=lambda m, t: visits(m, t) <= 3 * m.open[t])


def levy(model):
    model.cost += 1_000 + 0.9 * spending(model, 0) + 30_000 * visits(model, 1)


# The added cost, from the spending and the visits in each period.
BY_HAND = {
    soft_budget: lambda spent, seen: 0.6 * sum(max(each - 160_000, 0) for each in spent),
    peak: lambda spent, seen: 0.5 * max(spent),
    defined_total: lambda spent, seen: 0.4 * sum(spent),
    rebate: lambda spent, seen: -0.7 * (200_000 - spent[0]),
    crews: lambda spent, seen: 45_000 * sum(math.ceil(each / 2) for each in seen),
    one_shutdown: lambda spent, seen: 0 if sum(map(bool, seen)) <= 1 else math.inf,
    levy: lambda spent, seen: 1_000 + 0.9 * spent[0] + 30_000 * seen[1],
}


def costs_by_hand(extend):
    options, costs = [plans_of(SHARED, row) for row in ROWS], {}
    for plans in itertools.product(*options):
        if all(actions.count("O") <= 2 for actions in zip(*plans, strict=True)):
            base, capital = zip(*(each[plan] for each, plan in zip(options, plans, strict=True)), strict=True)
            seen = [len(plans) - actions.count("K") for actions in zip(*plans, strict=True)]
            costs[plans] = sum(base) + BY_HAND[extend]([sum(each) for each in zip(*capital, strict=True)], seen)
    return costs


@pytest.mark.parametrize("extend", BY_HAND)
def test_both_methods_meet_enumeration(tmp_path, extend):
    case, costs = fleet_case(tmp_path, SHARED, ROWS), costs_by_hand(extend)
    least, comparison = min(costs.values()), compare(case, extend=extend, runs=300)
    decomposed, milp = comparison.results
    assert (comparison.agree, milp.objective) == (True, approx(least))
    assert decomposed.objective == approx(costs[tuple(entry["plan"] for entry in decomposed.decisions["assets"])])
    assert decomposed.bound - 1e-6 <= least <= decomposed.objective + 1e-6 <= 1.03 * least
    given = {"a": "RKK", "b": "OKK", "c": "RKK"}
    assert evaluate(case, {"assets": given}, extend=extend).objective == approx(costs[tuple(given.values())])


@pytest.mark.parametrize("extend", BY_HAND)
def test_the_lagrangian_bound_is_the_value_of_the_lp_relaxation(tmp_path, extend):
    case = fleet_case(tmp_path, SHARED, ROWS)
    extend(model := build_model(case))
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("highs").solve(model)
    certificate = solve(case, extend=extend, method="decomposition", gap=0).to_dict()["certificate"]
    assert certificate["dual_bound"] == approx(pyo.value(model.cost))


def test_an_added_cost_with_no_lower_bound_is_unbounded(tmp_path):
    def windfall(model):
        model.gain = pyo.Var(domain=pyo.NonNegativeReals)
        model.cost += -model.gain

    assert solve(fleet_case(tmp_path, SHARED, ROWS), extend=windfall).status == "unbounded"


def test_infeasibility_is_proved_with_variables(tmp_path):
    def too_many(model):
        model.hired = pyo.Var(bounds=(0, 1))
        model.busy = pyo.Constraint(expr=visits(model, 0) + model.hired >= 5)

    result = solve(fleet_case(tmp_path, SHARED, ROWS), extend=too_many, method="decomposition")
    assert result.status == "infeasible"
    assert "busy were lowered by 1" in result.reason


def test_the_check_catches_a_wrong_added_cost(tmp_path, monkeypatch):
    honest = search.with_best_values

    def understated(*arguments):
        found = honest(*arguments)
        return found and heuristic.PrimalSolution(**vars(found) | {"cost": found.cost - 0.01})

    monkeypatch.setattr(search, "with_best_values", understated)
    with pytest.raises(CheckFailed, match="claims"):
        solve(fleet_case(tmp_path, SHARED, ROWS), extend=soft_budget)


def test_variables_keep_a_large_fleet_in_the_decomposition(tmp_path):
    def overtime(model):
        model.extra = pyo.Var(model.periods, domain=pyo.NonNegativeReals)
        model.shop = pyo.Constraint(model.periods, rule=lambda m, t: visits(m, t) <= 20 + m.extra[t])
        model.cost += 50 * sum(model.extra.values())

    result = solve(write_fleet(tmp_path, 300, periods=6), extend=overtime, gap=2e-3)
    assert (result.method, result.status) == ("decomposition", "optimal")
    plans = [(entry["count"], entry["plan"]) for entry in result.decisions["assets"]]
    extra = sum(max(sum(count for count, plan in plans if plan[t] in "OR") - 20, 0) for t in range(6))
    assert result._solution.added_cost == approx(50 * extra)
    assert extra > 0
