import pytest

from wearplan.data import CaseError, CaseWarning, read_case
from wearplan.runners import solve

CASE = """
problem = "horizon"
periods = 3
initial_age = 2
replacement.price = 100
rules.max_age = 5
by_age.table = "costs.csv"
"""


@pytest.fixture
def read(write):
    def read_with(table, **overrides):
        write("costs.csv", table)
        return read_case(write("case.toml", CASE), overrides)

    return read_with


@pytest.mark.parametrize(
    "table",
    [
        "operating_cost,resale\n10,60\n20,40\n60,20\n120,10\n200,0\n",
        "Age;Operating Cost;Resale\r\n5;200,0;0\r\n1;10,0;60\r\n2;20,0;40\r\n3;60,0;20\r\n4;120,0;10\r\n",
        "age,operating_cost,resale\n0,10,\n1,20,60\n2,60,40\n3,120,20\n4,200,10\n5,,0\n",
        "age,operating_cost,resale\n0,10,100\n1,20,60\n2,60,40\n3,120,20\n4,200,10\n5,,0\n",
    ],
)
def test_a_table_gives_the_result_of_the_lists(read, table):
    assert solve(read(table)).objective == 100


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("age,operating_cost,resale\n0,10,60\n1,20,40\n", "row 2, column resale: 60 stands at age 0"),
        ("age,operating_cost\n1,10\n3,20\n", "row 3, column age: 3 stands where 2 should"),
        ("age,operating_cost\n1,10\n2,\n3,20\n", "row 3, column operating_cost: the cell is empty"),
        ("age,operating_cost\n1,10\n2,-20\n", "row 3, column operating_cost: must be at least 0"),
        ("age,operating_cost,resael\n1,10,5\n", "Did you mean resale"),
        ("age,operating_cost\n1,10\n", "too short"),
    ],
)
def test_an_ambiguous_table_is_refused(read, table, message):
    with pytest.raises(CaseError, match=message):
        read(table)


def test_an_unused_column_is_reported(read):
    with pytest.warns(CaseWarning, match='"fuel" is not used'):
        read("operating_cost,fuel\n" + "1,2\n" * 5)


def test_a_list_beside_its_column_is_refused(read):
    with pytest.raises(CaseError, match="keep one of them"):
        read("resale\n" + "1\n" * 5, **{"by_age.resale": [1] * 5})
