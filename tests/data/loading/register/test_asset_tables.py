import re

import pytest
from pytest import approx

from wearplan.data import CaseError, CaseWarning, read_case
from wearplan.data.examples import example_paths
from wearplan.runners import solve

CASE = example_paths()["horizon"].read_text().replace('"horizon"', '"fleet"\nassets = "assets.csv"\ninitial_age = 0')


@pytest.fixture
def read(write):
    def read_with(table, change=None):
        write("assets.csv", table)
        return read_case(write("fleet.toml", CASE), change)

    return read_with


def test_each_row_is_the_case_with_its_own_keys(read, write):
    write("own.csv", "operating_cost\n" + "".join(f"{10 * age}\n" for age in range(12)))
    table = (
        "ID;Failures.Law;failures.beta;failures.scale;failures.shape;Overhaul.Age Reduction;"
        "rules.finish_warranty;by_age.table\n"
        "007;;;;;;;\nNA;;1,35;;;;no;\nc;Weibull;;0,5;1,3;3;;\nd;;;;;;;own.csv\n"
    )
    changes = [
        {},
        {"failures.beta": 1.35, "rules.finish_warranty": False},
        {"failures": {"law": "weibull", "scale": 0.5, "shape": 1.3}, "overhaul.age_reduction": 3},
        {"by_age.operating_cost": list(range(0, 120, 10))},
    ]
    assets = solve(read(table)).table("assets")
    assert list(assets["id"]) == ["007", "NA", "c", "d"]
    assert list(assets["present_cost"]) == approx([solve(read_case("horizon", change)).objective for change in changes])


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("id,initial_age\na,1\nb,n/a\n", {}, 'assets.csv, row 3, column initial_age: "n/a" is not a whole number'),
        ("id,repair.cost\na,1\nb,-2\nc,5\n", {}, "row 3, column repair.cost: must be at least 0, not -2"),
        (
            "id,replacement.resale.decline\na,0.1\nb,15\n",
            {},
            "row 3, column replacement.resale.decline: must be at most 1",
        ),
        ("id,failures.beta\na,1.2\nb,\n", {"failures.beta": None}, "row 3, column failures.beta: the cell is empty"),
        ("id,failures.law\na,weibull\n", {}, "row 2: failures.scale: missing"),
        ("id,failures.shape\na,2\n", {}, 'the law of this row, "power", has no such number'),
        ("id,initial_age\na,1\na,2\n", {}, '1 id stands in more than one row: "a" (rows 2 and 3)'),
        ("name,initial_age\na,1\n", {}, "no column id"),
        ("id,failures.bta\na,1\n", {}, "Did you mean failures.beta"),
        ("id,initial_age\na,1\nb,\n", {"initial_age": None}, "row 3, column initial_age: the cell is empty"),
        ("id,price\na,1\n", {}, "Did you mean replacement.price"),
        ("id,age\na,1\n", {}, "Did you mean initial_age"),
        ("id,site\na,x\n", {"constraints": [{"actions": ["R"], "where": {"site": "y"}, "at_most": 1}]}, "no asset has"),
        (
            "id,site\na,x\nb,\n",
            {"constraints": [{"actions": ["R"], "for_each": "site", "at_most": 1}]},
            '("b") has no site, so no limit would count it',
        ),
        ("id,count\na,0\n", {}, "column count: must be from 1"),
        ("id,count\na,900000\nb,900000\n", {}, "past the limit of 1,000,000"),
        ("id,first_period,last_period\na,5,3\n", {}, "column last_period: is before first_period"),
        ("id,last_period\na,2038\n", {}, "must be from 0 to 11"),
        ("id,discount_rate\na,0.1\n", {}, "cannot be a column"),
        ("id,limits.budget\na,1\n", {}, "cannot be a column"),
        ("id,failures.beta\na,1\nb,400\n", {}, 'row 3 ("b"): the expected number of failures overflows'),
        ("id,count\na,1\n", {"discounting_rate": 0.1}, "Did you mean discount_rate"),
        ("id,count\na,1\n", {"assets": "missing.csv"}, "there is no file"),
        (
            "id,site\na,x\n",
            {"constraints": [{"actions": ["R"], "for_each": "sight", "at_most": 1}]},
            "Did you mean site",
        ),
        (
            "id,hours\na,\nb,1\n",
            {"constraints": [{"actions": ["R"], "weight": "hours", "at_most": 1}]},
            '("a") has no hours',
        ),
        ("id,count\na,1\n", {"commitments": [{"id": "z", "period": 0, "action": "K"}]}, 'there is no asset "z"'),
        (
            "id,first_period\na,3\n",
            {"commitments": [{"id": "a", "period": 0, "action": "K"}]},
            "serves only from period 3",
        ),
    ],
)
def test_a_fault_names_its_place(read, table, change, message):
    with pytest.raises(CaseError, match=re.escape(message)):
        read(table, change)


def test_a_commitment_on_a_row_of_several_machines_says_that_it_binds_them_all(read):
    with pytest.warns(CaseWarning, match="binds all 3 machines"):
        read("id,count\na,3\n", {"commitments": [{"id": "a", "period": 5, "action": "R"}]})


def test_a_limit_selects_whatever_the_letter_case_or_number_format(read):
    no_replacements = {"actions": ["R"], "where": {"site": "north", "line": [7]}, "at_most": 0}
    case = read(
        "id,Site,line\na,North,7.0\nb,NORTH ,7\nc,south,7\n", {"constraints": [no_replacements], "failures.beta": 1.35}
    )
    assert ["R" in entry["plan"] for entry in solve(case).decisions["assets"]] == [False, False, True]


def test_a_limit_sees_inherited_values_and_groups_equal_numbers(read):
    one_each = {"actions": ["R"], "where": {"warranty.length": 2}, "for_each": "line", "per": "horizon", "at_most": 3}
    case = read("id,line,warranty.length\na,1,2\nb,1.0,\nc,1,\n", {"constraints": [one_each], "failures.beta": 1.35})
    assert sum(entry["plan"].count("R") for entry in solve(case).decisions["assets"]) == 3
