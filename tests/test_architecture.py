"""Imports point one way, and heavy libraries load late."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

from wearplan.formulations.registry import PROBLEMS

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "formulations": (
        "wearplan.data",
        "wearplan.runners",
        "pandas",
        "pathlib",
        "rich",
        "matplotlib",
        "highspy",
        "pyscipopt",
    ),
    "data": ("wearplan.runners", "pyomo"),
    "runners": tuple(f"wearplan.formulations.{problem}" for problem in PROBLEMS),
}


def imports_of(path):
    package = ".".join(["wearplan", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_imports_point_one_way_and_runners_know_no_family(layer):
    found = [(path.name, name) for path in (ROOT / layer).rglob("*.py") for name in imports_of(path)]
    assert found
    assert [
        (file, name) for file, name in found if f"{name}.".startswith(tuple(f"{each}." for each in FORBIDDEN[layer]))
    ] == []


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "horizon"], ["solve", "textbook", "--json"]])
def test_help_and_a_dp_solve_load_nothing_heavy(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "wearplan.runners", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"pyomo", "pandas", "matplotlib", "scipy", "highspy"}


def test_the_checks_of_a_horizon_never_read_what_the_methods_read():
    horizon, package = ROOT / "formulations" / "horizon", "wearplan.formulations.horizon"
    checks = [*horizon.rglob("ledger.py"), *horizon.rglob("simulation.py"), *(horizon / "accounts").glob("*.py")]
    methods = tuple(f"{package}.{name}." for name in ("network", "ages", "states", "dp", "milp", "policies.process"))
    assert len(checks) > 6
    assert [(path.name, name) for path in checks for name in imports_of(path) if name.startswith(methods)] == []
