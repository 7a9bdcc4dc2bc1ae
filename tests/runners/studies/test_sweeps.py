import csv
import gc
import itertools
import json
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from horizon_by_hand import SMALL, all_plans
from openpyxl import load_workbook
from pytest import approx

from wearplan.data import CaseError, read_case
from wearplan.data.examples import example_paths
from wearplan.formulations.network import costs as network_costs
from wearplan.runners import solve, sweep
from wearplan.runners.studies.sweeps import running, tasks

GRID = ("--vary", "failures.beta=1.1:1.5:9", "--vary", "warranty.length=1,2,3")


def rows_in(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_batched_grid_is_in_order_and_equals_enumeration(monkeypatch):
    monkeypatch.setattr(running, "BLOCK", 25)
    singles, real = [], running.solve_point
    monkeypatch.setattr(running, "solve_point", lambda *task: singles.append(task[2]) or real(*task))
    vary = {
        "periods": [4, 5],
        "rules.max_age": [1, 3, 9],
        "failures.beta": [1.2, 1.9],
        "replacement.price": [0, 300, 700, 1250],
    }
    table = sweep("horizon", vary)
    assert list(table.columns[:7]) == [*vary, "status", "objective", "plan"]
    for values, row in zip(itertools.product(*vary.values()), table.to_dict("records"), strict=True):
        assert [row[key] for key in vary] == list(values)
        costs = all_plans(read_case("horizon", dict(zip(vary, values, strict=True))).model_dump(exclude_none=True))
        assert row["status"] == ("optimal" if costs else "infeasible")
        assert not costs or row["objective"] == approx(costs[row["plan"]]) == approx(min(costs.values()))
    assert len(singles) < 20


def test_a_failing_point_is_a_row_with_its_reason_and_the_rest_go_on():
    table = sweep("horizon", {"repair.cost": [-5, 190, 1e19, 200], "warranty.length": [1.5, 2, 3]})
    assert list(table["status"] == "optimal") == [False] * 4 + [True] * 2 + [False] * 4 + [True] * 2
    assert table["objective"][4] == approx(7725.3668)
    assert "repair.cost: must be at least 0" in table["reason"][1]
    assert "warranty.length: must be a whole number" in table["reason"][3]


def test_a_batch_obeys_limits_and_short_lists():
    table = sweep(
        SMALL | {"limits": {"budget": 100}},
        {"rules.max_age": [5, 9], "initial_age": [2, 4], "replacement.price": [90, 100, 101]},
    )
    for row in table.to_dict("records"):
        case = SMALL | {
            "limits": {"budget": 100},
            "initial_age": row["initial_age"],
            "replacement": {"price": row["replacement.price"]},
        }
        if row["rules.max_age"] == 9 and row["initial_age"] == 4:
            assert "too short" in row["reason"]
        else:
            assert row["objective"] == approx(min(all_plans(case).values(), default=float("nan")), nan_ok=True)


def test_a_fault_in_the_batched_dp_never_reaches_the_table(monkeypatch):
    real = network_costs.sale
    monkeypatch.setattr(network_costs, "sale", lambda *arguments: 1.001 * real(*arguments))
    assert set(sweep("horizon", {"failures.beta": "1.1:1.5:9"})["status"]) == {"error"}


@pytest.mark.parametrize(
    ("name", "key", "values", "decision"),
    [
        ("lifecycle", "overhaul.improvement", [0.5, 0.8], "overhauls"),
        ("post_warranty", "history.age", [0.05, 0.15], "keep_for"),
        ("repair_level", "risk_aversion", [0, 0.002], "level"),
        ("preventive", "repair.cost", [20, 500], "option"),
    ],
)
def test_every_family_is_swept_and_drawn(name, key, values, decision, tmp_path):
    table = sweep(name, {key: values, "warranty.length": [read_case(name).warranty.length]}, plot=tmp_path / "map.svg")
    results = [solve(read_case(name, {key: value})) for value in values]
    assert list(table["objective"]) == [result.objective for result in results]
    assert list(table[decision]) == [result.decisions[decision] for result in results]
    assert key in (tmp_path / "map.svg").read_text()


def test_a_fleet_is_swept_and_a_key_that_its_table_overrides_is_refused():
    table = sweep("fleet", {"limits.budget": [150_000, 600_000]}, gap=0.05)
    assert table["objective"][0] > table["objective"][1]
    assert table["replacements"].min() > 0
    with pytest.raises(CaseError, match=r"would change nothing.*assets\.scale\.repair\.cost"):
        sweep("fleet", {"repair.cost": [1]}, gap=0.5)


def test_scenarios_keep_their_names_as_text_in_every_output(wearplan, write):
    table = write(
        "cases.csv", "Scenario;Failures.Beta;overhaul\n=1+1;1,2;\n<script>;;\n$x$;1,35;none\nÜberlauf 1/2;1,35;\n"
    )
    names = ["=1+1", "<script>", "$x$", "Überlauf 1/2"]
    ran = wearplan("sweep", "horizon", "--scenarios", table, "--out", "out.xlsx", "--plot", "out.svg", "--json")
    assert [json.loads(line)["objective"] for line in ran.out.splitlines()] == approx(
        [7101.3796, 7725.3668, 8615.7208, 8615.7208]
    )
    sheet = load_workbook("out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(name, "s") for name in names]
    assert sheet["E2"].value == approx(7101.3796)
    assert all(name.replace("<script>", "&lt;script&gt;") in Path("out.svg").read_text("utf-8") for name in names)
    wearplan("sweep", "horizon", "--scenarios", table, "--out", "out.csv")
    assert [row["scenario"] for row in rows_in("out.csv")] == ["'=1+1", *names[1:]]
    assert wearplan("sweep", "horizon", "--scenarios", table, "--out", table).status == 2
    assert sweep("horizon", scenarios=pd.DataFrame({"periods": [8, None]}))["objective"].tolist() == approx(
        [4743.7768, 7725.3668]
    )


def test_compare_checks_every_point_and_exits_1_on_a_disagreement(wearplan, monkeypatch):
    command = ("sweep", "horizon", "--vary", "periods=4,5,6,7", "--compare")
    assert "agree at every point" in wearplan(*command).out
    real = network_costs.sale
    monkeypatch.setattr(network_costs, "sale", lambda *arguments: 1.001 * real(*arguments))
    assert wearplan(*command).status == 1


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "--vary failures.bta=1,2",
        "--vary failures.beta",
        "--vary failures.beta=1:2",
        "--vary failures.beta=1:2:1",
        "--vary failures.beta=1,,2",
        "--vary failures.beta=1,inf",
        "--vary periods=4 --vary periods=5",
        "--vary periods=1:9:100000 --vary repair.cost=1:9:100000",
        "--vary periods=4 --workers 0",
        "--vary periods=4 --out sweep.txt",
        "--vary periods=4 --vary repair.cost=1 --vary overhaul.cost=1 --plot map.png",
        "--vary repair.cost=1:9:2000000 --out sweep.xlsx",
        "--scenarios missing.csv",
    ],
)
def test_what_would_fail_everywhere_is_refused_at_once(wearplan, tmp_path, arguments):
    ran = wearplan("sweep", "horizon", *arguments.split())
    assert (ran.status, ran.out, list(tmp_path.iterdir())) == (2, "", [])


def test_after_ctrl_c_it_resumes_without_repeating_a_point_or_mixing_cases(wearplan, write, monkeypatch):
    case, solved = write("case.toml", example_paths()["horizon"].read_text()), []

    def solve_point(*task):
        if len(solved) == 10:
            solved.append(None)
            raise KeyboardInterrupt
        solved.append(task[2])
        return tasks.solve_point(*task)

    monkeypatch.setattr(running, "solve_point", solve_point)
    command = ("sweep", case, *GRID, "--method", "milp", "--out", "sweep.csv")
    stopped = wearplan(*command)
    assert (stopped.status, "10 of 27 points are kept" in stopped.err, Path("sweep.csv").exists()) == (130, True, False)
    changed = wearplan(*command, "--set", "repair.cost=191")
    assert (changed.status, "another case" in changed.err) == (2, True)
    write("case.toml", case.read_text() + "# A comment changes nothing.\n")
    assert wearplan(*command).status == 0
    assert solved == [*range(10), None, *range(10, 27)]
    assert [float(row["objective"]) for row in rows_in("sweep.csv")] == approx(
        list(sweep("horizon", GRID[1::2])["objective"])
    )
    assert not Path("sweep.csv.partial").exists()


# It logs each model that it is given and, once a file named "hold" exists, waits for as long as it does.
LOGGING_RULES = """
import os, time
def extend(model):
    with open({folder!r} + "/calls", "a") as calls:
        print(os.getpid(), file=calls)
    while len(open({folder!r} + "/calls").readlines()) > 8 and os.path.exists({folder!r} + "/hold"):
        time.sleep(0.05)
    model.action[0, "O"].fix(0)
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def held_sweep(write, tmp_path):
    """A sweep's command, the processes that have begun a point, and the file that holds all after the eighth."""
    rules, calls = write("rules.py", LOGGING_RULES.format(folder=str(tmp_path))), write("calls", "")
    command = [
        sys.executable,
        "-m",
        "wearplan.runners",
        "sweep",
        "horizon",
        *GRID,
        "--extend",
        rules,
        "--out",
        tmp_path / "sweep.csv",
    ]
    return command, lambda: calls.read_text().split(), write("hold", "")


def assert_complete(path):
    expected = sweep("horizon", GRID[1::2])
    assert [(float(row["failures.beta"]), float(row["objective"])) for row in rows_in(path)] == [
        approx(pair) for pair in zip(expected["failures.beta"], expected["objective"], strict=True)
    ]


def test_after_a_kill_it_loses_no_finished_point_and_two_workers_finish_it(held_sweep, tmp_path):
    command, calls, hold = held_sweep
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: len(calls()) == 9)
        finally:
            process.kill()
    with sqlite3.connect(tmp_path / "sweep.csv.partial") as journal:
        assert journal.execute("SELECT sum(count) FROM finished").fetchone() == (8,)
    journal.close()
    hold.unlink()
    subprocess.run([*command, "--workers", "2"], check=True, capture_output=True)
    assert len(calls()) == 9 + 19
    assert_complete(tmp_path / "sweep.csv")


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_cluster_finishes_though_a_worker_is_killed(held_sweep, tmp_path):
    pytest.importorskip("distributed")
    command, calls, hold = held_sweep
    address, elsewhere, processes = tmp_path / "scheduler.json", tmp_path / "elsewhere", []
    elsewhere.mkdir()

    def start(*arguments):
        local = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            address,
        ]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen([sys.executable, "-m", "dask", *arguments, *local], cwd=elsewhere, **quiet))
        return processes[-1]

    try:
        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_for(lambda: address.exists() and address.read_text().rstrip().endswith("}"))
        processes.append(
            client := subprocess.Popen([*command, "--scheduler", json.loads(address.read_text())["address"]])
        )
        wait_for(lambda: len(calls()) >= 9)
        # The rules travel with the tasks, so the workers never need this file.
        Path(command[command.index("--extend") + 1]).unlink()
        next(worker for worker in workers if str(worker.pid) == calls()[8]).send_signal(signal.SIGKILL)
        hold.unlink()
        assert client.wait(timeout=120) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert len(set(calls())) == 2
    assert_complete(tmp_path / "sweep.csv")


def test_a_python_function_reaches_local_workers():
    def never_replace(model):
        for period in model.periods:
            model.action[period, "R"].fix(0)

    table = sweep("horizon", {"periods": [12, 11]}, extend=never_replace, workers=2)
    assert ["R" in plan for plan in table["plan"]] == [False, False]
    with pytest.raises(CaseError, match="but not both"):
        sweep("horizon", {"periods": [12]}, workers=2, scheduler="tcp://127.0.0.1:1")


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("time_unit", ["years", "months"]),
        ("failures.law", ["power", "loglinear"]),
        ("failures.until", ["2023-12-31", "2024-12-31"]),
    ],
)
def test_a_key_that_bears_on_a_log_fits_it_again(key, values):
    expected = [solve(read_case("pumps", {key: value})).objective for value in values]
    assert list(sweep("pumps", [f"{key}={','.join(values)}"])["objective"]) == approx(expected)
    assert expected[0] != approx(expected[1])


def test_a_table_of_costs_can_be_swapped(write):
    write("low.csv", "operating_cost\n1\n")
    write("high.csv", "operating_cost\n2\n")
    case = write("case.toml", 'problem = "horizon"\nperiods = 1\nreplacement.price = 1\nby_age.table = "low.csv"')
    assert list(sweep(case, {"by_age.table": ["high.csv", "low.csv"]})["objective"]) == [2, 1]


@pytest.mark.parametrize("method", [None, "lp"])
def test_a_points_warning_is_in_its_row(method):
    # While overhauls are cheap, one machine is overhauled for ever.
    keys = {"periods": "infinite", "rules.max_age": 20, "rules.max_calendar_age": False}
    table = sweep(read_case("horizon", keys), {"overhaul.cost": [10, 20, 5000, 6000]}, method=method)
    assert list(table["warning"].notna()) == [True, True, False, False]


def test_a_scenarios_remark_is_carried_along_and_an_infinite_cell_is_placed(write):
    assert list(sweep("horizon", scenarios=write("good.csv", "periods,Remarks\n8,short\n"))["remarks"]) == ["short"]
    with pytest.raises(CaseError, match="row 3, column periods"):
        sweep("horizon", scenarios=write("bad.csv", "periods\n8\ninf\n"))


@pytest.mark.parametrize(
    ("example", "key", "values", "column"),
    [
        ("lifecycle", "overhaul.spacing", ["equal", "unequal"], "intervals"),
        ("lifecycle", "overhaul.improvement", [0.7, {"low": 0.6, "high": 0.7}], "improvement"),
        ("preventive", "maintenance.level_by_visit", [False, True], "levels"),
        ("condition", "periods", [3, "infinite"], "economic_life"),
    ],
)
def test_a_decision_that_only_some_points_have_gets_its_column(example, key, values, column):
    assert sweep(example, {key: values})[column].notna().iloc[-1]


def test_a_batch_leaves_no_reference_cycles_which_would_pile_up_over_a_long_sweep():
    vary = {"replacement.price": range(800, 1800, 10)}
    sweep("horizon", vary)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        sweep("horizon", vary)
        gc.collect()
        assert [each for each in gc.garbage if str(getattr(each, "__module__", "")).startswith("wearplan")] == []
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
