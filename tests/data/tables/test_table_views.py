from datetime import date

import pandas as pd
import pytest

from wearplan.data.tables import TableOptions, read_frame
from wearplan.formulations.core.errors import CaseError

REGISTER = "Equip No;ID;Hours;Bought\nA;1;1.250;03/04/2001\nB;2;2,5;25/04/2001\nC;3;lots;\n"


def test_rows_that_are_taken_keep_their_place_in_the_file(read):
    table = read(REGISTER).take([False, True, True]).take([1])
    assert table.text("id").tolist() == ["3"]
    with pytest.raises(CaseError, match='row 4, column Hours: "lots" is not a number'):
        table.numbers("hours")
    assert table.take([]).numbers("hours").tolist() == table.take([]).text("id").tolist() == []


def test_rows_that_are_left_out_still_settle_the_notation(read):
    table = read(REGISTER.replace("lots", "7")).take([0])
    assert table.numbers("hours").tolist() == [1250]
    assert table.dates("bought")[0].item().date() == date(2001, 4, 3)


def test_rows_of_a_dataframe_are_taken():
    table = read_frame(pd.DataFrame({"id": list("abc"), "age": [1, 2, 3]}), ["id"], TableOptions()).take([2, 0])
    assert (table.text("id").tolist(), table.numbers("age").tolist()) == (["c", "a"], [3, 1])


def test_renamed_columns_are_reported_under_their_headers(read):
    table = read(REGISTER).renamed({"id": "equip no", "class": "Equip No", "usage.meter": "Hours"})
    assert table.columns == ("id", "class", "id_(unmapped)", "usage.meter", "bought")
    assert table.text("id").tolist() == table.text("class").tolist() == table.text("Equip No").tolist() == list("ABC")
    with pytest.raises(CaseError, match="row 4, column Hours"):
        table.numbers("usage.meter")


@pytest.mark.parametrize(
    ("cell", "year"), [("04-Aug-00", 2000), ("01-Jan-46", 1946), ("01-Jul-27", 2027), ("02-Jul-27", 1927)]
)
def test_a_two_digit_year_is_the_latest_that_is_not_in_the_future(read, cell, year):
    assert read(f"date\n{cell}\n").dates("date", not_after=date(2027, 7, 1))[0].item().year == year
