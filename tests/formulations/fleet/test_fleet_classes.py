"""Fleets whose classes have their own laws, prices, overhauls and models, against enumeration."""

import itertools
import math

import pytest
from choices_by_hand import as_typed, free_plans, rich_cases
from fleet_by_hand import fleet_case
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from wearplan.data import CaseError
from wearplan.formulations.equipment.planning import Planning
from wearplan.formulations.fleet.algorithms import heuristic
from wearplan.runners import compare, evaluate, report, solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

# Running costs rise by 10 and 2 a period, so the economic lives are sqrt(2 * 45 / 10) = 3 and sqrt(2 * 100 / 2) = 10.
TWO_CLASSES = {
    "periods": 4,
    "start_year": 2027,
    "rules": {"max_age": 25},
    "classes": {
        "car": {"replacement": {"price": 45}, "by_age": {"operating_cost": list(range(0, 300, 10))}},
        "truck": {"replacement": {"price": 100}, "by_age": {"operating_cost": list(range(0, 60, 2))}},
    },
}
ROWS = [
    {"id": name, "class": name[:-1], "initial_age": age}
    for name, age in {"car1": 4, "car2": 1, "truck1": 12, "truck2": 11, "truck3": 5}.items()
]


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(heuristic, "_PATIENCE", 2e7)


def plans_by_id(result):
    return {each["id"]: each["plan"] for each in result.decisions["assets"]}


@settings(max_examples=20)
@given(st.data())
def test_a_fleet_of_classes_equals_enumeration_and_with_no_limit_the_sum_of_its_optima(tmp_path_factory, data):
    first = data.draw(rich_cases(3))
    shared = {key: value for key, value in first.items() if key in Planning.model_fields}
    other = data.draw(rich_cases(3).filter(lambda case: case["periods"] == first["periods"]))
    cases = {"one": first, "other": {key: other[key] for key in other.keys() - Planning.model_fields.keys()} | shared}
    assume(("quantities" in first) == ("quantities" in other))
    budget = data.draw(st.none() | st.integers(0, 200))
    options = [
        [(cost, [step.capital for step in steps]) for cost, steps in free_plans(case).values()]
        for case in cases.values()
    ]
    assume(math.prod(map(len, options)) <= 5000)
    fitting = (
        cost + more
        for (cost, spent), (more, also) in itertools.product(*options)
        if budget is None or all(one + two <= budget + 1e-9 for one, two in zip(spent, also, strict=True))
    )
    least = min(fitting, default=math.inf)
    classes = {
        name: {key: value for key, value in as_typed(case).items() if key not in shared} for name, case in cases.items()
    }
    keys = shared | {"classes": classes, "limits": {"budget": budget}}
    compared = compare(
        fleet_case(tmp_path_factory.mktemp("fleet"), keys, [{"id": name, "class": name} for name in cases]), runs=200
    )
    decomposed, exact = compared.results
    assert compared.disagreements == []
    if least == math.inf:
        assert (exact.status, decomposed.objective) == ("infeasible", None)
        return
    assert (exact.status, exact.objective) == ("optimal", approx(least, rel=1e-9, abs=1e-9))
    assert decomposed.bound - 1e-7 <= least
    assert budget is not None or decomposed.objective == approx(least, rel=1e-9, abs=1e-9)


def test_the_baseline_replaces_at_each_economic_life_and_the_oldest_first(tmp_path):
    case = fleet_case(tmp_path, TWO_CLASSES | {"limits": {"budget": 150}}, ROWS)
    # In 2027 the older truck takes 100. The other must wait, but what is left pays for the car that is due.
    by_hand = {"car1": "RKKR", "car2": "KKRK", "truck1": "RKKK", "truck2": "KRKK", "truck3": "KKKK"}
    result = solve(case)
    assert result.table("alternatives").set_index("planning")["present_cost"]["oldest first"] == approx(
        evaluate(case, plan=by_hand).objective
    )
    assert list(result.table("classes")["economic_life"]) == [3, 10]


def test_the_baseline_goes_by_the_meter_where_there_is_one(tmp_path):
    rows = [{"id": "car", "class": "car", "initial_age": 1, "usage.meter": 2000}]
    case = fleet_case(tmp_path, TWO_CLASSES | {"usage": {"nominal": 1000}}, rows)
    assert solve(case).table("alternatives")["present_cost"][2] == approx(20 + 45 + 0 + 10 + 20)


def test_limits_and_commitments_select_by_class(tmp_path):
    keys = {
        "constraints": [{"actions": ["R"], "for_each": "class", "at_most": 2}],
        "commitments": [
            {"where": {"class": "Truck"}, "year": 2027, "forbid": ["R"]},
            {"id": ["truck1", "truck3"], "year": 2029, "action": "R"},
        ],
    }
    result = solve(fleet_case(tmp_path, TWO_CLASSES | keys, ROWS))
    plans = plans_by_id(result)
    assert [plans[name] for name in ("truck1", "truck2", "truck3")] == ["KKRK", "KKKK", "KKRK"]
    assert list(result.table("limits")["limit"].unique()) == ["constraint 1 for car", "constraint 1 for truck"]
    keys["commitments"][1] = {"where": {"class": "truck"}, "year": 2029, "action": "R"}
    assert solve(fleet_case(tmp_path, TWO_CLASSES | keys, ROWS)).status == "infeasible"


@pytest.mark.parametrize(
    ("commitment", "message"),
    [
        ({"year": 2027, "action": "R"}, "id: missing"),
        ({"id": "car1", "year": 2031, "action": "R"}, "the plan runs from 2027 to 2030"),
        ({"id": "car1", "period": 2028, "action": "R"}, "Did you mean year = 2028"),
        ({"id": ["car1", "car9"], "period": 0, "action": "R"}, 'there is no asset "car9"'),
        ({"where": {"class": "bus"}, "period": 0, "action": "R"}, 'no asset has "bus"'),
    ],
)
def test_a_commitment_that_binds_nothing_is_refused(tmp_path, commitment, message):
    with pytest.raises(CaseError, match=message):
        fleet_case(tmp_path, TWO_CLASSES | {"commitments": [commitment]}, ROWS)


@pytest.mark.parametrize("method", ["decomposition", "milp"])
def test_a_limit_on_a_model_counts_only_the_classes_that_have_models(tmp_path, method):
    classes = TWO_CLASSES["classes"] | {"car": TWO_CLASSES["classes"]["car"] | {"models": {"electric": {}}}}
    keys = {"classes": classes, "constraints": [{"models": ["current"], "at_most": 0}]}
    result = solve(fleet_case(tmp_path, TWO_CLASSES | keys, ROWS), method=method)
    assert [plan[0] for plan in plans_by_id(result).values()] == list("RRKKK")


def test_many_classes_keep_their_own_models_apart_in_every_file(tmp_path, wearplan):
    classes = {
        f"c{at}": {"models": {f"dear{at}": {}, f"cheap{at}": {"replacement": {"price": 1}}}} for at in range(40)
    } | {"plain": {}}
    shared = {
        "periods": 2,
        "replacement": {"price": 9},
        "by_age": {"operating_cost": [0, 0, 50, 50]},
        "classes": classes,
    }
    case = fleet_case(tmp_path, shared, [{"id": name, "class": name, "initial_age": 2} for name in classes])
    result = solve(case)
    assert result.objective == 40 + 9
    assert [each["choices"][0] for each in result.decisions["assets"]] == [*(f"cheap{at}" for at in range(40)), None]
    result.table("assets").to_csv(tmp_path / "plan.csv", index=False)
    assert evaluate(case, plan=tmp_path / "plan.csv").objective == 49
    with pytest.raises(CaseError, match="not known"):
        evaluate(case, plan=dict.fromkeys(classes, "KK") | {"c0": "R(cheap1)K"})


def test_a_sale_at_the_end_is_marked_and_told_of_when_it_changes_what_to_do_now(tmp_path):
    # Over four periods a new truck saves 96 at age 12 and 88 at age 11, less than its price. Both are past their life.
    case = fleet_case(tmp_path, TWO_CLASSES | {"discount_rate": 0.01}, ROWS[2:])
    made = report(case, runs=100)
    assert plans_by_id(made.result) == dict.fromkeys(("truck1", "truck2", "truck3"), "KKKK")
    assert "change what to do now for 2 machines" in made.html
    assert "distorted by the final sale" in made.html
    lasting = report(
        fleet_case(tmp_path, TWO_CLASSES | {"discount_rate": 0.01, "end_value": "stationary"}, ROWS[2:]), runs=100
    )
    assert [plan[0] for plan in plans_by_id(lasting.result).values()] == ["R", "R", "K"]
    assert "final sale" not in lasting.html
