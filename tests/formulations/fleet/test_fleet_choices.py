"""Fleets with models, kinds of overhaul, quantities and tax."""

import copy
import itertools
import math

import pyomo.environ as pyo
import pytest
from choices_by_hand import as_typed, firm_limits, free_plans, keeps, rich_cases, rules_of, use_in
from fleet_by_hand import fleet_case
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from wearplan.data import CaseError, read_case
from wearplan.formulations.fleet.algorithms import heuristic
from wearplan.runners import compare, evaluate, solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

VANS = {
    "periods": 4,
    "discount_rate": 0.05,
    "failures": {"law": "power", "alpha": 1, "beta": 2},
    "repair": {"cost": 10},
    "overhauls": {"top": {"cost": 5, "cost_per_age": 3, "age_reduction": 1}},
    "replacement": {"price": 50, "resale": {"first_year": 0.5, "decline": 0.3}, "resale_by": "age"},
    "quantities": {"co2": 10},
    "models": {"diesel": {}, "electric": {"replacement": {"price": 120}, "quantities": {"co2": 1}}},
}
ROWS = [{"id": "a", "initial_age": 3}, {"id": "b", "initial_age": 1, "count": 2, "running_costs.usage": 1.5}]


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(heuristic, "_PATIENCE", 2e7)


def cheapest(case, rows):
    """Of all combinations of the machines' plans."""
    options, rules = [], rules_of(case)
    for row in rows:
        own = copy.deepcopy(case) | {"initial_age": row["initial_age"]}
        for each in (own, *own.get("models", {}).values()):
            each["running_costs"] = each.get("running_costs", {}) | {"usage": row["running_costs.usage"]}
        plans = [
            (cost, [[use_in(own, rule, *step) for step in zip(plan, steps, strict=True)] for rule in rules])
            for plan, (cost, steps) in free_plans(own).items()
        ]
        options.append(plans)
    assume(math.prod(map(len, options)) <= 5000)
    allowed = (
        sum(cost for cost, _ in chosen)
        for chosen in itertools.product(*options)
        if all(
            keeps(rule, list(map(sum, zip(*(uses[at] for _, uses in chosen), strict=True))))
            for at, rule in enumerate(rules)
        )
    )
    return min(allowed, default=math.inf)


@settings(max_examples=30)
@given(st.data())
def test_the_milp_finds_the_cheapest_fleet_and_the_decomposition_brackets_it(tmp_path_factory, data):
    case = data.draw(rich_cases(3))
    case |= data.draw(firm_limits(case)) | {"commitments": []}
    for own in (case, *case.get("models", {}).values()):
        own["running_costs"] = {key: value for key, value in own.get("running_costs", {}).items() if key != "usage"}
    case.pop("initial_calendar_age", None)
    rows = [
        {"id": f"m{at}", "initial_age": data.draw(st.integers(0, 4)), "running_costs.usage": 1 + at / 2}
        for at in range(2)
    ]
    least = cheapest(case, rows)
    compared = compare(fleet_case(tmp_path_factory.mktemp("fleet"), as_typed(case), rows), runs=200)
    decomposed, exact = compared.results
    assert compared.disagreements == []
    if least == math.inf:
        assert (exact.status, decomposed.objective) == ("infeasible", None)
    else:
        assert (exact.status, exact.objective) == ("optimal", approx(least, rel=1e-9, abs=1e-9))
        assert (
            decomposed.bound - 1e-7
            <= least
            <= (math.inf if decomposed.objective is None else decomposed.objective) + 1e-7
        )


def test_a_fleet_whose_one_model_is_its_twin_has_the_result_that_it_had():
    loose = {"limits": None, "constraints": None, "commitments": None}
    assert solve(read_case("fleet", loose | {"models.same": {}})).objective == approx(
        solve(read_case("fleet", loose)).objective, rel=1e-9
    )


@pytest.mark.parametrize("end_value", ["sale", "stationary"])
def test_a_column_reaches_the_machine_in_place_and_each_model_that_takes_its_key_over(tmp_path, end_value):
    shared = VANS | {"end_value": end_value, "initial_model": "diesel", "rules": {"max_calendar_age": 8}}
    columns = (
        "initial_age",
        "initial_calendar_age",
        "repair.cost",
        "models.electric.replacement.price",
        "overhauls.top.cost",
    )
    figures = [(3, 4, 10, 70, 1), (4, 4, 25, 200, 9), (2, 5, 40, 55, 30)]
    rows = [{"id": f"m{at}", **dict(zip(columns, row, strict=True))} for at, row in enumerate(figures)]
    rows.append({"id": "clean", "initial_age": 2, "initial_model": "Electric", "models.electric.replacement.price": 90})
    costs = solve(fleet_case(tmp_path, shared | {"interchangeable": True}, rows)).table("assets")["present_cost"]
    for row, cost in zip(rows, costs, strict=True):
        keys = {key: value.lower() if key == "initial_model" else value for key, value in row.items() if key != "id"}
        assert cost == approx(solve(shared | {"problem": "horizon"} | keys).objective, rel=1e-9)


def test_a_row_knows_its_own_machine_better_than_its_model_does(tmp_path):
    shared = VANS | {"initial_age": 0, "initial_model": "electric", "limits": {"replacements": 0}}
    rows = [{"id": "own", "quantities.co2": 4}, {"id": "other", "quantities.co2": 3}, {"id": "usual"}]
    assert list(solve(fleet_case(tmp_path, shared, rows)).table("choices")["quantity_co2"]) == [4 + 3 + 1] * 4


def test_an_asset_that_joins_late_pays_the_calendars_costs(tmp_path):
    shared = {
        "periods": 4,
        "replacement": {"price": 1},
        "by_age": {"operating_cost": [100] * 4},
        "limits": {"replacements": 0},
    }
    shared["running_costs"] = {"escalation": 0.1, "improvement": 0.5}
    late = {"id": "late", "first_period": 2, "already_paid": "yes"}
    assert solve(fleet_case(tmp_path, shared, [late])).objective == approx(121 + 133.1)


@pytest.mark.parametrize("component", ["quantity", "running", "choice"])
def test_a_rule_on_named_sums_is_decomposed_and_equals_the_same_limit_in_the_case(tmp_path, component):
    name, most, keys = {
        "quantity": ("co2", 26, {"quantity": "co2"}),
        "running": ("current", 1, {"models": ["current"]}),
        "choice": ("top", 0, {"actions": ["top"]}),
    }[component]

    def extend(model):
        totals = (sum(getattr(model.asset[each], component)[period, name] for each in "ab") for period in model.periods)
        model.rule = pyo.ConstraintList()
        for total in totals:
            model.rule.add(total <= most)

    stated = solve(fleet_case(tmp_path, VANS | {"constraints": [keys | {"at_most": most}]}, ROWS), method="milp", gap=0)
    free = fleet_case(tmp_path, VANS, ROWS)
    decomposed, exact = compare(free, extend=extend, runs=100).results
    assert exact.objective == approx(stated.objective)
    assert solve(free).objective < stated.objective <= decomposed.objective + 1e-9
    assert "without_added_rules" not in decomposed.details


def test_plans_with_choices_are_read_back_from_every_form_that_they_are_written_in(tmp_path, wearplan):
    case = fleet_case(tmp_path, VANS | {"commitments": [{"id": "a", "period": 1, "action": "electric"}]}, ROWS)
    best = solve(case)
    assert best.decisions["assets"][0]["choices"][1] == "electric"
    best.table("assets").to_csv(tmp_path / "plans.csv", index=False)
    spelt = [each | {"plan": case.action_set.format_plan(each), "choices": None} for each in best.decisions["assets"]]
    for given_as in (best.decisions, tmp_path / "plans.csv", best.table("assets"), {"assets": spelt}):
        assert evaluate(case, given_as).objective == approx(best.objective)
    with pytest.raises(CaseError, match=r'for "a": in period 0, R needs a choice: write R\(diesel\) or R\(electric\)'):
        evaluate(case, {"assets": {"a": "RKKK", "b": "KKKK"}})


def test_a_cap_that_no_models_can_meet_is_explained(tmp_path):
    case = fleet_case(tmp_path, VANS | {"constraints": [{"name": "cap", "quantity": "co2", "at_most": 3}]}, ROWS)
    assert 'constraint "cap" allows 3, and no plans can use less than 4' in solve(case).reason


def test_columns_named_like_the_cases_tables_stay_attributes(tmp_path, recwarn):
    attributes = dict.fromkeys(("condition", "tax", "model", "models", "quantities", "usage", "end_value"), "north")
    shared = {key: VANS[key] for key in ("periods", "failures", "repair", "replacement")}
    shared["constraints"] = [{"actions": ["R"], "for_each": "condition", "at_most": 0}]
    assert solve(fleet_case(tmp_path, shared, [ROWS[0] | attributes])).decisions["assets"][0]["plan"] == "KKKK"
    assert [str(each.message) for each in recwarn] == []


@pytest.mark.parametrize(
    ("keys", "rows", "message"),
    [
        ({"periods": "infinite"}, ROWS, 'periods: a fleet needs a number of periods; end_value = "stationary"'),
        ({}, [{"id": "a", "models.diesel.on_offer": "false"}], "on_offer is the same for the whole fleet"),
        ({"condition": {}}, ROWS, "condition: condition grades are not supported"),
        (
            {"limits": {"expected_budget": 1}},
            ROWS,
            "limits.expected_budget: a limit on an expected value needs one machine",
        ),
        ({"constraints": [{"quantity": "nox", "at_most": 1}]}, ROWS, r'quantity: must be "co2", not "nox"'),
        (
            {},
            [{"id": "a", "initial_model": "steam"}],
            'row 2, column initial_model: must be diesel or electric, not "steam"',
        ),
        (
            {},
            [
                {"id": at, "initial_age": age, "initial_calendar_age": real}
                for at, (age, real) in enumerate([(1, 2), (5, 4), (6, 9)])
            ],
            "row 3, column initial_calendar_age: is below initial_age",
        ),
        (
            {"periods": 60, "running_costs": {"improvement": 0.01}},
            [{"id": at} for at in range(400)],
            r"rows times periods times up to [\d,]+ states make [\d,]+, past the limit of 100,000,000\. Merge",
        ),
    ],
)
def test_what_a_fleet_cannot_take_is_refused(tmp_path, keys, rows, message):
    with pytest.raises(CaseError, match=message):
        fleet_case(tmp_path, VANS | {"initial_age": 0} | keys, rows)


@pytest.mark.parametrize("method", ["decomposition", "milp"])
def test_an_action_keeps_its_name_in_a_depot_of_mixed_models(tmp_path, method):
    kinds = {"diesel": "engine", "electric": "battery"}
    shared = {key: value for key, value in VANS.items() if key != "overhauls"} | {"limits": {"replacements": 0}}
    shared["interchangeable"] = True
    shared["models"] = {model: {"overhauls": {kind: {"cost": 1, "age_reduction": 3}}} for model, kind in kinds.items()}
    shared["constraints"] = [{"actions": ["battery"], "per": "horizon", "at_most": 1}]
    rows = [{"id": model, "initial_age": 9, "initial_model": model} for model in kinds]
    diesel, electric = solve(fleet_case(tmp_path, shared, rows), method=method).decisions["assets"]
    assert (diesel["choices"], electric["choices"]) == (["engine"] * 4, ["battery", None, None, None])


def test_a_constraint_reads_an_empty_cell_as_the_machines_model_fills_it(tmp_path):
    shared = VANS | {
        "initial_model": "electric",
        "constraints": [{"actions": ["R"], "weight": "replacement.price", "at_most": 100}],
    }
    rows = [{"id": "dear", "initial_age": 9}, {"id": "cheap", "initial_age": 9, "replacement.price": 60}]
    assert ["R" in each["plan"] for each in solve(fleet_case(tmp_path, shared, rows)).decisions["assets"]] == [
        False,
        True,
    ]
