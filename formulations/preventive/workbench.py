"""Preventive maintenance on the workbench."""

from collections.abc import Mapping
from typing import Any

from ..family import Decisions
from ..workbench import Workbench
from .decisions import levels_text, plan_in
from .problem import PreventiveCase


class PreventiveWorkbench(Workbench[PreventiveCase]):
    has_regret = False
    resolution = 1e-7

    def columns(self, case: PreventiveCase) -> tuple[str, ...]:
        return ("option", "level", *["levels"] * case.maintenance.level_by_visit, "vendor_cost")

    def cells(self, case: PreventiveCase, decisions: Decisions) -> Mapping[str, Any]:
        return decisions | {"levels": levels_text(case.at_each_visit(*plan_in(decisions))) or None}

    def map_columns(self, case: PreventiveCase) -> tuple[str, ...]:
        return ("option", "level")

    def is_linear(self, case: PreventiveCase, key: str) -> bool:
        return key.startswith(("repair.", "maintenance.costs"))

    def vendor_cost(self, case: PreventiveCase, decisions: Decisions) -> float:
        return decisions["vendor_cost"]


WORKBENCH = PreventiveWorkbench()
