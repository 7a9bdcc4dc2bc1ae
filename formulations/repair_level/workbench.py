"""The repair level on the workbench."""

from ..family import Decisions
from ..workbench import Workbench
from .ledger import expected_failures
from .problem import RepairLevelCase


class RepairLevelWorkbench(Workbench[RepairLevelCase]):
    def columns(self, case: RepairLevelCase) -> tuple[str, ...]:
        return ("life", "level")

    def map_columns(self, case: RepairLevelCase) -> tuple[str, ...]:
        return ("level",) if case.upgrade else ("life",)

    def vendor_cost(self, case: RepairLevelCase, decisions: Decisions) -> float:
        covered = expected_failures(case, decisions["life"], decisions["level"])[0]
        return (case.repair.cost - case.repair.cost_in_warranty) * covered

    def cycle_length(self, case: RepairLevelCase, decisions: Decisions) -> float:
        return decisions["life"]


WORKBENCH = RepairLevelWorkbench()
