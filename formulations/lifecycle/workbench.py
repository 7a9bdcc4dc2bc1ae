"""The life cycle on the workbench."""

from ..family import Decisions
from ..workbench import Workbench
from .ledger import policy_of
from .problem import LifecycleCase


class LifecycleWorkbench(Workbench[LifecycleCase]):
    def columns(self, case: LifecycleCase) -> tuple[str, ...]:
        return ("life", "overhauls", "interval", "warranty", *["improvement"] * case.chooses_improvement)

    def map_columns(self, case: LifecycleCase) -> tuple[str, ...]:
        return ("overhauls",) if case.overhaul else ("life",)

    def vendor_cost(self, case: LifecycleCase, decisions: Decisions) -> float:
        policy = policy_of(case, decisions)
        return (case.repair.cost - case.repair.cost_in_warranty) * float(policy.failures_until(policy.warranty()).sum())

    def cycle_length(self, case: LifecycleCase, decisions: Decisions) -> float:
        return decisions["life"]


WORKBENCH = LifecycleWorkbench()
