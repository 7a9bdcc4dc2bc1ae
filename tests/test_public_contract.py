"""What users' programs rely on: the documented names, flags, fields and components, and the examples' results.

`public_contract.json` is a record of the released behaviour, so a name may be added to the product but not taken away.
That the results are right is tested elsewhere, against papers, closed forms and enumeration.
"""

import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer
from pytest import approx

from wearplan.data import read_case
from wearplan.formulations import build_model
from wearplan.runners import compare, evaluate, solve
from wearplan.runners.cli.app import app

CONTRACT = json.loads(Path(__file__).with_name("public_contract.json").read_text("utf-8"))


def fields_of(result):
    """The dotted names of a result's JSON fields, with the columns of its tables."""

    def names(value, prefix):
        if isinstance(value, list):
            yield from names(value[0], prefix) if value else ()
        elif isinstance(value, dict):
            for key, inner in value.items():
                yield prefix + key
                yield from names(inner, f"{prefix}{key}.") if key != "details" else ()

    return set(names(result.to_dict(), ""))


@pytest.mark.parametrize("dotted", CONTRACT["python"])
def test_a_public_name_keeps_its_parameters(dotted):
    module, _, name = dotted.rpartition(".")
    found = getattr(importlib.import_module(module), name)
    parameters = list(inspect.signature(found).parameters) if inspect.isfunction(found) else []
    assert set(CONTRACT["python"][dotted].split()) <= set(parameters)


@pytest.mark.parametrize("command", CONTRACT["flags"])
def test_a_command_keeps_its_flags(command):
    flags = {flag for each in typer.main.get_command(app).commands[command].params for flag in each.opts}
    assert set(CONTRACT["flags"][command].split()) <= flags


@pytest.mark.parametrize("name", CONTRACT["examples"])
def test_an_example_keeps_its_result_and_its_fields(name):
    pinned, case = CONTRACT["examples"][name], read_case(name)
    # A fleet's search may end on another plan on another processor, so its cost is held to the proved bounds.
    result = solve(case, gap=0.05 if case.problem == "fleet" else None)
    assert set(pinned["fields"].split()) <= set(" ".join(fields_of(result)).split())
    if case.problem == "fleet":
        assert result.table("alternatives")["present_cost"][1] == approx(pinned["without_limits"], rel=1e-9)
        assert result.bound <= pinned["objective"] and pinned["bound"] <= result.objective
    else:
        assert (result.status, result.objective) == ("optimal", approx(pinned["objective"], rel=1e-7))
        assert result.decisions.get("plan") == pinned["plan"]


def test_compare_and_evaluate_keep_their_fields():
    assert set(CONTRACT["compare"].split()) <= fields_of(compare("textbook", runs=100))
    assert set(CONTRACT["evaluate"].split()) <= fields_of(evaluate("horizon", plan="K" * 12))


@pytest.mark.parametrize("name", CONTRACT["components"])
def test_a_model_keeps_the_components_that_extend_may_use(name):
    model = build_model(read_case(name))
    assert [each for each in CONTRACT["components"][name].split() if model.find_component(each) is None] == []
