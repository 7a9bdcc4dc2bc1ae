"""Preventive maintenance on the workbench."""

from ..family import Decisions
from ..workbench import Workbench
from .problem import PreventiveCase


class PreventiveWorkbench(Workbench[PreventiveCase]):
    has_regret = False
    resolution = 1e-7

    def columns(self, case: PreventiveCase) -> tuple[str, ...]:
        return ("option", "level", "vendor_cost")

    def map_columns(self, case: PreventiveCase) -> tuple[str, ...]:
        return ("option", "level")

    def is_linear(self, case: PreventiveCase, key: str) -> bool:
        return key.startswith(("repair.", "maintenance.costs"))

    def vendor_cost(self, case: PreventiveCase, decisions: Decisions) -> float:
        return decisions["vendor_cost"]


WORKBENCH = PreventiveWorkbench()
