"""The problem families. Each is loaded when first asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .family import Family
from .schema import Case
from .solving import Model

if TYPE_CHECKING:
    from .workbench import Workbench

# Each name is a value of `problem` and a folder whose `family.py` holds FAMILY.
PROBLEMS = ("horizon", "fleet", "lifecycle", "post_warranty", "repair_level", "preventive")


def family_of(problem: str) -> Family[Any]:
    if problem not in PROBLEMS:
        raise KeyError(problem)
    return import_module(f".{problem}.family", __package__).FAMILY


def workbench_of(problem: str) -> "Workbench[Any]":
    return import_module(f".{problem}.workbench", __package__).WORKBENCH


def build_model(case: Case) -> Model:
    """The case's Pyomo model, in the case's own units, to inspect, edit or solve as you like."""
    return family_of(case.problem).build_model(case)
