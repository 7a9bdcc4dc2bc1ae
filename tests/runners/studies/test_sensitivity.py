import copy
import math
from pathlib import Path

import pytest
from continuous_by_hand import least_on, lifecycle_rate
from fleet_by_hand import cheapest_fleet, fleet_case, plans_of
from horizon_by_hand import SMALL, all_plans, small_cases
from hypothesis import assume, given, settings
from pytest import approx
from random_cases import random_case

from wearplan.data import CaseError, read_case
from wearplan.data.loading.documents import set_value
from wearplan.runners import evaluate, sensitivity, solve

NO_BREAK = ("not tried", "not a valid case", "a case that cannot be solved")


def moved(case, row, value):
    case, given = copy.deepcopy(case), case
    if row["is_factor"]:
        for step in row["input"].split("."):
            given = given[step]
        value = [[each * value for each in item] if isinstance(item, list) else item * value for item in given]
    set_value(case, row["input"], value)
    return case


def ends_of(row):
    return ((row["low"], -1, row["below"]), (row["high"], 1, row["above"]))


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
@settings(max_examples=10)
@given(small_cases())
def test_the_plan_is_optimal_just_inside_each_range_and_not_just_outside(case):
    assume(case["periods"] <= 4 and all_plans(case))
    found = sensitivity(case)
    plan = found.result.decisions["plan"]

    def loss(row, value):
        costs = all_plans(moved(case, row, value))
        return costs[plan] - min(costs.values()) if plan in costs else math.inf

    for row in found.to_dict()["inputs"]:
        for end, direction, beyond in ends_of(row):
            is_whole = row["input"].startswith(("periods", "initial_age", "warranty", "rules", "overhaul.age"))
            step = 1 if is_whole else 1e-4 * max(abs(end), abs(row["value"]), 1e-2)
            if not (is_whole and beyond in NO_BREAK):
                assert loss(row, end) <= 1e-9 * (1 + abs(min(all_plans(moved(case, row, end)).values())))
            if beyond not in NO_BREAK:
                assert loss(row, end + direction * step) > 0


def test_the_break_points_of_costs_are_exact():
    case = SMALL | {"discount_rate": 0.1}
    row = sensitivity(case, keys=["replacement.price"]).to_dict()["inputs"][0]
    at = [all_plans(case | {"replacement": {"price": price}}) for price in (0, 1)]

    def crossing(rival):
        before, after = (costs["RKR"] - costs[rival] for costs in at)
        return before / (before - after)

    assert (row["low"], row["high"]) == approx((crossing(row["below"]), crossing(row["above"])), rel=1e-12)
    for side, price in (("less", 90), ("more", 110)):
        least = min(all_plans(case | {"replacement": {"price": price}}).values())
        assert row[f"change_if_{side}"] == approx(least - 100.954170, abs=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_policy_is_within_the_regret_just_inside_each_range_and_not_just_outside(seed):
    case = random_case("lifecycle", seed)
    case["overhaul"]["improvement"] = 0.6
    found = sensitivity(case, regret=0.02, keys=["replacement.price", "repair.cost"])
    life, overhauls = (found.result.decisions[name] for name in ("life", "overhauls"))

    def regret(own):
        least = min(
            least_on(lambda life: lifecycle_rate(own, life, count), life / 3, 3 * life, 15)
            for count in range(overhauls + 8)
        )
        return lifecycle_rate(own, life, overhauls) / least - 1

    breaks = [
        (row, end, direction)
        for row in found.to_dict()["inputs"]
        for end, direction, beyond in ends_of(row)
        if beyond not in NO_BREAK
    ]
    assert breaks
    for row, end, direction in breaks:
        assert (
            regret(moved(case, row, end)) <= 0.02 + 1e-7 < regret(moved(case, row, end * (1 + direction * 2e-3))) + 1e-7
        )


@pytest.mark.parametrize(
    ("name", "key"),
    [("post_warranty", "failures.alpha.rate"), ("repair_level", "repair.cost"), ("preventive", "repair.cost")],
)
def test_the_other_families_ranges_end_where_evaluate_says(name, key):
    found = sensitivity(name, keys=[key])
    for end, direction, _ in ends_of(found.to_dict()["inputs"][0]):
        inside, outside = (
            evaluate(read_case(name, {key: end * (1 + shift)}), found.result.decisions)
            for shift in (0, direction * 1e-3)
        )
        assert (
            inside.excess / inside.optimum.objective <= found.regret + 1e-9 < outside.excess / outside.optimum.objective
        )


def test_a_fleets_column_moves_as_a_whole(tmp_path):
    shared, rows = (
        SMALL | {"limits": {"replacements": 1}},
        [{"id": "a", "replacement.price": 90}, {"id": "b", "replacement.price": 120}],
    )
    found = sensitivity(fleet_case(tmp_path, shared, rows), keys=["replacement.price"])
    row = found.to_dict()["inputs"][0]

    def regret(factor):
        scaled = [each | {"replacement.price": each["replacement.price"] * factor} for each in rows]
        own = sum(
            plans_of(shared, each)[entry["plan"]][0]
            for each, entry in zip(scaled, found.result.decisions["assets"], strict=True)
        )
        return own / cheapest_fleet(shared, scaled) - 1

    assert (row["is_factor"], row["value"]) == (True, 1)
    assert regret(row["high"]) <= 0.01 < regret(row["high"] * 1.02)


def test_user_constraints_hold_at_every_value():
    def one_replacement(model):
        model.action[1, "R"].fix(0)
        model.action[2, "R"].fix(0)

    row = sensitivity(SMALL, keys=["replacement.price"], extend=one_replacement).to_dict()["inputs"][0]
    assert (row["low"], row["high"], row["above"]) == (0, approx(100 + all_plans(SMALL)["KKK"] - 130, rel=1e-6), "KKK")


def test_the_command_prints_writes_and_draws(wearplan):
    ran = wearplan("sensitivity", "horizon", "--out", "ranges.csv", "--plot", "tornado.svg")
    assert (ran.status, "Where it stays optimal" in ran.out) == (0, True)
    assert Path("ranges.csv").read_text().splitlines()[1].startswith("failures.beta,1.25")
    assert "overhaul.cost" in Path("tornado.svg").read_text()
    assert wearplan("sensitivity", "horizon", "--set", "rules.max_age=1").status == 3
    with pytest.raises(CaseError, match="not one of this case's numeric inputs"):
        sensitivity(solve("horizon").case, keys=["failures.law"])
