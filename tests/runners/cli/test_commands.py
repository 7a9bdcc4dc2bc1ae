import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import highspy
import pytest
from pytest import approx

from wearplan.runners.presentation import output

OPTIMUM = 7725.36684456526
CLASHING_NAMES = """
def extend(model):
    @model.Constraint(["a-1", "a 1"])
    def ban(model, name):
        return model.action[5, "R"] <= 0
"""


def test_solve_prints_the_agreed_fields(wearplan):
    result = wearplan("solve", "horizon", "--json").json
    head = {"format": 1, "problem": "horizon", "method": "dp", "status": "optimal", "gap": 0.0}
    assert result.items() >= head.items()
    assert result["objective"] == result["bound"] == approx(OPTIMUM, rel=1e-14)
    rows = result["schedule"]
    amounts = {"failures", "repair_cost", "operating_cost", "revenue", "capital", "resale", "present_cost"}
    assert all(row.keys() >= {"period", "age", "action", *amounts} for row in rows)
    assert [row["period"] for row in rows] == list(range(13))
    assert rows[-1]["resale"] == approx(0.4 * 1250 * 0.85**4)
    assert sum(row["present_cost"] for row in rows) == approx(OPTIMUM)


def test_compare_prints_a_line_for_each_case(wearplan):
    ran = wearplan("compare", "horizon", "textbook", "--json", "--runs", 500, "--out", "both.json")
    first, second = map(json.loads, ran.out.splitlines())
    assert (first["agree"], second["agree"], first["simulation"]["runs"]) == (True, True, 500)
    assert second["simulation"]["standard_error"] == 0
    assert Path("both.json").read_text() == ran.out


def test_every_example_is_listed_and_can_be_saved_and_solved(wearplan, write):
    for example in wearplan("examples", "--json").json:
        assert example["description"] in wearplan("examples").out
        loosely = ["--gap", "0.05"] if example["problem"] == "fleet" else []
        assert wearplan("solve", example["name"], "--json", *loosely).json["problem"] == example["problem"]
    copy = write("own.toml", wearplan("examples", "horizon").out)
    assert wearplan("solve", copy, "--json").json["objective"] == approx(OPTIMUM)


def test_set_takes_toml_values_bare_words_and_none(wearplan):
    settings = [
        'failures={law="weibull",scale=1,shape=1}',
        "running_costs_at=end",
        "overhaul=none",
        "periods=1",
        "discount_rate=0.25",
    ]
    ran = wearplan("solve", "horizon", "--json", *(f"--set={setting}" for setting in settings))
    assert ran.json["objective"] == approx((171 - 500) / 1.25)


def test_years_label_the_periods(wearplan):
    assert "Replace in 2032; overhaul in 2036" in wearplan("solve", "horizon", "--set", "start_year=2027").out


def test_evaluate_prices_the_papers_misprinted_plan(wearplan):
    ran = wearplan("evaluate", "horizon", "--set", "overhaul.age_reduction=1", "--plan", "KKKRKKKKRKKK", "--json")
    assert (ran.status, ran.json["status"], ran.json["first_wrong_period"]) == (0, "feasible", 3)
    assert (ran.json["objective"], ran.json["excess"]) == approx((7790.64, 7790.64 - 7756.4871), abs=0.005)
    assert "Yours is optimal" in wearplan("evaluate", "horizon", "--decision", "plan=KKKKOKKRKKKK").out
    assert wearplan("evaluate", "horizon", "--plan", "O" * 12).status == 3


@pytest.mark.parametrize(
    "arguments",
    [
        "solve missing.toml",
        "solve horizon --method simplex",
        "solve horizon --solver nothing",
        "solve horizon --gap 5",
        "solve horizon --gap nan",
        "solve horizon --time-limit -1",
        "solve horizon --set periods",
        "solve horizon --table nothing",
        "solve horizon --out plan.pdf",
        "solve horizon --out no/folder/plan.csv",
        "solve horizon --extend missing.py",
        "solve horizon --nothing",
        "compare horizon --runs 1",
        "compare horizon --seed -1",
        "compare horizon missing.toml",
        "evaluate horizon",
        "evaluate horizon --plan KKX",
        "evaluate horizon --plan KK",
        "export horizon model.txt",
        "examples nothing",
    ],
)
def test_bad_input_gets_a_message_and_status_2(wearplan, tmp_path, arguments):
    ran = wearplan(*arguments.split())
    assert (ran.status, ran.out) == (2, "")
    assert "error" in ran.err.lower()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_no_plan_is_status_3(wearplan, command):
    ran = wearplan(command, "horizon", "--set", "rules.max_age=1")
    assert ran.status == 3
    assert "in period 1" in ran.text


def test_a_csv_holds_the_schedule_at_full_precision(wearplan):
    wearplan("solve", "horizon", "--out", "plan.csv")
    with Path("plan.csv").open(newline="") as file:
        assert sum(float(row["present_cost"]) for row in csv.DictReader(file)) == approx(OPTIMUM, rel=1e-14)


def test_output_never_replaces_an_input_under_any_name(wearplan, write):
    table = write("costs.csv", "operating_cost\n1\n")
    case = write("case.toml", 'problem = "horizon"\nperiods = 1\nreplacement.price = 1\nby_age.table = "costs.csv"')
    Path("link.csv").symlink_to(table)
    for name in ("costs.csv", "link.csv", "case.toml"):
        ran = wearplan("solve", case, "--out", name)
        assert ran.status == 2
        assert "is an input" in ran.err
    assert table.read_text() == "operating_cost\n1\n"


def test_a_failed_write_leaves_the_old_file_and_still_prints_the_answer(wearplan, write, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    old = write("plan.json", "last year's")
    monkeypatch.setattr(output.os, "fsync", full_disk)
    ran = wearplan("solve", "horizon", "--out", old)
    assert (ran.status, old.read_text(), list(tmp_path.iterdir())) == (2, "last year's", [old])
    assert "7725.37" in ran.out


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_an_exported_model_has_the_optimum_and_readable_names(wearplan, write, name):
    rules = write("rules.py", CLASHING_NAMES)
    assert wearplan("export", "horizon", name, "--set", "replacement.pay_for_first=true", "--extend", rules).status == 0
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(name)
    solver.run()
    assert solver.getInfo().objective_function_value == approx(OPTIMUM + 1250, rel=1e-10)
    assert dict(zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True))["action(7_R)"] == approx(1)


HARD_RULES = """
import random, sys, threading
import pyomo.environ as pyo

def extend(model):
    random.seed(0)
    model.pick = pyo.Var(range(60), domain=pyo.Binary)
    model.split = pyo.ConstraintList()
    for _ in range(7):
        weights = [random.randrange(100) for _ in range(60)]
        model.split.add(sum(w * model.pick[i] for i, w in enumerate(weights)) == sum(weights) // 2)
    threading.Timer(1.5, lambda: print("solving", file=sys.stderr, flush=True)).start()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_solve_that_would_run_for_days(write):
    command = [sys.executable, "-m", "wearplan.runners", "solve", "horizon", "--extend", write("hard.py", HARD_RULES)]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stderr.readline() == "solving\n"
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out, err.strip()) == (130, "", "interrupted")


def test_sensitivity_prints_large_amounts_in_full(wearplan):
    ran = wearplan("sensitivity", "textbook", "--set", "replacement.price=4800000", "--key", "replacement.price")
    assert all(amount in ran.out for amount in ("4,800,000", "4,320,000", "5,280,000"))
    assert "e+0" not in ran.out


def test_sensitivity_does_not_offer_the_current_summary_as_the_alternative(wearplan, write):
    # The budget replaces one machine: "a" saves 600 against 560 at beta 2, but "b" saves more at beta 2.5.
    write("assets.csv", "id,initial_age,repair.cost\na,1,300\nb,2,140\n")
    lines = ['problem = "fleet"', "periods = 1", 'end_value = "sale"', 'assets.table = "assets.csv"']
    lines += ["replacement.price = 100", "limits.budget = 100"]
    lines += ['failures = { law = "power", alpha = 1, beta = 2 }']
    ran = wearplan("sensitivity", write("fleet.toml", "\n".join(lines)), "--key", "failures.beta")
    recommendation, ranges = ran.text.split("Where it stays")
    assert "1 replacement and 0 overhauls" in recommendation
    assert "1 replacement and 0 overhauls" not in ranges
    assert "another plan with the same summary" in ranges
