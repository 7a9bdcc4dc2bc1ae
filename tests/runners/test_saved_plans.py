"""What `solve --out` writes, `evaluate --plan` and `compare --reference` read back.

The plans in format_1/ were written by wearplan's first release. They stand for users' files: never write them again.
"""

import codecs
import csv
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from wearplan.formulations.equipment.actions import ActionSet
from wearplan.formulations.equipment.plan_parsing import parse_plan
from wearplan.runners import evaluate

STORED = Path(__file__).parent / "format_1"
# A machine is replaced at once for 70, and overhauled for 15 in each later period, so that it fails once a period.
MACHINE = 70 + 5 * 15 + 6 * 10
# There is one failure in each of two periods, and half of the machines are replaced for 20.
COSTS = {"machine": MACHINE, "fleet": 4 * MACHINE, "policy": 2 + 20 / 2}
ENDINGS = ("csv", "json", "xlsx")
IDS = ["007", "7", "1.10", "1e3", "=A1", "-", "-5", "+1", "@b", "'c", "Prés-1", "NA", "#N/A", 'a, "b"', "two\nlines"]


def case_with(write, name, models):
    """The stored case with other equipment models, of which the first is the cheapest."""
    text = (STORED / f"{name}.toml").read_text("utf-8").partition("[models.")[0]
    text += "".join(f'[models."{model}"]\nreplacement.price = {70 + extra}\n' for extra, model in enumerate(models))
    with Path("assets.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "initial_age"), *((each, 5) for each in IDS)])
    return write("case.toml", text)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("name", COSTS)
def test_stored_plans_of_format_1_still_open(wearplan, name, ending):
    ran = wearplan("evaluate", STORED / f"{name}.toml", "--plan", STORED / f"{name}-plan.{ending}", "--json")
    assert (ran.status, ran.err) == (0, "")
    assert (ran.json["objective"], ran.json["excess"]) == (approx(COSTS[name]), 0)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("models", [["new"], ["2030", "NA"], ["NA", "007"], ["007", "7"], ["Électrique-2", "1e3"]])
@pytest.mark.parametrize(("name", "machines"), [("machine", 1), ("fleet", len(IDS))])
def test_a_plan_with_odd_ids_and_names_reads_back(wearplan, write, name, machines, models, ending):
    case = case_with(write, name, models)
    solved = wearplan("solve", case, "--out", f"plan.{ending}", "--json").json["decisions"]
    ran = wearplan("evaluate", case, "--plan", f"plan.{ending}", "--json")
    assert (ran.status, ran.err) == (0, "")
    assert ran.json["objective"] == approx(machines * MACHINE)
    assert ran.json["decisions"].items() <= solved.items()


@pytest.mark.parametrize(("name", "table"), [("machine", "policy"), ("policy", "schedule")])
def test_a_workbook_with_more_tables_is_a_reference(wearplan, name, table):
    wearplan("solve", STORED / f"{name}.toml", "--table", table, "--out", "plan.xlsx")
    ran = wearplan("compare", STORED / f"{name}.toml", "--reference", "plan.xlsx", "--runs", 100, "--json")
    assert (ran.json["reference"]["cost"], ran.err) == (approx(COSTS[name]), "")


def test_a_filter_left_on_in_a_saved_workbook_hides_no_plan(wearplan):
    wearplan("solve", STORED / "fleet.toml", "--out", "plan.xlsx")
    book = openpyxl.load_workbook("plan.xlsx")
    book["Assets"].row_dimensions[3].hidden = True
    book.save("plan.xlsx")
    assert evaluate(STORED / "fleet.toml", plan="plan.xlsx").objective == approx(COSTS["fleet"])


def test_other_columns_beside_a_fleets_plans_are_ignored(write):
    plans = pd.read_csv(STORED / "fleet-plan.csv", dtype={"id": str})
    plans = plans.assign(**{"class": "Total", "description": "=plan, 1.5", "age": 5.25})
    for given in (plans, write("plans.csv", plans.to_csv(index=False))):
        assert evaluate(STORED / "fleet.toml", plan=given).objective == approx(COSTS["fleet"])


@pytest.mark.parametrize(
    ("action_set", "choices", "by_period"),
    [
        (ActionSet(models=("a", "b")), "b a", [None, "b", None, "a"]),
        (ActionSet(overhauls=("a", "b")), "b", [None, None, "b", None]),
        (ActionSet(("top", "full"), ("a", "b")), "b top a", [None, "b", "top", "a"]),
    ],
)
def test_choices_beside_a_plan_go_to_the_actions_that_have_names(action_set, choices, by_period):
    assert parse_plan(action_set, "KROR", choices, 4) == {"plan": "KROR", "choices": by_period}


def test_a_schedule_in_continuous_time_is_refused_with_the_way_out(wearplan):
    for ending in ENDINGS:
        wearplan("solve", "post_warranty", "--out", f"plan.{ending}")
        ran = wearplan("evaluate", "post_warranty", "--plan", f"plan.{ending}")
        assert (ran.status, "--out FILE.json" in ran.err) == ((0, False) if ending == "json" else (2, True))


def test_a_csv_has_a_byte_order_mark_where_excel_needs_one(wearplan):
    wearplan("solve", STORED / "fleet.toml", "--out", "accents.csv")
    wearplan("solve", STORED / "machine.toml", "--out", "ascii.csv")
    assert Path("accents.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"id,")
    assert Path("ascii.csv").read_bytes().startswith(b"period,")
