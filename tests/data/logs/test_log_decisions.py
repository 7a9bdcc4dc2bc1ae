"""Where a log allows two readings with different fits, the error names an option, and the option settles it."""

import math
from datetime import timedelta

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from wearplan.data import CaseError, fit, read_case

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

ROWS = ["A,20,failure", "A,50,failure", "A,70,failure", "A,100,end", "B,100,end"]
CLEAN = "unit,age,event\n" + "".join(f"{row}\n" for row in ROWS)
BETA = 3 / sum(math.log(100 / age) for age in (20, 50, 70))
LAW = {"alpha": 1.5 / 100**BETA, "beta": BETA}
WINDOW = {"since": "2002-01-01", "until": "2018-01-01", "unit": "years"}
PIPES = "asset,date,installed\nP,2004-05-06,{0}\nP,2013-02-03,{0}\nP,2016-09-10,{0}\nQ,2015-03-04,{1}\n"


@pytest.fixture
def fitted(write):
    return lambda text, **options: fit(write("log.csv", text), **options)


def with_column(header, *cells):
    return f"unit,age,event,{header}\n" + "".join(f"{row},{cell}\n" for row, cell in zip(ROWS, cells, strict=True))


@pytest.mark.parametrize(
    ("text", "options", "message", "settled"),
    [
        (CLEAN + "A,60,PM\n", {"events": "end=end"}, r'"PM" \(1 row\).*\*=ignore', {"events": "*=ignore"}),
        (CLEAN + "A,60,PM\n", {"events": "PN=failure,*=ignore"}, 'no row has the event "pn"', {"events": "*=ignore"}),
        (CLEAN.replace("A,50", "a,50"), {}, '"A" and "a" differ only.*similar_ids', {"similar_ids": "merge"}),
        (CLEAN.replace("B", "a"), {}, "similar_ids", {"similar_ids": "separate"}),
        (CLEAN + "\n".join(ROWS), {}, "rows 7, 8 and 9: 3 of 6 failures repeat", {"duplicates": "drop"}),
        (CLEAN.replace("event", "what"), {}, '"what" may say which rows are failures', {"columns": "event=what"}),
        (with_column("Qty", 1, 2, 1, 1, 1), {}, "how many failures or units", {"columns": "ignore=Qty"}),
        (with_column("Censored", 0, 0, 0, 1, 1), {}, "which rows are failures", {"columns": "ignore=Censored"}),
        (with_column("Tracked since", 5, 5, 5, 5, 0), {}, "when observation began", {"columns": "start=none"}),
        (with_column("Sold at", "", "", "", "", 80), {}, "when observation ended", {"columns": "ignore=Sold at"}),
        (
            with_column("Date", *["2020-01-01"] * 5).replace("age", "Hours"),
            {},
            "from the ages or from the dates",
            {"columns": "age=Hours"},
        ),
        (CLEAN.replace("age", "hours"), {"unit": "years"}, "ages_per_unit = 8766", {"ages_per_unit": 1}),
        (CLEAN.replace("0,", "0000,"), {"unit": "years"}, "too old to be in years", {"ages_per_unit": 1000}),
    ],
)
def test_the_option_that_the_error_names_gives_the_clean_logs_fit(fitted, text, options, message, settled):
    with pytest.raises(CaseError, match=message):
        fitted(text, **options)
    assert fitted(text, **(options | settled)).parameters == approx(LAW)


def test_duplicates_that_are_kept_are_all_counted(fitted):
    assert fitted(CLEAN + "\n".join(ROWS), duplicates="keep").parameters == approx({**LAW, "alpha": 2 * LAW["alpha"]})


def test_columns_that_cannot_change_the_fit_are_only_listed(fitted):
    result = fitted("unit,age,end,Make,Cost,Qty\nA,20,100,x,5,1\nA,50,100,x,9,1\nA,70,100,x,7,1\nB,,100,y,,\n")
    assert result.parameters == approx(LAW)
    assert 'Columns not used: "Make", "Cost" and "Qty".' in result.notes


def test_plain_ages_are_converted_from_the_unit_that_is_given(fitted):
    assert fitted(CLEAN, age_unit="months", unit="years").parameters == approx(
        {**LAW, "alpha": LAW["alpha"] * 12**BETA}
    )


@pytest.mark.parametrize("written", [("1941", "1982"), ("1941.0", "1982-01-01"), ("01-Jan-41", "01-Jan-82")])
def test_an_in_service_year_or_a_two_digit_one_is_the_date_in_the_past(fitted, written):
    in_full = fitted(PIPES.format("1941-01-01", "1982-01-01"), **WINDOW)
    assert fitted(PIPES.format(*written), **WINDOW).parameters == in_full.parameters
    assert in_full.profile.best.scale == approx(77, abs=0.01)


def test_a_column_of_years_built_is_not_overruled_by_one_date_for_all(fitted):
    with pytest.raises(CaseError, match='"Built" may say when the unit was new'):
        fitted(PIPES.format(1941, 1982).replace("installed", "Built"), in_service="1990", **WINDOW)


def test_failures_before_installation_are_counted_and_left_out_only_as_asked(fitted):
    clean = PIPES.format(1941, 1982)
    renewed = clean + "R,2003-01-01,2009\nR,2005-01-01,2009\nQ,1979-01-01,1982\n"
    with pytest.raises(CaseError, match=r'row 6.*3 rows of 2 units.*before_install = "ignore"'):
        fitted(renewed, **WINDOW)
    assert fitted(renewed, before_install="ignore", **WINDOW).parameters == fitted(clean, **WINDOW).parameters


def workbook(path, header, rows, hidden=None):
    book = openpyxl.Workbook()
    for row in [header, *rows]:
        book.active.append(row)
    if hidden:
        book.active.row_dimensions[hidden].hidden = True
    book.save(path)
    return path


CELLS = [(unit, int(age), event) for unit, age, event in (row.split(",") for row in ROWS)]


@pytest.mark.parametrize(
    ("header", "length", "options", "unit"),
    [
        ("Engine hours", timedelta(hours=1), {}, "running hours"),
        ("Age", timedelta(hours=1), {}, "hours"),
        ("Age (weeks)", timedelta(weeks=1), {}, "weeks"),
        ("Age", timedelta(days=1), {"age_unit": "days"}, "days"),
    ],
)
def test_durations_are_ages_in_the_headers_unit_or_in_hours(tmp_path, header, length, options, unit):
    headers, rows = ["unit", header, "event"], [(name, age * length, event) for name, age, event in CELLS]
    for log in (workbook(tmp_path / "log.xlsx", headers, rows), pd.DataFrame(rows, columns=headers)):
        result = fit(log, **options)
        assert (result.parameters, result.time_unit) == (approx(LAW), unit)


def test_a_line_break_after_an_id_in_a_workbook_makes_no_other_unit(tmp_path):
    result = fit(workbook(tmp_path / "log.xlsx", ["unit", "age", "event"], [("A_x000D_", 20, "failure"), *CELLS[1:]]))
    assert (result.units, result.parameters) == (2, approx(LAW))


def test_hidden_rows_need_the_option_in_the_command_and_in_a_case(wearplan, tmp_path):
    log = workbook(tmp_path / "log.xlsx", ["unit", "age", "event"], [("A", 90, "failure"), *CELLS], hidden=2)
    assert "--hidden-rows" in wearplan("fit", log).err
    assert wearplan("fit", log, "--hidden-rows", "include", "--json").json["failures"] == 4
    assert wearplan("fit", log, "--hidden-rows", "skip", "--json").json["parameters"] == approx(LAW)
    with pytest.raises(CaseError, match=r"failures\.hidden_rows"):
        read_case("lifecycle", {"failures": {"log": log}})
    assert read_case("lifecycle", {"failures": {"log": log, "hidden_rows": "skip"}}).failures.beta == approx(BETA)
