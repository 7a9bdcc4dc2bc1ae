import pytest
from fleet_by_hand import fleet_case
from pytest import approx

from wearplan.data import CaseError, read_case
from wearplan.runners import solve, warranty


def test_one_machines_warranty_is_worth_the_difference_of_the_papers_optima(wearplan):
    value = wearplan("warranty", "horizon", "--length", 3, "--json").json
    assert value["worth"] == approx(7725.3668 - 7577.5290, abs=1e-4)
    # Two machines with two covered years each, and then three with three.
    costs = 19 * 2 * 2 * 2**1.25, 19 * 3 * 2 * 3**1.25
    assert (value["current"]["vendor_cost"], value["offered"]["vendor_cost"]) == approx(costs)
    assert value["room"] == approx(value["worth"] - (costs[1] - costs[0]))


def test_a_free_fleet_is_worth_the_sum_of_its_machines(tmp_path):
    shared = read_case("horizon").model_dump(exclude_none=True)
    fleet, single = (
        warranty(fleet_case(tmp_path, shared, [{"id": "a", "count": 3}, {"id": "b"}]), 3),
        warranty("horizon", 3),
    )
    assert (fleet.worth, fleet.vendor_costs[1]) == approx((4 * single.worth, 4 * single.vendor_costs[1]))
    with pytest.raises(CaseError, match=r"own warranty\.length"):
        warranty(fleet_case(tmp_path, shared, [{"id": "a", "warranty.length": 1}]), 3)


@pytest.mark.parametrize(
    ("name", "length"), [("lifecycle", 1400), ("post_warranty", 1.5), ("repair_level", 2.5), ("repair_level", 0)]
)
def test_paying_the_worth_on_each_machine_leaves_the_cost_rate_as_it_was(name, length):
    value = warranty(name, length)
    paid = read_case(
        name, {"warranty.length": length, "replacement.price": read_case(name).replacement.price + value.worth}
    )
    assert (value.per_machine, value.worth > 0) == (True, length > 0)
    assert solve(paid).objective == approx(solve(name).objective, rel=1e-8)


def test_with_no_maintenance_the_buyer_gains_what_the_vendor_pays():
    value = warranty(read_case("preventive", {"repair.cost": 20}), 4)
    assert (value.worth, value.vendor_extra) == approx((20 * (4 - 1), 20 * (4 - 1)))


@pytest.mark.parametrize(("length", "status"), [(-1, 2), (1.5, 2), (13, 3)])
def test_a_length_that_cannot_be_evaluated_says_why(wearplan, length, status):
    assert wearplan("warranty", "horizon", "--set", "rules.max_age=6", "--length", length).status == status
