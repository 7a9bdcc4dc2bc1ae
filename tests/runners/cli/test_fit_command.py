import csv
import math
import tomllib
from xml.etree import ElementTree

import pytest
from pytest import approx

from wearplan.data.examples import log_paths

LOG = "unit,age,event\nA,20,failure\nA,50,failure\nA,70,failure\nA,100,end\nB,100,end\n"
BETA = 3 / sum(math.log(100 / age) for age in (20, 50, 70))
PUMPS = ("pump_export.csv", "--events", "BRK=failure,OVH=overhaul", "--events", "INSP=ignore", "--until", "2024-12-31")


def test_the_formula_is_shown_with_its_numbers_in_both_forms(wearplan, write):
    text = wearplan("fit", write("log.csv", LOG)).text
    assert f"0.00831428 * t^1.12813 = (t / {100 / 1.5 ** (1 / BETA):.6g})^1.12813" in text
    assert "will not pay on failures alone" in text


def test_json_has_the_promised_fields(wearplan, write):
    fitted = wearplan("fit", write("log.csv", LOG), "--json").json
    assert (fitted["law"], fitted["units"], fitted["failures"]) == ("power", 2, 3)
    assert fitted["parameters"] == approx({"alpha": 1.5 / 100**BETA, "beta": BETA})
    assert fitted["intervals"]["beta"][0] < BETA < fitted["intervals"]["beta"][1]
    rates = [1.5 / 100**BETA * BETA * age ** (BETA - 1) for age in (20, 50, 70)]
    assert fitted["log_likelihood"] == approx(math.log(math.prod(rates)) - 3)


def test_the_written_tables_give_the_case_that_the_log_gives(wearplan, write, tmp_path):
    assert wearplan("fit", *PUMPS, "--unit", "years", "--out", "law.toml").status == 0
    pasted = (tmp_path / "law.toml").read_text()
    assert tomllib.loads(pasted)["overhaul"] == {"age_reduction": 3}
    head, rest = wearplan("examples", "pumps").out.split("[failures]")
    case = write("case.toml", head + "[repair]" + rest.split("[repair]")[1].split("[overhaul]")[0] + pasted)
    costs = ("--set", "overhaul.cost=16000", "--set", "replacement={price=36000,resale={first_year=0.4,decline=0.2}}")
    assert (
        wearplan("solve", case, *costs, "--json").json["objective"]
        == wearplan("solve", "pumps", "--json").json["objective"]
    )


@pytest.mark.parametrize(("by", "key", "rows"), [("make", "make", 2), ("unit", "id", 12)])
def test_groups_are_written_as_columns_of_an_asset_table(wearplan, tmp_path, by, key, rows):
    fits = wearplan("fit", "press_log.csv", "--by", by, "--out", "laws.csv", "--json").json
    table = list(csv.DictReader((tmp_path / "laws.csv").read_text().splitlines()))
    assert list(table[0]) == [key, "failures.law", "failures.alpha", "failures.beta", "failures.time_unit"]
    assert {row["failures.time_unit"] for row in table} == {"years"}
    assert {row[key]: float(row["failures.beta"]) for row in table} == {
        group: each["parameters"]["beta"] for group, each in fits["groups"].items()
    }
    assert len(table) + len(fits["unfitted"]) == rows


def test_a_plot_keeps_the_users_text_as_text(wearplan, write, tmp_path):
    log = write("log.csv", "unit,age,event,make\n" + "".join(f"{row},$\\x^$ <b>\n" for row in LOG.split()[1:]))
    assert wearplan("fit", log, "--by", "make", "--plot", "fit.svg").status == 0
    assert "make $\\x^$ <b>" in "".join(ElementTree.parse(tmp_path / "fit.svg").getroot().itertext())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log.csv", "--out", "log.csv"], "this is an input"),
        (["log.csv", "--plot", "fit.bmp"], "must end in"),
        (["log.csv", "--by", "unit", "--out", "law.toml"], "must end in .csv"),
        (["log.csv", "--unit", "moons"], "--unit: must be"),
        (["log.csv", "--date-order", "ymd"], "--date-order dmy"),
        (["nothing.csv"], "no such file"),
        (["pump_export.csv"], "--events BRK=failure"),
    ],
)
def test_bad_input_is_a_message_and_writes_nothing(wearplan, write, tmp_path, arguments, message):
    log = write("log.csv", LOG)
    ran = wearplan("fit", *arguments)
    assert (ran.status, ran.out, message in ran.err) == (2, "", True)
    assert (list(tmp_path.iterdir()), log.read_text()) == ([log], LOG)


def test_bundled_logs_say_that_they_are_made_up_and_are_saved_over_nothing(wearplan, tmp_path):
    assert [wearplan("examples", name).out[:7] for name in log_paths()] == ["Made-up"] * 2
    assert wearplan("examples", "pumps", "--into", "mine").status == 0
    assert wearplan("solve", "mine/pumps.toml").status == 0
    (tmp_path / "mine/pumps.toml").write_text("edited")
    assert wearplan("examples", "pumps", "--into", "mine").status == 2
    assert (tmp_path / "mine/pumps.toml").read_text() == "edited"
