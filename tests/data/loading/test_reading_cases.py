import re

import numpy as np
import pytest
from horizon_by_hand import SMALL
from pytest import approx

from wearplan.data import CaseError, CaseWarning, make_case, read_case
from wearplan.data.examples import example_paths
from wearplan.runners import solve

BASE = example_paths()["horizon"].read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"discounting_rate": 0.1}, 'discounting_rate: not a key of problem "horizon". Did you mean discount_rate?'),
        ({"failures.betta": 1}, "Did you mean failures.beta?"),
        ({"warranty_length": 1}, "Did you mean warranty.length?"),
        ({"max_age": 4}, "Did you mean rules.max_age?"),
        ({"rules.discount_rate": 0.1}, "Did you mean discount_rate, above the first [table]?"),
        ({"warranty.negotiate": True}, "warranty.negotiate: not a key"),
        ({"failures.shape": 2}, "The keys here are law, alpha and beta"),
        ({"failures.law": "gamma"}, 'failures.law: "gamma" is not a law for this problem'),
        ({"failures.law": None}, "failures.law: missing"),
        ({"failures.beta": 0}, "failures.beta: must be above 0, not 0"),
        ({"repair.cost": -1}, "repair.cost: must be at least 0, not -1"),
        ({"repair.cost": float("nan")}, "repair.cost: must be a finite number, not nan"),
        ({"repair.cost": float("inf")}, "repair.cost: must be a finite number, not inf"),
        ({"repair.cost": "190"}, 'repair.cost: must be a number, not "190"'),
        ({"repair.cost": True}, "repair.cost: must be a number, not true"),
        ({"repair": None}, "repair.cost: missing"),
        ({"repair": 3}, "repair: must be a table, not 3"),
        ({"periods": 12.5}, "periods: must be a whole number, not 12.5"),
        ({"periods": 0}, "periods: must be at least 1, not 0"),
        ({"periods": 4001}, "periods: must be at most 4,000, not 4001"),
        ({"initial_age": 10**6}, "initial_age: must be at most 2,000"),
        ({"warranty.length": 1.5}, "warranty.length: must be a whole number"),
        ({"overhaul.age_reduction": 0}, "overhaul.age_reduction: must be at least 1"),
        ({"replacement.price": [1, 2]}, "replacement.price: has 2 items, but needs one for each of 12 periods"),
        ({"replacement.price": [1] * 11 + [-5]}, "replacement.price[12]: must be at least 0, not -5"),
        ({"replacement.resale.first_year": 40}, "replacement.resale.first_year: must be at most 1, not 40"),
        ({"limits.budget": [1] * 13}, "limits.budget: has 13 items"),
        ({"limits.carry_over": True}, "limits.carry_over: there is no limits.budget"),
        ({"by_age.resale": [1] * 12}, "keep one of them"),
        ({"by_age.revenue": []}, "by_age.revenue: must not be empty"),
        ({"by_age.revenue": [[1], [1, 2]]}, "by_age.revenue: has 2 items"),
        (
            {"by_age.revenue": [5, 4, 3]},
            "age 3 in period 3, which needs item 4. Lengthen the list, or set rules.max_age to 3",
        ),
        ({"by_age.final_value": [5] * 11}, "by_age.final_value: too short"),
        ({"failures": {"law": "table", "per_period": [1, 2]}}, "failures.per_period: too short"),
        ({"failures.beta": 400}, "failures: the expected number of failures overflows at age 1"),
        ({"running_costs_at": "late"}, 'must be "start", "middle" or "end", not "late"'),
        ({"constraints": [{"actions": ["R"]}]}, "constraints[1]: give at_most, at_least or both"),
        ({"constraints": {"actions": ["R"]}}, "[[constraints]], in double brackets"),
        ({"commitments": [{"period": 12, "action": "R"}]}, "commitments[1].period: periods run from 0 to 11"),
        ({"problem": "horizen"}, 'problem: must be "horizon"'),
        ({"problem": ["horizon"]}, 'problem: must be "horizon"'),
        ({"format": 2}, "reads format 1, not 2"),
        ({"periods.x": 2}, "cannot set periods.x"),
    ],
)
def test_a_fault_is_named_by_its_key_and_cause(change, message):
    with pytest.raises(CaseError, match=re.escape(message)):
        read_case("horizon", change)


def test_a_fault_is_placed_in_its_file_and_a_misspelt_key_is_one_fault(write):
    path = write("press.toml", BASE.replace("age_reduction", "age_reducton"))
    line = BASE.splitlines().index("age_reduction = 2") + 1
    with pytest.raises(CaseError) as raised:
        read_case(path)
    assert str(raised.value).startswith(f"{path}, line {line}: overhaul.age_reducton: ")
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("periods = 1,2", "decimal point"),
        ("x = 5%", "fraction"),
        ("x = power", "quotes"),
        ("x = “a”", "straight"),
        ("x = [1", "TOML"),
    ],
)
def test_broken_toml_is_placed_and_explained(write, line, hint):
    with pytest.raises(CaseError, match=rf"bad\.toml, line 2: .*{hint}"):
        read_case(write("bad.toml", f'problem = "horizon"\n{line}\n'))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_case_reads_the_same_however_it_was_saved(write, encoding, ending):
    path = write("case.toml", f"# Größe in €\n{BASE}".replace("\n", ending).encode(encoding))
    assert solve(path).objective == approx(7725.3668, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "message"), [("nothing.toml", "no such file"), ("horizn", "Did you mean horizon"), (".", "folder")]
)
def test_what_is_not_a_case_is_refused(name, message):
    with pytest.raises(CaseError, match=message):
        read_case(name)


def test_overflow_at_an_age_that_cannot_be_reached_does_no_harm():
    law = {"law": "loglinear", "intercept": 0, "slope": 100}
    case = {"problem": "horizon", "periods": 9, "failures": law, "repair.cost": 1, "replacement.price": 0}
    assert solve(case | {"initial_age": 8, "rules.max_age": 1}).objective == approx(9 * np.exp(100) / 100)


def test_each_period_needs_only_the_ages_that_it_can_reach():
    assert solve(SMALL | {"initial_age": 0, "by_age": {"operating_cost": [[1], [1, 2], [1, 2, 4]]}}).objective == 7


def test_numpy_values_tuples_and_whole_floats_are_taken_and_the_mapping_is_left_alone():
    given = SMALL | {
        "periods": np.float64(3),
        "by_age.resale": np.array([60, 40, 20, 10, 0]),
        "replacement.price": (100,) * 3,
    }
    assert solve(make_case(given)).objective == 100
    assert SMALL["replacement"] == {"price": 100}


@pytest.mark.parametrize("change", [{"repair.cost_in_warranty": 200}, {"by_age.final_value": [-1] * 12}])
def test_unusual_input_gets_a_warning(change):
    with pytest.warns(CaseWarning):
        read_case("horizon", change)


def test_the_textbook_example_is_short():
    assert len(example_paths()["textbook"].read_text().splitlines()) < 20
