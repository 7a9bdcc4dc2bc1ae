import csv
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wearplan.data.tables import header_key
from wearplan.formulations.core.errors import CaseError, CaseWarning

pytestmark = pytest.mark.filterwarnings("error")
quickly = settings(
    derandomize=True, deadline=None, max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
CLEAN = "id,age,cost\n007,3,10\nNA,4,20\n"


def assert_clean(table):
    assert table.columns == ("id", "age", "cost")
    assert table.text("id").tolist() == ["007", "NA"]
    assert table.numbers("cost").tolist() == [10, 20]


@pytest.mark.parametrize(
    ("typed", "key"),
    [("Initial Age", "initial_age"), ("Failures.Beta ", "failures.beta"), ("INITIAL\xa0-\nage:", "initial_age")],
)
def test_headers_have_one_normal_form(typed, key):
    assert header_key(typed) == key


def test_known_headers_are_found_with_other_word_breaks(read):
    table = read("InitialAge,Failures Beta,Cost (k$)\n1,2,3\n")
    assert table.columns == ("initial_age", "failures.beta", "cost_(k$)")
    assert table.header("initial_age") == "InitialAge"


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(",", delimiter) for delimiter in (",", ";", "\t", "|", " , ")),
        CLEAN.rstrip(),
        CLEAN.replace("\n", ",,\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        '"Plant" report\n\nCost\n' + CLEAN,
        ",id,age,cost\n,,,\n,007,3,10\n\n,NA,4,20\n\n",
        '"id" , "age" , "cost"\n"007" , "3" , "10" \n"NA" , "4" , "20"\n',
        'id,age,cost\n="007",3,10\n"=""NA""",4,20\n',
    ],
)
def test_ordinary_layouts_give_the_clean_table(read, text):
    assert_clean(read(text))


@pytest.mark.parametrize(
    ("text", "report"),
    [
        (CLEAN + "Total,7,30\n", "row 4: skipped as a totals row"),
        (CLEAN + "\n,Grand total:,30\n", "row 5: skipped as a totals row"),
        (CLEAN + "North total,,30\n", "row 4: skipped as a totals row"),
        (CLEAN + "Total,all ages,30\n", "row 4: skipped as a totals row"),
        (CLEAN + ",,30\n", "row 4: skipped as a totals row"),
        (CLEAN + "Source: stores, yard, office, and guesses\n", "row 4: skipped as a note"),
        (CLEAN + "* in dollars,,\n(2 rows)\n", "rows 4 and 5: skipped as a note"),
        (CLEAN.replace("NA", "ID,Age,Cost\nNA"), "row 3: skipped as a repeat of the header"),
        ("001,2,5\n" + CLEAN, "row 1: skipped above the header in row 2"),
        (",id,age,cost\n0,007,3,10\n1,NA,4,20\n", "column 1 has no header and was skipped"),
    ],
)
def test_whatever_is_skipped_is_reported(read, text, report):
    with pytest.warns(CaseWarning, match=report):
        assert_clean(read(text))


@pytest.mark.parametrize("row", ["Total trucks,,70", "Total,old,70", "North total,all,30", "\nConfidential,,"])
def test_a_row_that_may_or_may_not_be_data_is_refused(read, row):
    with pytest.raises(CaseError, match="could be data, or a total"):
        read(CLEAN + row)


def test_a_site_named_total_is_data(read):
    assert len(read("site,id,age\nTotal,a,1\nShell,b,2\nTotal,c,4\n")) == 3


@pytest.mark.parametrize("row", ["#12,5,30", "Sump pump,7,30", "press-9,,", "Note: leaks,5,70", "Total station 3,5,70"])
def test_odd_names_are_data(read, row):
    assert read(CLEAN + row).text("id")[2] == row.split(",")[0]


def test_short_rows_are_filled_and_reported(read):
    with pytest.warns(CaseWarning, match="row 4: fewer cells"):
        np.testing.assert_array_equal(read(CLEAN + "B,5").numbers("cost"), [10, 20, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "B,5,1,250\n", "row 4: the row has 4 cells and the header has 3"),
        (CLEAN + "B,1,250,\n", "row 4: the row has 4 cells and the header has 3"),
        (CLEAN + '",5,1\n",6,2\n', "quotes join lines 4 to 5"),
        (CLEAN + '"B"2,5,1\n', "row 4: a quote opens a cell and is not closed"),
        (CLEAN + '"B,5,1\nC,6,2\n', "row 4: a quote opens a cell and is not closed"),
        (CLEAN + '"B,5,1\n"C",6,2\n', "row 4: a quote opens a cell and is not closed"),
        ("unit,age,\nA,1,2\n", 'row 2: "2" is in column 3, which has no header'),
    ],
)
def test_rows_that_do_not_fit_are_refused(read, text, cause):
    with pytest.raises(CaseError, match=cause):
        read(text)


def test_a_repeated_header_is_an_error_only_when_used(read):
    table = read("id,Cost,cost \nA,1,2\n")
    assert table.text("id").tolist() == ["A"]
    with pytest.raises(CaseError, match="columns 2 and 3 are both named Cost"):
        table.numbers("cost")


def test_a_missing_column_suggests_the_nearest(read):
    with pytest.raises(CaseError, match=r"no column costs; the columns are id, age, cost\. Is cost meant"):
        read(CLEAN).numbers("costs")


def test_faults_name_the_line_that_an_editor_shows(read):
    table = read('Assets\n\nid,initial_age\n"two\nlines",1\n\nB,n/a\n')
    assert table.row_numbers.tolist() == [4, 7]
    with pytest.raises(CaseError) as error:
        table.whole_numbers("initial_age")
    assert str(error.value) == 't.csv, row 7, column initial_age: "n/a" is not a whole number'


@quickly
@given(
    rows=st.lists(st.lists(st.text('a0é ,;"\n\xa0', max_size=9), min_size=2, max_size=2), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    block_bytes=st.sampled_from([1, 20, 1000]),
)
def test_what_a_csv_writer_writes_is_read_back(read, monkeypatch, rows, delimiter, quoting, block_bytes):
    monkeypatch.setattr("wearplan.data.tables.delimited._BLOCK_BYTES", block_bytes)
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(
        [["unit", "event", "id", "age"], *(["u", *row, "1"] for row in rows)]
    )
    table = read(file.getvalue())
    assert list(zip(table.text("event"), table.text("id"), strict=True)) == [(a.strip(), b.strip()) for a, b in rows]
    heights = [1 + "".join(row).count("\n") for row in rows]
    assert table.row_numbers.tolist() == (2 + np.cumsum([0, *heights[:-1]])).tolist()


@pytest.mark.parametrize("size", [30, 40_000])
@pytest.mark.parametrize("row", ["{},{!r},{}\n", '"{}",{!r},"{}"\n', "{} , {!r} , {}\n"])
def test_large_and_small_files_tidy_or_not_give_what_was_written(read, size, row):
    random = np.random.default_rng(1)
    units = [f"{number:03}" for number in np.sort(random.integers(0, 900, size))]
    ages = (random.random(size) * 10.0 ** random.integers(-8, 8, size)).tolist()
    events = random.choice(["failure", "end", "", "NA", "révision générale"], size).tolist()
    events[5] = "long" * 100
    table = read("unit,age,event\n" + "".join(map(row.format, units, ages, events)))
    assert table.text("unit").tolist() == units
    assert table.numbers("age").tolist() == ages
    assert table.row_numbers.tolist() == list(range(2, size + 2))
    codes, labels = table.categories("event")
    assert labels[codes].tolist() == events
    assert labels.tolist() == sorted(set(events), key=events.index)
