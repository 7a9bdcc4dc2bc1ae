from pathlib import Path

import highspy
import pytest
from openpyxl import load_workbook
from pytest import approx

from wearplan.data.examples import example_paths
from wearplan.runners.presentation.spreadsheets import write_workbook

NAMES = ["=1+1", "<script>", "$x$", "Überlauf 1/2"]


@pytest.fixture
def fleet(write):
    write("assets.csv", "id,initial_age\n" + "".join(f"{name},{age}\n" for age, name in enumerate(NAMES)))
    return write(
        "fleet.toml", example_paths()["horizon"].read_text().replace('"horizon"', '"fleet"\nassets = "assets.csv"')
    )


def test_a_workbook_has_the_summary_the_schedule_and_the_inputs_as_numbers(wearplan):
    wearplan("solve", "textbook", "--out", "plan.xlsx")
    book = load_workbook("plan.xlsx")
    summary, schedule, inputs = (list(book[name].values) for name in ("Summary", "Schedule", "Inputs"))
    assert (dict(summary)["objective"], dict(summary)["plan"]) == (-164_800, "RKKRKK")
    assert sum(row[schedule[0].index("present_cost")] for row in schedule[1:]) == -164_800
    assert ("by_age.resale", 33_000, 26_000, 20_000, 14_000, 9_000, 4_000) in inputs


@pytest.mark.parametrize("name", ["lifecycle", "post_warranty", "repair_level", "preventive"])
def test_every_family_writes_a_workbook(wearplan, name):
    objective = wearplan("solve", name, "--out", "plan.xlsx", "--json").json["objective"]
    assert dict(load_workbook("plan.xlsx")["Summary"].values)["objective"] == approx(objective, rel=1e-15)


def test_an_assets_name_stays_text_in_a_workbook_and_a_csv(wearplan, fleet):
    wearplan("solve", fleet, "--out", "plan.xlsx")
    assert [(cell.value, cell.data_type) for cell in load_workbook("plan.xlsx")["Assets"]["A"][1:]] == [
        (name, "s") for name in NAMES
    ]
    wearplan("solve", fleet, "--out", "plan.csv")
    assert [line.partition(",")[0] for line in Path("plan.csv").read_text("utf-8").splitlines()[1:]] == [
        "'=1+1",
        *NAMES[1:],
    ]
    for plan in ("plan.xlsx", "plan.csv"):
        assert "Yours is optimal" in wearplan("evaluate", fleet, "--plan", plan).out


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_an_assets_name_stays_text_in_an_exported_model(wearplan, fleet, name):
    wearplan("export", fleet, name)
    assert all(f' is "{each}"\n' in Path(name).read_text("utf-8") for each in NAMES)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(name)
    solver.run()
    assert solver.getInfo().objective_function_value == approx(wearplan("solve", fleet, "--json").json["objective"])


def test_the_warnings_that_a_case_was_read_with_reach_the_workbook_and_the_report(wearplan):
    for command, name in (("solve", "plan.xlsx"), ("report", "plan.html")):
        wearplan(command, "horizon", "--set", "repair.cost_in_warranty=200", "--out", name)
    assert "is above repair.cost" in dict(load_workbook("plan.xlsx")["Summary"].values)["warning"]
    assert "is above repair.cost" in Path("plan.html").read_text("utf-8")


def test_text_that_xml_cannot_hold_is_escaped_as_excel_does(tmp_path):
    write_workbook(tmp_path / "ids.xlsx", {"Assets": (["id"], [["bell\a"], ["two\r\nlines"], ["P_x1200_2"]])})
    stored = [text for (text,) in load_workbook(tmp_path / "ids.xlsx")["Assets"].values]
    assert stored == ["id", "bell_x0007_", "two_x000D_\nlines", "P_x005F_x1200_2"]
