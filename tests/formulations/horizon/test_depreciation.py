"""MACRS and lists of depreciation shares."""

import pytest
from choices_by_hand import MACRS
from pytest import approx

from wearplan.data import CaseError, make_case
from wearplan.formulations.equipment.tax import macrs_shares
from wearplan.runners import compare, solve

COSTS, RESALE = [1500, 1900, 2600, 3600, 4900, 6500], [7000, 5200, 3900, 2800, 1900, 1200]
VAN = {
    "problem": "horizon",
    "periods": "infinite",
    "discount_rate": 0.1,
    "running_costs_at": "end",
    "replacement": {"price": 12_000},
    "rules": {"max_age": 6},
    "by_age": {"operating_cost": COSTS, "resale": RESALE},
}


@pytest.mark.parametrize("life", MACRS)
def test_the_percentages_are_those_that_the_irs_publishes(life):
    assert [100 * share for share in macrs_shares(life)] == approx(MACRS[life], abs=1e-9)


def test_the_economic_life_is_that_of_the_textbook_table_with_half_a_year_in_the_year_of_sale():
    def annual_cost(life):
        taken = [120 * percent for percent in MACRS[5][:life]]
        taken[-1] *= 0 if life == 1 else 0.5 if life < 6 else 1
        flows = [0.7 * cost - 0.3 * depreciation for cost, depreciation in zip(COSTS, taken, strict=False)]
        flows[-1] -= RESALE[life - 1] - 0.1 * (RESALE[life - 1] - (12_000 - sum(taken)))
        return (12_000 + sum(flow / 1.1**year for year, flow in enumerate(flows, 1))) * 0.1 / (1 - 1.1**-life)

    compared = compare(VAN | {"tax": {"rate": 0.3, "gain_rate": 0.1, "depreciation": "macrs", "life": 5}}, runs=100)
    decisions, life = compared.results[0].decisions, min(range(1, 7), key=annual_cost)
    assert compared.agree
    assert (decisions["economic_life"], decisions["equivalent_annual_cost"]) == (life, approx(annual_cost(life)))


def test_a_list_of_equal_shares_is_a_straight_line():
    listed, line = {"depreciation": [0.2] * 4}, {"depreciation": "straight_line", "life": 4, "salvage": 0.2}
    costs = [solve(VAN | {"tax": {"rate": 0.3} | method}).objective for method in (listed, line)]
    assert costs[0] == approx(costs[1], rel=1e-12)


@pytest.mark.parametrize(
    ("tax", "keys", "message"),
    [
        ({"depreciation": "macrs", "life": 6}, {}, "tax.life: .* 3, 5, 7, 10, 15 or 20 years, not 6"),
        ({"depreciation": "macrs", "life": 5, "salvage": 0.1}, {}, "tax.salvage: MACRS writes off the whole"),
        ({"depreciation": "macrs", "life": 5}, {"time_unit": "months"}, "tax.depreciation: MACRS goes by years"),
        ({"depreciation": [0.6, 0.6]}, {}, "tax.depreciation: the shares add up to 1.2"),
        ({"depreciation": [20, 80]}, {}, r"tax.depreciation\[1\]"),
        ({"depreciation": [0.5, 0.5], "life": 2}, {}, "tax.life: the list"),
        ({"depreciation": "sum_of_digits"}, {}, 'tax.depreciation: must be "straight_line"'),
    ],
)
def test_a_method_that_is_stated_wrongly_is_refused(tax, keys, message):
    with pytest.raises(CaseError, match=message):
        make_case(VAN | {"tax": {"rate": 0.3} | tax} | keys)
