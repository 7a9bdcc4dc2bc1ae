"""Input with two readings that give different plans is refused, with the key that settles it."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx

from wearplan.data import CaseError, make_case, read_case
from wearplan.data.loading.reading import revise
from wearplan.formulations.equipment.resale import needs_resale_by
from wearplan.formulations.horizon.problem import machines_of
from wearplan.runners import solve, sweep, warranty

LOADER = {
    "problem": "horizon",
    "periods": 2,
    "initial_age": 2,
    "overhaul": {"cost": 100, "age_reduction": 2},
    "replacement": {"price": 1000, "resale": {"first_year": 0.8, "decline": 0.5}},
}
ASKS = r"replacement\.resale_by: .*missing"


def test_an_overhaul_that_pays_through_the_next_sale_needs_resale_by():
    with pytest.raises(CaseError, match=rf"{ASKS}: \[overhaul\] at age 2 costs 100.00, and would add 600.00"):
        make_case(LOADER)
    by_age, by_calendar = (solve(LOADER | {"replacement.resale_by": each}) for each in ("age", "calendar_age"))
    assert (by_age.decisions["plan"], by_age.objective) == ("OR", approx(100 - 800 + 1000 - 800))
    assert (by_calendar.decisions["plan"], by_calendar.objective) == ("KK", approx(-100))


@pytest.mark.parametrize("keys", [{"overhaul.cost": 600}, {"rules.max_overhauls": 0}, {"warranty.length": 2}], ids=str)
def test_one_that_cannot_does_not(keys):
    assert "O" not in solve(LOADER | keys).decisions["plan"]


@pytest.mark.parametrize(
    "overhaul", [{"age_reduction": 2}, {"age_reduction_share": 0.5}, {"age_reduction": [0, 1] * 5}]
)
@pytest.mark.parametrize("listed", [None, [900, 890, 880, 870, 600, 590, 580, 300, 290, 280]], ids=["curve", "list"])
def test_the_machines_of_a_batch_that_need_it_are_those_found_by_enumeration(overhaul, listed):
    rng = np.random.default_rng(4)
    costs, prices, covers = rng.uniform(0, 800, 60), rng.uniform(300, 3000, 60), rng.integers(0, 3, 60)
    keys = {"periods": 8, "overhaul": overhaul | {"cost": 1e6}}
    keys |= {"replacement": {"price": 1}, "by_age.resale": listed} if listed else {"replacement.resale.decline": 0.1}
    columns = {"overhaul.cost": costs, "replacement.price": prices, "warranty.length": covers}

    def pays(cost, price, cover):
        values = [0, *(listed or 0.8 * price * 0.9 ** np.arange(10))]
        for age, sale in itertools.combinations(range(max(cover, 1), 11), 2):
            steps = overhaul.get("age_reduction") or math.floor(age / 2 + 0.5)
            step = steps[age - 1] if isinstance(steps, list) else steps
            if age - step >= cover * ("age_reduction" in overhaul) and values[sale - step] - values[sale] > cost:
                return True
        return False

    expected = list(map(pays, costs, prices, covers))
    assert needs_resale_by(machines_of(make_case(LOADER | keys), columns)).tolist() == expected
    assert 0 < sum(expected) < 60


def test_a_model_and_one_asset_of_a_fleet_are_checked_too(tmp_path):
    safe = LOADER | {"periods": 4, "overhaul.cost": 700}
    with pytest.raises(CaseError, match=rf"{ASKS}: \[models.large.overhaul\] at age 2 costs 700"):
        make_case(safe | {"models.large.replacement.price": 2000})
    (tmp_path / "assets.csv").write_text("id,replacement.price,overhaul.cost\na,1000,700\nb,1500,800\nc,2000,1300\n")
    fleet = LOADER | {"problem": "fleet", "assets": str(tmp_path / "assets.csv")}
    fleet |= {"overhaul": {"age_reduction": 2}, "replacement": {"resale": LOADER["replacement"]["resale"]}}
    with pytest.raises(CaseError, match=r'replacement\.resale_by: .*row 3 \("b"\).* costs 800.00, and would add 900'):
        make_case(fleet)
    assert solve(fleet | {"replacement.resale_by": "age"}).objective == approx(-(100 + 150 + 200))


def test_a_revised_or_dumped_case_keeps_what_was_stated_and_what_was_not():
    for stated in (None, "age"):
        case = make_case(LOADER | {"overhaul.cost": 700, "replacement.resale_by": stated})
        for again in (case, make_case(case.model_dump()), make_case(case.model_dump(exclude_none=True))):
            if stated:
                assert solve(revise(again, {"overhaul.cost": 100})).objective == approx(-500)
            else:
                with pytest.raises(CaseError, match=ASKS):
                    revise(again, {"overhaul.cost": 100})


def test_a_sweep_refuses_just_the_points_that_need_it():
    vary = {"overhaul.cost": list(range(310, 1000, 50)), "replacement.price": [500, 1000, 1500]}
    for row in sweep(make_case(LOADER | {"overhaul.cost": 700}), vary).to_dict("records"):
        assert (row["status"] == "optimal") == (row["overhaul.cost"] >= 0.6 * row["replacement.price"])


FALLING = {"periods": 2, "replacement.price": [1250, 400], "overhaul": None}


@pytest.mark.parametrize(
    ("name", "keys", "message", "settled"),
    [
        ("horizon", {"discount_rate": 5}, "discount_rate: must be below 1", {"discount_rate": 0.05}),
        ("textbook", {"repair.cost": 500}, "failures: missing: repair.cost", {"repair.cost": 0}),
        ("condition", {"failures": None, "repair": None}, "failures: missing", {"condition.failure_factor": None}),
        ("condition", {"limits.budget": 100}, "limits.budget: rules out every purchase", {"limits.replacements": 0}),
        ("horizon", FALLING, "resale.of: missing.* 400 would sell for 500", {"replacement.resale.of": "first_price"}),
        ("post_warranty", {"history.replacements": 0}, "history.replacements: must be 1", {"history.age": None}),
        ("preventive_pro_rata", {"warranty.pro_rata_from": 7}, "pro_rata_from: is past", {"warranty.length": 7}),
        ("lifecycle", {"discount_rate": 0.08}, "discount_period: missing", {"discount_period": 365}),
    ],
)
def test_a_likely_slip_is_refused_until_a_key_settles_it(name, keys, message, settled):
    with pytest.raises(CaseError, match=message):
        read_case(name, keys)
    assert read_case(name, keys | settled).input_warnings == ()


def test_a_model_is_not_sold_for_more_than_it_cost_by_default():
    with pytest.raises(CaseError, match=r"models\.a\.replacement\.resale\.of: missing: .* 60 would sell for 72"):
        make_case(LOADER | {"models.a.replacement.price": [90, 60]})


def test_a_yearly_rate_in_a_case_of_days_is_the_daily_rate_that_compounds_to_it():
    yearly = solve(read_case("lifecycle", {"discount_rate": 0.08, "discount_period": 365}))
    assert yearly.objective == approx(solve(read_case("lifecycle", {"discount_rate": 1.08 ** (1 / 365) - 1})).objective)


def test_a_warranty_that_ends_before_its_pro_rata_part_is_priced_in_full():
    in_full = solve(read_case("preventive_pro_rata", {"warranty": {"length": 0.5}}))
    assert warranty("preventive_pro_rata", 0.5).offered.objective == approx(in_full.objective)
