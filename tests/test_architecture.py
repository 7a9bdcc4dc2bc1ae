"""Imports point one way and form no cycle, actions are one table, and heavy libraries load late."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest
from importlinter.cli import lint_imports

ROOT = Path(__file__).parents[1]
PACKAGES = ("formulations", "data", "runners")


def test_imports_keep_the_contracts_in_pyproject():
    assert lint_imports(config_filename=str(ROOT / "pyproject.toml"), no_cache=True) == 0


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph(*(f"wearplan.{each}" for each in PACKAGES), cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 100


def test_the_letters_of_actions_stand_only_in_their_table():
    def has_letters(path):
        texts = (node.value for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Constant))
        return any(isinstance(text, str) and text and set(text) <= set("KOR") and len(text) < 4 for text in texts)

    found = [path.name for package in PACKAGES for path in (ROOT / package).rglob("*.py") if has_letters(path)]
    assert found == ["actions.py"]


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "horizon"], ["solve", "textbook", "--json"]])
def test_help_and_a_dp_solve_load_nothing_heavy(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "wearplan.runners", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"pyomo", "pandas", "matplotlib", "scipy", "highspy"}
