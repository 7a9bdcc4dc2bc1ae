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


def family_of(subject: str | Case) -> Family[Any]:
    """Of a problem's name or, with the methods and tables that suit it, of a case."""
    if not isinstance(subject, str):
        return family_of(subject.problem).variant(subject)
    if subject not in PROBLEMS:
        raise KeyError(subject)
    return import_module(f".{subject}.family", __package__).FAMILY


def workbench_of(subject: str | Case) -> "Workbench[Any]":
    return family_of(subject).module("workbench").WORKBENCH


def build_model(case: Case) -> Model:
    """The case's Pyomo model, in the case's own units, to inspect, edit or solve as you like."""
    return family_of(case).build_model(case)
