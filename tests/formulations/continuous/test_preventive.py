import pyomo.environ as pyo
import pytest
from pytest import approx

from wearplan.data import CaseError, read_case
from wearplan.runners import compare, evaluate, solve


def options(**change):
    case = read_case("preventive", {key.replace("__", "."): value for key, value in change.items()})
    return solve(case).table("options").set_index(["option", "level"])


@pytest.mark.parametrize(
    ("shape", "cost", "none", "after"),
    [
        (2, 20, 300, [615.07, 1099.01, 2323.84]),
        (2, 500, 7500, [6736.84, 5875.23, 6255.98]),
        (3, 20, 1260, [1246.55, 1417.65, 2501.29]),
        (3, 500, 31500, [22523.65, 13841.22, 10692.21]),
    ],
)
def test_the_papers_options_a_and_c(shape, cost, none, after):
    costs = options(failures__shape=shape, repair__cost=cost)["buyer_cost"]
    assert [costs["none", 0], *costs["after_warranty"][:3]] == approx([none, *after], abs=0.005)


def test_the_corrected_option_b_is_best():
    assert list(options()["buyer_cost"]["whole_life"]) == approx(
        [6064.12, 4393.25, 4573.43, 4513.49, 4622.63], abs=0.005
    )
    comparison = compare("preventive")
    assert comparison.agree
    for result in comparison.results:
        assert result.decisions == {"option": "whole_life", "level": 2, "vendor_cost": approx(252.40, abs=0.005)}


def test_a_payment_is_offered_only_where_both_gain():
    table = options(repair__cost=60)
    assert table["payment_to"].isna().all()
    table = options(repair__cost=136)
    fallback, best = table.drop("whole_life", level=0)["buyer_cost"].min(), table.loc["whole_life", 2]
    assert (best["payment_from"], best["payment_to"]) == approx(
        (best["buyer_cost"] - fallback, 136 - best["vendor_cost"])
    )
    assert best["payment_from"] > 0


def test_given_ageing_shares_replace_the_formula_and_the_last_visit_is_before_the_end():
    change = {"life": 2.1, "warranty.length": 0, "maintenance": {"interval": 0.7, "costs": [1, 1], "ageing": [1, 0]}}
    for result in compare(read_case("preventive", change)).results:
        assert (result.decisions["level"], result.objective) == (2, approx(2 + 500 * 3 * 0.35**2))


@pytest.mark.parametrize(
    ("change", "option", "cost"),
    [
        ({"failures.shape": 1}, "none", 1500),
        ({"failures.shape": 0.5}, "none", 500),
        ({"warranty.length": 9}, "none", 0),
        ({"maintenance.interval": 9}, "none", 7500),
        ({"failures": {"law": "table", "per_period": [1] * 4 + [90] * 4}}, "whole_life", 24 * 50 + 3000),
        ({"repair.cost": 0, "limits.max_intensity": 1}, "whole_life", 24 * 120),
        ({"limits.max_intensity": 0.2}, None, None),
    ],
)
def test_edges_and_limits_with_answers_worked_by_hand(change, option, cost):
    comparison = compare(read_case("preventive", change))
    assert comparison.agree
    assert [(result.decisions.get("option"), result.objective) for result in comparison.results] == [
        (option, approx(cost))
    ] * 2


def test_a_user_constraint_on_the_vendors_cost_and_a_given_option(wearplan):
    def spare_the_vendor(model):
        model.spare = pyo.Constraint(expr=model.vendor_cost <= 200)

    assert solve("preventive", extend=spare_the_vendor).decisions["level"] == 4
    assert evaluate("preventive", {"option": "after_warranty"}).decisions["level"] == 2
    assert wearplan("evaluate", "preventive", "--decision", "option=none", "--json").json["objective"] == 7500


@pytest.mark.parametrize(
    "change", [{"maintenance.ageing": [0.5]}, {"maintenance.interval": 1e-9}, {"failures.shape": 900}]
)
def test_a_case_that_cannot_be_costed_is_refused(change):
    with pytest.raises(CaseError, match=next(iter(change)).partition(".")[0]):
        read_case("preventive", change)
