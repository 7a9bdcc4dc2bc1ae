"""Exported models, read by other programs."""

import json
import re
import shutil
import subprocess

import pyomo.environ as pyo
import pytest
from pytest import approx

from wearplan.data import read_case
from wearplan.runners import exporting, solve

TEXTS = ["a-1", "a 1", "a_1", "挖掘机", "推土机", "two\nlines", "*\\ End", "long " * 30, "long " * 31]


def with_awkward_indices(model):
    """Add 1, 2, 3, ... to the cost, by variables that would lose some of that if two shared a name."""
    indices = [(age, text, 0.5, "K") for age in (-1, 1) for text in TEXTS]
    model.extra = pyo.Var(indices)
    model.least = pyo.Constraint(indices, rule=lambda model, *at: model.extra[at] >= indices.index(at) + 1)
    model.cost += sum(model.extra.values())


def optimum_by(program, path):
    if not shutil.which(program):
        pytest.skip(f"no {program}")
    out = path.with_suffix(".out")
    glpk = ["--freemps" if path.suffix == ".mps" else "--lp", path, "-o", out]
    subprocess.run([program, *(glpk if program == "glpsol" else [path, "solve", "solu", out])], check=True)
    assert "extra(1_a_1_0_5_K)" in out.read_text()
    return float(re.search(r"(?:Objective: .* =|objective value) (\S+)", out.read_text())[1])


@pytest.mark.parametrize("program", ["glpsol", "cbc"])
@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_other_programs_read_the_names_and_find_the_optimum(tmp_path, name, program):
    exporting.export_model(read_case("horizon"), tmp_path / name, with_awkward_indices)
    assert optimum_by(program, tmp_path / name) == approx(solve("horizon").objective + sum(range(19)))
    legend = dict(re.findall(r'^[*\\] (\w+) is (".*")$', (tmp_path / name).read_text("utf-8"), re.MULTILINE))
    assert sorted(map(json.loads, legend.values())) == sorted(TEXTS)


def test_an_nl_file_lists_each_name_on_one_line(tmp_path):
    variables, _ = exporting.export_model(read_case("horizon"), tmp_path / "model.nl", with_awkward_indices)
    names = (tmp_path / "model.col").read_text("utf-8").splitlines()
    assert len(names) == len(set(names)) == variables
    assert "extra[1,挖掘机,0.5,K]" in names


def test_an_mps_file_minimises_the_negative_of_an_objective_that_is_maximised(tmp_path, monkeypatch):
    model = pyo.ConcreteModel()
    model.extra = pyo.Var([(1, "a-1", 0.5, "K")], bounds=(0, None))
    model.most = pyo.Constraint(expr=sum(model.extra.values()) <= 3)
    model.gain = pyo.Objective(expr=2 * sum(model.extra.values()), sense=pyo.maximize)
    monkeypatch.setattr(exporting, "build_model", lambda case: model)
    exporting.export_model(read_case("horizon"), tmp_path / "model.mps")
    assert optimum_by("glpsol", tmp_path / "model.mps") == -6
    assert (tmp_path / "model.mps").read_text().startswith("* The model maximises.")
