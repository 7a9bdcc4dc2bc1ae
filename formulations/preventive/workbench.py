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

    def with_warranty(self, case: PreventiveCase, length: float) -> dict[str, float]:
        """A warranty that ends before its pro-rata part would begin is in full throughout."""
        is_cut = 0 <= length < (case.warranty.pro_rata_from or 0)
        return super().with_warranty(case, length) | ({"warranty.pro_rata_from": length} if is_cut else {})

    def vendor_cost(self, case: PreventiveCase, decisions: Decisions) -> float:
        return decisions["vendor_cost"]


WORKBENCH = PreventiveWorkbench()
