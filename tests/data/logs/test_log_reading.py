"""Each way of writing a log gives the clean log's fit, or a message that names the cause."""

import math
import re
import warnings
from datetime import date, timedelta

import pandas as pd
import pytest
from pytest import approx

from wearplan.data import CaseError, CaseWarning, fit

CLEAN = "unit,age,event\nA,20,failure\nA,50,failure\nA,70,failure\nA,100,end\nB,100,end\n"
BETA = 3 / sum(math.log(100 / age) for age in (20, 50, 70))
LAW = {"alpha": 1.5 / 100**BETA, "beta": BETA}
NEW = date(2020, 1, 1)
D = {days: NEW + timedelta(days) for days in (-30, 0, 10, 20, 40, 50, 70, 100, 120)}
DATED = f"unit,date,event\nA,{D[70]},failure\nA,{D[20]},failure\nB,{D[100]},end\nA,{D[50]},failure\n"
SPAN = {"in_service": NEW, "until": D[100]}


@pytest.fixture
def fitted(write):
    def fit_text(text, **options):
        return fit(write("log.csv", text), **options)

    return fit_text


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Event;AGE;Asset ID\nEnd;100;007\nEND;100;7\nFailed;70,0;7\nbreakdown;20;7\nFailure;50;7\n", {}),
        ("System,Failure times,Truncation time\nA,20,100\nA,50,100\nA,70,100\nB,,100\n", {}),
        (CLEAN.replace("unit,age,event", "Lorry,Clock,What"), {"columns": "unit=Lorry,age=Clock,event=What"}),
        (CLEAN.replace("unit", "Lorry"), {"columns": {"unit": "lorry"}}),
        (CLEAN.replace("failure", "PM01") + "B,30,PM02\n", {"events": "PM01=failure,*=ignore"}),
        (CLEAN.replace("failure", "PM01", 1).replace("failure", "X"), {"events": {"failure": ["PM01", "X"]}}),
        (CLEAN.replace("failure", "replacement"), {"events": "replacement=failure"}),
        ("unit,age,event\nA,20,failure\nA,50,failure\nA,100,replacement\nA,170,failure\nA,200,end\n", {}),
        (CLEAN.replace("B,100", "B,40,end\nC,40,start\nC,100"), {}),
        (re.sub(r"\d+", lambda age: f"{int(age[0]) / 7}", CLEAN).replace("age", "Age (weeks)"), {"unit": "days"}),
        (re.sub(r"\d+", r"\g<0>0", CLEAN).replace("age", "Engine hours"), {"unit": "day", "ages_per_unit": 10}),
        (DATED, SPAN),
        (DATED + f"A,{D[0]},install\nB,{D[0]},Installed\n", {"until": "10 April 2020"}),
        (
            f"Asset,Reported,Commissioned\nA,{D[20]},{D[0]}\nA,{D[50]},\nA,{D[70]:%d/%m/%Y},\nB,,{D[0]}\n",
            {"until": D[100], "date_order": "dmy"},
        ),
        (DATED.replace(f"B,{D[100]},end", f"B,{D[-30]},install\nB,{D[70]},end"), SPAN),
    ],
)
def test_every_form_gives_the_clean_logs_fit_without_a_warning(fitted, text, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fitted(text, **options).parameters == approx(LAW)


def test_a_workbook_and_a_dataframe_give_it_too(write, tmp_path):
    frame = pd.read_csv(write("log.csv", DATED), parse_dates=["date"])
    frame.to_excel(tmp_path / "log.xlsx", index=False, startrow=2)
    for log in (frame, frame.set_index("unit"), tmp_path / "log.xlsx"):
        assert fit(log, **SPAN).parameters == approx(LAW)


@pytest.mark.parametrize(("unit", "days"), [("hours", 1 / 24), ("months", 365.25 / 12), ("years", 365.25)])
def test_dates_are_converted_to_the_unit_asked_for(fitted, unit, days):
    assert fitted(DATED, unit=unit, **SPAN).parameters == approx({"alpha": LAW["alpha"] * days**BETA, "beta": BETA})


def test_records_that_begin_late_are_units_first_seen_late(fitted):
    starts = fitted(CLEAN + "A,10,start\nB,10,start\n", law="loglinear").parameters
    assert fitted(DATED, since=D[10], law="loglinear", **SPAN).parameters == approx(starts)


def test_a_unit_with_no_end_is_seen_until_its_last_failure_and_the_result_says_so(fitted):
    result = fitted("age\n20\n50\n70\n")
    assert result.parameters["beta"] == approx(3 / math.log(70 * 70 / 20 / 50))
    assert any("seen until its last failure" in warning for warning in result.warnings)


def test_the_day_of_the_export_takes_in_that_days_events(fitted):
    assert fitted(DATED.replace(f"{D[100]},end", f"{D[100]} 14:30,failure"), **SPAN).failures == 4


@pytest.mark.parametrize(
    ("text", "options", "failures", "message"),
    [
        (CLEAN + "A,50,failure\n", {}, 4, r"1 failure with the same unit and time.*rows 3 and 7"),
        (CLEAN.replace("failure", "PM01") + "B,30,PM02\n", {"events": "PM01=failure"}, 3, 'left out "PM02"'),
        (CLEAN, {"events": "PM01=failure"}, 3, 'no row has the event "pm01"'),
        (DATED + f"A,{D[120]},failure\n", SPAN, 3, "row 6: left out, being after until"),
        (
            DATED + f"A,{D[10]},failure\n",
            {"since": D[20], "law": "best", **SPAN},
            3,
            "row 6: left out, being before since",
        ),
        (CLEAN + "C,5,start\nC,5,end\n", {}, 3, 'no time under observation: "C"'),
    ],
)
def test_whatever_is_tied_or_left_out_is_reported(fitted, text, options, failures, message):
    with pytest.warns(CaseWarning, match=message):
        assert fitted(text, **options).failures == failures


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN + "A,-5,failure\n", {}, r'log.csv, row 7, column age: unit "A" has its failure at "-5", before age 0'),
        (CLEAN + "B,0,failure\n", {}, r'log.csv, row 7, column age: unit "B" has its failure at "0", which is age 0'),
        (CLEAN + "A,101,failure\n", {}, "row 7.*after its end"),
        (CLEAN + "A,30,start\n", {}, "row 2.*before its start"),
        (CLEAN + "A,130,start\n", {}, "rows 5 and 7.*a start after its end"),
        (CLEAN + "A,90,end\n", {}, 'rows 5 and 7: unit "A" has two different ends'),
        (CLEAN + "A,,failure\n", {}, "row 7, column age: the cell is empty"),
        (CLEAN + ",5,failure\n", {}, "row 7, column unit: the cell is empty"),
        (CLEAN + "A,5,\n", {}, "row 7, column event: the cell is empty"),
        (CLEAN + "A,5,PM02\n", {}, 'row 7, column event: the meaning of "PM02".*events = "PM02=failure"'),
        (CLEAN + "A,5,install\n", {}, "new at age 0"),
        (CLEAN + "A,5,overhaul\n", {}, "too little data.*effect of overhauls"),
        (CLEAN.replace("A,100,end", "A,80,replacement\nA,9,failure"), {}, "row 6.*Ages run on through a replacement"),
        (CLEAN.replace("unit", "Lorry"), {}, "no column is known to hold the machine"),
        (CLEAN.replace("age", "Clock"), {}, "no column is known to hold each event's age or date"),
        ("Asset,Machine,age\n1,2,3\n", {}, 'the unit could be in column "Asset" or "Machine"'),
        (CLEAN.replace("age", "Engine hours"), {"unit": "years"}, "running hours.*ages_per_unit"),
        (CLEAN, {"until": "2020-01-01"}, "until: is a date, but .* holds ages"),
        (CLEAN, {"columns": "unit=Lorry"}, "there is no column Lorry"),
        (CLEAN, {"columns": "colour=red"}, '"colour" is not a column of a log'),
        (CLEAN, {"events": "a=b"}, "one side must be failure"),
        (CLEAN, {"events": "PM01"}, "write it like"),
        (CLEAN, {"law": "gamma"}, "law: must be power"),
        (CLEAN, {"unit": "moons"}, "unit: must be"),
        (CLEAN, {"by": "event"}, "two different values of event"),
        (DATED, {}, 'row 2: unit "A" has no in-service date'),
        (DATED, {"in_service": D[40]}, 'row 3, column date: unit "A".*before its in-service date'),
        (DATED, {"in_service": "03/04/2019"}, "in_service: .*could be 3 April 2019"),
        (DATED, {"in_service": NEW, "until": "soon"}, 'until: "soon" is not a date'),
        ("5297\n8\n75\n", {}, "no header row was found"),
    ],
)
def test_a_fault_is_named_with_its_place(fitted, text, options, message):
    with pytest.raises(CaseError, match=message):
        fitted(text, **options)


def test_each_group_gets_the_fit_of_its_own_rows(fitted):
    rows = [f"{line},x" for line in CLEAN.split()[1:]] + ["C,10,failure,y", "C,30,failure,", "C,60,failure,"]
    with pytest.warns(CaseWarning, match='Make "z": too little data'):
        fits = fitted("\n".join(["unit,age,event,Make", *rows, "D,9,failure,z"]), by="make")
    assert fits["x"].parameters == approx(LAW)
    assert fits["y"].parameters["beta"] == approx(3 / math.log(60 * 60 / 10 / 30))
    assert (list(fits), list(fits.unfitted)) == (["x", "y"], ["z"])
