"""The gallery of user constraints in the docs, each against enumeration with the same rule stated by hand."""

import pickle
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from fleet_by_hand import cheapest_fleet, fleet_case, plans_of
from fleet_cases import write_fleet
from pytest import approx

from wearplan.data import CaseError, CaseWarning, read_case
from wearplan.formulations import build_model
from wearplan.formulations.fleet import extension
from wearplan.runners import compare, evaluate, solve

GALLERY = dict(
    re.findall(
        r'```python title="(\w+)\.py"\n(.*?)```',
        (Path(__file__).parents[3] / "docs/how-to/fleet-constraints.md").read_text(),
        re.DOTALL,
    )
)
SHARED = {
    "periods": 3,
    "discount_rate": 0.07,
    "failures": {"law": "power", "alpha": 1, "beta": 2.2},
    "repair": {"cost": 3_000},
    "overhaul": {"cost": 24_000, "age_reduction": 3},
    "replacement": {"price": 150_000},
}
ROWS = [
    {"id": "press-1", "site": "north", "initial_age": 12},
    {"id": "press-2", "site": "north", "initial_age": 6},
    {"id": "lathe-1", "site": "south", "initial_age": 14, "replacement.price": 400_000, "repair.cost": 300},
]
OPTIONS = {row["id"]: plans_of(SHARED, row) for row in ROWS}


def visits(plan):
    return [letter != "K" for letter in plan]


def spending(plans):
    return [sum(OPTIONS[name][plan][1][period] for name, (plan,) in plans.items()) for period in range(3)]


def ages(plans, period):
    for row in ROWS:
        age = row["initial_age"]
        for letter in plans[row["id"]][0][:period]:
            age = {"K": age, "O": age - 3, "R": 0}[letter] + 1
        yield age


BY_HAND = {
    "one_press_at_a_time": lambda plans: (
        not any(a and b for a, b in zip(visits(plans["press-1"][0]), visits(plans["press-2"][0]), strict=True))
    ),
    "pair": lambda plans: (
        [each == "R" for each in plans["press-1"][0]] == [each == "R" for each in plans["press-2"][0]]
    ),
    "smooth": lambda plans: all(
        abs(spending(plans)[period] - spending(plans)[period - 1]) <= 60_000 for period in (1, 2)
    ),
    "mean_age": lambda plans: all(sum(ages(plans, period)) <= 3 * 5 for period in (2,)),
    "rest": lambda plans: all("OO" not in plan for (plan,) in plans.values()),
    "share": lambda plans: sum(OPTIONS["lathe-1"][plans["lathe-1"][0]][1]) >= 0.4 * sum(spending(plans)),
}


def from_gallery(name):
    names = {}
    exec(GALLERY[name], names)
    return names["extend"]


@pytest.mark.parametrize("name", BY_HAND)
def test_a_linear_rule_is_obeyed_by_both_methods(tmp_path, name):
    case, least = fleet_case(tmp_path, SHARED, ROWS), cheapest_fleet(SHARED, ROWS, BY_HAND[name])
    comparison = compare(case, extend=from_gallery(name), runs=300)
    decomposed, model = comparison.results
    assert least > cheapest_fleet(SHARED, ROWS)
    assert (comparison.agree, model.objective) == (True, approx(least))
    assert decomposed.bound - 1e-6 <= least <= decomposed.objective + 1e-6
    assert BY_HAND[name]({entry["id"]: (entry["plan"],) for entry in decomposed.decisions["assets"]})
    assert evaluate(case, solve(case).decisions, extend=from_gallery(name)).status == "infeasible"


def test_a_fixed_charge_is_solved_to_the_optimum(tmp_path):
    result = solve(fleet_case(tmp_path, SHARED, ROWS), extend=from_gallery("order_fee"))
    totals = [
        cheapest_fleet(
            SHARED,
            ROWS,
            lambda plans: all(
                plan[period] != "R" or period in ordering for (plan,) in plans.values() for period in range(3)
            ),
        )
        + sum(20_000 / 1.07**period for period in ordering)
        for ordering in ((), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2))
    ]
    assert (result.status, result.objective) == ("optimal", approx(min(totals)))
    assert set(GALLERY) == {*BY_HAND, "order_fee"}


def many_variables(model):
    model.spare = pyo.Var(range(201), bounds=(0, 100))
    model.below = pyo.Constraint(expr=model.asset["press-1"].capital[0] <= sum(model.spare.values()))


def nonlinear(model):
    model.apart = pyo.Constraint(
        expr=model.asset["press-1"].action[0, "R"] * model.asset["press-2"].action[0, "O"] == 0
    )


def reaches_for_the_network(model):
    model.asset["press-1"].flow[next(arc for arc in model.asset["press-1"].arcs if arc[-1] == "R")].fix(0)


@pytest.mark.parametrize(
    ("extend", "why"),
    [(many_variables, "200 variables"), (nonlinear, "nonlinear"), (reaches_for_the_network, "flow networks")],
)
def test_other_rules_go_to_the_milp(tmp_path, extend, why):
    comparison = compare(case := fleet_case(tmp_path, SHARED, ROWS), extend=extend, runs=300)
    assert (comparison.agree, comparison.price_of_rules >= 0) == (True, True)
    assert why in solve(case, extend=extend).details["chosen_because"]


def test_too_many_rows_go_to_the_milp(tmp_path, monkeypatch):
    monkeypatch.setattr(extension, "MOST_USER_ROWS", 2)
    assert (
        "more than 2 rows"
        in solve(fleet_case(tmp_path, SHARED, ROWS), extend=from_gallery("pair")).details["chosen_because"]
    )


def test_rules_reach_a_large_fleet_without_a_model_of_it(tmp_path):
    def some_rules(model):
        model.asset["M1"].action[2, "O"].fix(1)
        model.young = pyo.Constraint(expr=sum(model.asset[name].age[4] for name in model.asset) <= 2.6 * 1000)

    result = solve(
        read_case(write_fleet(tmp_path, 1000, periods=6), {"limits.overhauls": 60, "commitments": []}),
        extend=some_rules,
        gap=1e-3,
    )
    assert (result.method, result.status, result.decisions["assets"][0]["plan"][2]) == ("decomposition", "optimal", "O")


def test_a_rule_on_single_assets_that_meets_a_count_is_flagged(tmp_path):
    with pytest.warns(CaseWarning, match='sum over the 2 machines of "press-1"'):
        solve(fleet_case(tmp_path, SHARED, [ROWS[0] | {"count": 2}, *ROWS[1:]]), extend=from_gallery("pair"))


def test_an_assignment_in_place_of_a_rule_is_refused(tmp_path):
    def slip(model):
        model.asset["press-1"].action[0, "R"] = 0

    with pytest.raises(CaseError, match="sets no rule"):
        solve(fleet_case(tmp_path, SHARED, ROWS), extend=slip)


def test_an_iterator_never_leaves_a_later_model_without_its_rule(tmp_path, wearplan, write):
    frozen = iter(["press-1"])

    def freeze(model):
        for name in frozen:
            model.asset[name].action[0, "R"].fix(0)

    with pytest.raises(CaseError, match="make frozen a list"):
        solve(fleet_case(tmp_path, SHARED, ROWS), extend=freeze)
    script = "frozen = iter([5, 7])\ndef extend(m):\n    for period in frozen: m.action[period, 'R'].fix(0)\n"
    ran = wearplan("sweep", "horizon", "--vary", "periods=12,12", "--extend", write("rules.py", script), "--json")
    assert ran.out.count("KKKKOKOKOKOK") == 2


def no_capital_by_expression(model):
    model.none = pyo.Constraint(expr=model.asset["press-1"].capital[0] <= 0)


def no_capital_by_its_body(model):
    model.none = pyo.Constraint(expr=model.asset["press-1"].capital[0].expr <= 0)


def no_capital_by_flows(model):
    press = model.asset["press-1"]
    model.none = pyo.Constraint(expr=sum(press.flow[arc] for arc in press.arcs if arc[0] == 0 and arc[-1] != "K") <= 0)


def no_capital_before_the_networks(model):
    no_capital_by_expression(model)
    assert len(model.asset["press-2"].nodes) > 0


@pytest.mark.parametrize("method", [None, "milp"])
@pytest.mark.parametrize(
    "state", [no_capital_by_expression, no_capital_by_its_body, no_capital_by_flows, no_capital_before_the_networks]
)
def test_extend_is_called_once_however_a_constraint_is_stated(tmp_path, state, method):
    models = []

    def extend(model):
        models.append(model)
        state(model)

    least = cheapest_fleet(SHARED, ROWS, lambda plans: plans["press-1"][0][0] == "K")
    assert least > cheapest_fleet(SHARED, ROWS)
    assert solve(fleet_case(tmp_path, SHARED, ROWS), extend=extend, method=method).objective == approx(least)
    assert [type(model) for model in models] == [pyo.ConcreteModel]


def test_only_the_assets_that_extend_names_get_a_block(tmp_path):
    models = []

    def extend(model):
        models.append(model)
        model.asset["press-1"].action[0, "K"].fix(1)

    solve(fleet_case(tmp_path, SHARED, ROWS), extend=extend, method="decomposition")
    assert list(models[0].asset) == ["press-1"]
    assert models[0].asset["press-1"].component("flow") is None


def test_a_cap_on_the_cost_is_obeyed(tmp_path):
    def cap(model):
        model.cap = pyo.Constraint(expr=model.own_cost <= cheapest_fleet(SHARED, ROWS) - 1)

    assert solve(fleet_case(tmp_path, SHARED, ROWS), extend=cap).status == "infeasible"


def test_an_error_in_extend_is_raised_as_it_is(tmp_path):
    with pytest.raises(AttributeError, match="capitol"):
        solve(fleet_case(tmp_path, SHARED, ROWS), extend=lambda model: model.asset["press-1"].capitol)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda model: model.limits_budget.deactivate(), "switched off limits_budget"),
        (lambda model: model.asset["press-1"].flow_balance.deactivate(), "switched off asset"),
        (lambda model: model.asset["press-1"].capital[0].set_value(0), "assigns to asset"),
    ],
)
def test_a_change_to_a_part_made_on_demand_is_refused(tmp_path, slip, message):
    with pytest.raises(CaseError, match=message):
        solve(fleet_case(tmp_path, SHARED | {"limits": {"budget": 200_000}}, ROWS), extend=slip)


def test_the_built_model_pickles_and_clones(tmp_path):
    model = build_model(fleet_case(tmp_path, SHARED, ROWS))
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert copy.attribute["site"]["lathe-1"] == "south"
        assert type(copy.asset) is type(pyo.Block([1]))
        pyo.SolverFactory("highs").solve(copy)
        assert pyo.value(copy.cost) == approx(cheapest_fleet(SHARED, ROWS))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_user_constraint_has_its_shadow_price(tmp_path, sign):
    def keep_half(model):
        acting = sum(model.asset["press-1"].action[0, kind] for kind in "OR")
        model.half = pyo.Constraint(expr=(None, 2 * acting, 1) if sign > 0 else (-1, -2 * acting, None))

    costs = {plan: cost for plan, (cost, _) in OPTIONS["press-1"].items()}
    saving = min(cost for plan, cost in costs.items() if plan[0] == "K") - min(costs.values())
    result = solve(fleet_case(tmp_path, SHARED, ROWS), extend=keep_half, method="decomposition")
    assert result._solution.duals.user_constraints == {"half": approx(sign * saving / 2)}
