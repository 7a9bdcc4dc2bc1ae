"""The remark on a sale at the end of one machine's plan."""

import pytest

from wearplan.runners import solve

# Running costs rise by 2 a period, so the economic life is sqrt(2 * 100 / 2) = 10.
TRUCK = {
    "problem": "horizon",
    "periods": 4,
    "start_year": 2027,
    "replacement": {"price": 100},
    "by_age": {"operating_cost": list(range(0, 60, 2))},
    "rules": {"max_age": 25},
}


@pytest.mark.parametrize(("age", "advice"), [(12, "replace in 2027"), (8, "replace in 2029"), (3, None)])
def test_the_output_says_where_the_sale_changes_the_next_action(age, advice):
    result = solve(TRUCK | {"initial_age": age, "discount_rate": 0.001})
    assert result.decisions["plan"] == "KKKK"
    remarks = result.to_dict()["remarks"]
    assert [remark.rpartition(" would ")[2] for remark in remarks] == ([f"{advice}."] if advice else [])
    assert solve(TRUCK | {"initial_age": age, "end_value": "stationary"}).to_dict()["remarks"] == []
