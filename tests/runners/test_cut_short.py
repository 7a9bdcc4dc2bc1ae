"""Ctrl-C and a full disk end a command with their own status, and leave every file as it was."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from wearplan.runners import report, solve, uncertainty
from wearplan.runners.solvers import GuardedSolver

COMMAND = [sys.executable, "-m", "wearplan.runners"]
FLEET = """problem = "fleet"
assets = "assets.csv"
periods = 4
failures = { log = "log.csv" }
repair.cost = 10
replacement.price = 30
limits.replacements = 2
"""


def press_ctrl_c(*_, **__):
    raise KeyboardInterrupt


@pytest.fixture
def fleet(write):
    """A fleet whose limit binds, with its law fitted to a log."""
    write("assets.csv", "id,initial_age\n" + "".join(f"m{age},{age}\n" for age in range(3, 9)))
    ages = [f"{(count / 40) ** 0.5 * 6:.3f}" for count in range(1, 40)]
    write("log.csv", "unit,age,event\n" + "".join(f"A,{age},failure\n" for age in ages) + "A,6,end\n")
    return write("fleet.toml", FLEET)


@pytest.mark.parametrize(
    ("command", "shows_a_plan"),
    [
        ("solve --out kept.csv", True),
        ("solve --out kept.xlsx", True),
        ("solve --method milp --out kept.json", True),
        ("solve --uncertainty --out kept.csv", True),
        ("evaluate --plan plan.csv --out kept.csv", True),
        ("compare --out kept.csv", False),
        ("report --out kept.html", False),
        ("report --method decomposition --out kept.html", False),
        ("sensitivity --out kept.csv", False),
        ("sweep --vary repair.cost=9,10 --out kept.csv", False),
    ],
)
def test_ctrl_c_in_a_fleets_search_replaces_no_file(wearplan, write, fleet, monkeypatch, command, shows_a_plan):
    monkeypatch.setattr(GuardedSolver, "restricted_master", press_ctrl_c)
    write("plan.csv", "id,plan\n" + "".join(f"m{age},KKKK\n" for age in range(3, 9)))
    name, *options = command.split()
    kept = write(options[-1], "approved")
    ran = wearplan(name, fleet, *options)
    assert (ran.status, kept.read_text()) == (130, "approved")
    assert ("it was interrupted" in ran.text and "was not written" in ran.err) == shows_a_plan


@pytest.mark.parametrize("place", ["search", "elsewhere"])
def test_ctrl_c_among_the_draws_shows_the_plan_without_them(wearplan, fleet, monkeypatch, place):
    revise = uncertainty.revise

    def next_draw(*arguments):
        monkeypatch.setattr(GuardedSolver, "restricted_master", press_ctrl_c)
        return revise(*arguments) if place == "search" else press_ctrl_c()

    monkeypatch.setattr(uncertainty, "revise", next_draw)
    ran = wearplan("solve", fleet, "--uncertainty", "--draws", 10, "--out", "plan.csv", "--json")
    assert (ran.status, ran.json["status"], "uncertainty" in ran.json) == (130, "optimal", False)
    assert not Path("plan.csv").exists()


def test_in_python_solve_returns_its_best_plan_and_a_writer_raises(fleet, monkeypatch, tmp_path):
    monkeypatch.setattr(GuardedSolver, "restricted_master", press_ctrl_c)
    result = solve(fleet)
    assert (result.status, result.details["interrupted"]) == ("feasible", True)
    with pytest.raises(KeyboardInterrupt):
        report(fleet, tmp_path / "report.html", method="decomposition")
    assert not (tmp_path / "report.html").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_standard_output_is_one_message(unbuffered):
    with Path("/dev/full").open("w") as full:
        ran = subprocess.run(
            [*COMMAND, "solve", "horizon"],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert (ran.returncode, ran.stderr) == (2, "error: the output cannot be written: No space left on device\n")


@pytest.mark.parametrize(
    ("command", "most_bytes"),
    [
        ("solve horizon --out kept.csv", 500),
        ("solve horizon --set periods=200 --out kept.xlsx", 500),  # It fails among a sheet's rows.
        ("solve textbook --out kept.xlsx", 5_000),  # It fails in the archive.
        ("sweep horizon --vary periods=2,3 --plot kept.pdf", 500),
    ],
)
def test_a_full_disk_is_one_message_and_leaves_the_old_file(write, tmp_path, command, most_bytes):
    resource = pytest.importorskip("resource")
    import matplotlib.font_manager  # noqa: F401  It writes its cache here, where there is room.

    kept = write(command.split()[-1], "approved")
    ran = subprocess.run(
        [*COMMAND, *command.split()],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
    )
    assert (ran.returncode, ran.stderr) == (2, f"error: {kept.name}: cannot be written: File too large\n")
    assert (list(tmp_path.iterdir()), kept.read_text()) == ([kept], "approved")
