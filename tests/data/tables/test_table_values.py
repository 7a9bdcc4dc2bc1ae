import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wearplan.data.tables import TableOptions
from wearplan.formulations.core.errors import CaseError

pytestmark = pytest.mark.filterwarnings("error")
quickly = settings(
    derandomize=True, deadline=None, max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


def column(name, cells, delimiter=";"):
    return f"id{delimiter}{name}\n" + "".join(f'A{delimiter}"{cell}"\n' for cell in cells)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5", "", "-2e3", ".5", "007"], [1.5, np.nan, -2000, 0.5, 7]),
        (["1,250", "2,5"], [1.25, 2.5]),
        (["1,250", "2.5"], [1250, 2.5]),
        (["1.250", "1.000.000"], [1250, 1e6]),
        (["1,250", "0,125"], [1.25, 0.125]),
        (["1.250,75 €", "3 €"], [1250.75, 3]),
        (["$1,250.00", "($30.00)", "-$4", "$ -"], [1250, -30, -4, 0]),
        (["1 250", "2\u202f000,5", "3'000", "−4", "5-"], [1250, 2000.5, 3000, -4, -5]),
        (["12,34,567"], [1234567]),
        (["1.1%", "5 %", "0.2"], [0.011, 0.05, 0.2]),
        (["", ""], [np.nan, np.nan]),
    ],
)
def test_numbers_are_read_as_people_write_them(read, cells, values):
    np.testing.assert_array_equal(read(column("cost", cells)).numbers("cost"), values)


@pytest.mark.parametrize(
    "cell", ["n/a", "nan", "inf", "1e999", "1_000", "1.2k", "1,2,3", "12 5", "-", "(5", "--5", "1\n2", "2021-03-04"]
)
def test_anything_else_is_not_a_number(read, cell):
    with pytest.raises(CaseError, match=r"row 3, column cost: .* is not a number"):
        read(column("cost", ["1", cell])).numbers("cost")


@pytest.mark.parametrize(
    ("cells", "cause"),
    [(["1.5", "2,5"], "decimal comma, but"), (["$5", "€5"], "different units"), (["5%", "7"], "no percent sign")],
)
def test_a_column_written_in_two_ways_is_refused(read, cells, cause):
    with pytest.raises(CaseError, match=f"row 3, .*{cause}"):
        read(column("cost", cells)).numbers("cost")


@pytest.mark.parametrize(
    ("cells", "delimiter", "with_point", "with_comma"),
    [
        (["1,250"], ";", 1250, 1.25),
        (["1,250"], ",", 1250, 1.25),
        (["1.250"], "\t", 1.25, 1250),
        (["1.250", "950"], ",", 1.25, 1250),
        (["€1.375"], ",", 1.375, 1375),
    ],
)
def test_an_ambiguous_number_asks_for_the_option(read, cells, delimiter, with_point, with_comma):
    text = column("cost", cells, delimiter)
    with pytest.raises(CaseError, match=r'could be .*by_age\.decimal = ","'):
        read(text, spelling="by_age.{}").numbers("cost")
    assert read(text, decimal=".").numbers("cost")[0] == with_point
    assert read(text, decimal=",").numbers("cost")[0] == with_comma


def test_three_decimals_in_an_ordinary_csv_need_no_option(read):
    assert read("age,cost\n1.375,1.250\n2,2.000\n").numbers("age").tolist() == [1.375, 2]


def test_another_column_of_numbers_settles_the_mark_but_an_id_does_not(read):
    assert read("age;cost\n2,5;1.250\n").numbers("cost").tolist() == [1250]
    with pytest.raises(CaseError, match="could be"):
        read("id;cost\n2.5;1.250\n").numbers("cost")


def test_options_are_held_to(read):
    with pytest.raises(CaseError, match="not a number with --decimal ,"):
        read(column("cost", ["1.5"]), decimal=",", spelling="--{}").numbers("cost")
    with pytest.raises(CaseError, match="not a date with --date-order mdy"):
        read(column("date", ["13/04/2021"]), date_order="mdy", spelling="--{}").dates("date")
    with pytest.raises(CaseError, match='use date_order = "dmy" or'):
        TableOptions(date_order="ymd")


@quickly
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(["", "$"]))
def test_floats_survive_exactly(read, values, sign):
    for style in ("{!r}", "{:.25e}"):
        cells = [sign + style.format(value) for value in values]
        assert read(column("cost", cells), decimal=".").numbers("cost").tolist() == values


@quickly
@given(st.lists(st.integers(-(10**12), 10**12), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_money_needs_no_option(read, cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert read(column("cost", cells)).numbers("cost").tolist() == [amount / 100 for amount in cents]


def test_whole_numbers_and_flags(read):
    table = read("id,age,cost,ok\nA,3.0,1,Yes\nB,,1.5,FALSE\nC,4,2,\n")
    np.testing.assert_array_equal(table.whole_numbers("age"), [3, np.nan, 4])
    np.testing.assert_array_equal(table.flags("ok"), [1, 0, np.nan])
    with pytest.raises(CaseError, match=r'row 3, column cost: "1\.5" is not a whole number'):
        table.whole_numbers("cost")
    with pytest.raises(CaseError, match='row 2, column id: "A" is not true or false'):
        table.flags("id")


@pytest.mark.parametrize("kind", ["text", "categories", "numbers", "whole_numbers", "flags", "dates"])
def test_a_required_cell_may_not_be_empty(read, kind):
    with pytest.raises(CaseError, match="row 3, column age: the cell is empty"):
        getattr(read("id,age\nA,1\nB,\n"), kind)("age", required=True)


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        *((day, "00:00") for day in ("2021-04-13", "2021/4/13", "20210413", "13/04/2021", "4/13/2021", "4/13/21")),
        *((day, "00:00") for day in ("13.4.2021", "13-Apr-21", "13APR2021", "Tuesday, April 13th, 2021")),
        ("2021-04-13T14:30:05.250", "14:30:05"),
        ("2021-04-13 14:30", "14:30"),
        ("4/13/2021 2:30 PM", "14:30"),
        ("4/13/2021 12:30:00 am", "00:30"),
        ("2021-04-13T14:30:00+02:00", "12:30"),
        ("2021-04-13T14:30:00Z", "14:30"),
    ],
)
def test_dates_are_read_as_people_write_them(read, cell, time):
    dates = read(column("date", [cell, ""])).dates("date")
    assert dates.dtype == "datetime64[s]"
    assert dates[0] == np.datetime64(f"2021-04-13T{time}")
    assert np.isnat(dates[1])


@pytest.mark.parametrize("cell", ["2021-02-30", "2021-04", "2021", "44259", "today", "NaT", "2021-04-13 25:00"])
def test_anything_else_is_not_a_date(read, cell):
    with pytest.raises(CaseError, match=r"row 3, column date: .* is not a date"):
        read(column("date", ["2021-04-13", cell])).dates("date")


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["03/04/2021"], r"3 April 2021 \(give --date-order dmy\) or 4 March 2021 \(give --date-order mdy\)"),
        (["21-04-13"], "a date that starts with its year"),
        (["13/04/2021", "04/13/2021"], "has the day first, but"),
        (["2021-04-13 10:00Z", "2021-04-13 11:00"], "has no time zone"),
        (["2021-01-04", "2021-05-04", "2021-09-04", "13/04/2021"], "may have swapped day and month"),
    ],
)
def test_ambiguous_dates_are_refused(read, cells, cause):
    with pytest.raises(CaseError, match=cause):
        read(column("date", cells), spelling="--{}").dates("date")


def test_the_order_is_settled_by_an_option_a_cell_or_a_column(read):
    march_4 = np.datetime64("2021-03-04")
    assert read("date\n03/04/2021\n", date_order="mdy").dates("date")[0] == march_4
    assert read("date\n04/03/2021\n13/03/2021\n").dates("date")[0] == march_4
    assert read("date,closed\n03/04/2021,03/25/2021\n").dates("date")[0] == march_4
