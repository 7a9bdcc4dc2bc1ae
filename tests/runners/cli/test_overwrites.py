"""No output replaces an input, a read-only file, or a file whose name the user never gave."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from wearplan.data import CaseError
from wearplan.runners import comparison, methods, report, sweep
from wearplan.runners.presentation.output import write_text

FLEET = """problem = "fleet"
assets = "a.csv"
periods = 3
failures = { law = "power", alpha = 1, beta = 2 }
repair.cost = 10
replacement.price = 70
"""
LOG = "unit,make,age,event\nA,x,20,failure\nA,x,50,failure\nA,x,70,failure\nA,x,100,end\nB,x,100,end\n"


@pytest.fixture
def refused(wearplan, write, tmp_path, monkeypatch):
    """Runs a command that must stop before it solves and leave the folder as it was. Returns the message."""
    write("fleet.toml", FLEET)
    write("log.csv", LOG)
    for name in ("a.csv", "b.csv"):
        write(name, f"id,initial_age\n{name[0]},2\n")

    def run(*arguments):
        before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        with monkeypatch.context() as patch:
            for module in (methods, comparison):
                patch.setattr(module, "run_method", lambda *_: pytest.fail("the work started"))
            ran = wearplan(*arguments)
        assert (ran.status, ran.out) == (2, "")
        assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
        return ran.err

    return run


@pytest.mark.parametrize(
    "command",
    [
        "sweep fleet.toml --vary assets=a.csv,b.csv --out b.csv",
        'sweep fleet.toml --vary assets="./b.csv" --vary periods=2,3 --out b.csv',
        "sweep fleet.toml --scenarios scenarios.csv --out b.csv",
        "sweep fleet.toml --scenarios scenarios.csv --out scenarios.csv",
        "sweep fleet.toml --set assets=b.csv --vary periods=2,3 --out a.csv",
        "solve fleet.toml --set assets=b.csv --out a.csv",
        "compare fleet.toml --set assets=b.csv --out a.csv",
        "sensitivity fleet.toml --set assets=b.csv --out a.csv",
    ],
)
def test_a_table_that_only_a_point_or_the_unchanged_case_reads_is_an_input(refused, write, command):
    write("scenarios.csv", "scenario,assets\nother,b.csv\n")
    assert "this is an input" in refused(*command.split())


def test_a_sweep_in_python_finds_its_tables_beside_the_case(write, tmp_path):
    case, _, other = write("fleet.toml", FLEET), write("a.csv", "id,initial_age\na,2\n"), write("b.csv", "id\nb\n")
    with pytest.raises(CaseError, match="this is an input"):
        sweep(case, {"assets": ["a.csv", Path("b.csv")]}, out=other)
    assert other.read_text() == "id\nb\n"


@pytest.mark.parametrize(
    "command",
    [
        "solve horizon --out kept.csv",
        "solve horizon --out kept.xlsx",
        "evaluate horizon --plan KKKKKRKKKKKK --out kept.json",
        "compare horizon --out kept.json",
        "sweep horizon --vary periods=2,3 --out kept.csv",
        "sweep horizon --vary periods=2,3 --plot kept.png",
        "sensitivity horizon --plot kept.svg",
        "report horizon --out kept.html",
        "export horizon kept.lp",
        "fit log.csv --out kept.json",
        "fit log.csv --plot kept.pdf",
    ],
)
def test_a_read_only_file_is_refused(refused, write, command):
    write(command.split()[-1], "approved").chmod(0o444)
    assert "this file is read-only" in refused(*command.split())


def test_python_writers_refuse_a_read_only_file_or_folder(write, tmp_path):
    (kept := write("kept.html", "approved")).chmod(0o444)
    (tmp_path / "link.html").symlink_to(kept)
    (folder := tmp_path / "archive").mkdir(0o555)
    for path in (kept, tmp_path / "link.html", folder / "new.html"):
        with pytest.raises(CaseError, match="is read-only"):
            report("horizon", path)
        with pytest.raises(CaseError, match="is read-only"):
            write_text(path, "rough")
    assert (kept.read_text(), list(folder.iterdir())) == ("approved", [])


@pytest.mark.parametrize("name", ["fleet.toml", "a.csv"])
def test_a_fit_does_not_replace_a_case_or_a_table_of_assets(refused, name):
    assert f"{name}: this file is not an earlier fit" in refused("fit", "log.csv", "--out", name)


def test_a_fit_replaces_an_earlier_fit_until_the_analyst_adds_to_it(wearplan, refused):
    for options in ("--out law.toml", "--out law.csv", "--by make --out laws.csv") * 2:
        assert wearplan("fit", "log.csv", *options.split()).status == 0
    Path("law.toml").write_text(Path("law.toml").read_text() + "\n[repair]\ncost = 10\n")
    assert "not an earlier fit" in refused("fit", "log.csv", "--out", "law.toml")


def test_the_default_report_replaces_only_a_report(wearplan, refused, write):
    write("report.html", "<title>Annual report</title>")
    assert "not a wearplan report, so it is not overwritten. Name another with --out" in refused("report", "textbook")
    assert wearplan("report", "textbook", "--method", "dp", "--out", "report.html").status == 0
    assert wearplan("report", "horizon", "--method", "dp").status == 0
    assert "report on horizon" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("names", ["model.row", "model.col"])
def test_an_export_replaces_only_the_names_of_an_earlier_export(wearplan, refused, write, names):
    write(names, "my notes\n")
    assert f"{names}: this file is not the list of names" in refused("export", "horizon", "model.nl")
    Path(names).unlink()
    for case in ("lifecycle", "fleet.toml", "horizon", "horizon"):
        assert wearplan("export", case, "model.nl").status == 0
    Path(names).chmod(0o444)
    assert "read-only" in refused("export", "horizon", "model.nl")
    Path(names).chmod(0o644)
    write(names, "my notes\n")
    assert "not the list of names" in refused("export", "horizon", "model.nl")


def test_a_sweep_keeps_its_progress_in_no_other_file(refused, write):
    with closing(sqlite3.connect("one.csv.partial")) as database:
        database.execute("CREATE TABLE orders (number)")
    write("two.csv.partial", "half of a download")
    for name in ("one.csv", "two.csv"):
        assert "a sweep's progress" in refused("sweep", "horizon", "--vary", "periods=2,3", "--out", name)
