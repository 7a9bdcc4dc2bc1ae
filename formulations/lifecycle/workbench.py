"""The life cycle on the workbench."""

from collections.abc import Mapping
from typing import Any

from ..family import Decisions
from ..workbench import Workbench
from .ledger import policy_of
from .problem import LifecycleCase


class LifecycleWorkbench(Workbench[LifecycleCase]):
    def columns(self, case: LifecycleCase) -> tuple[str, ...]:
        spacing = "intervals" if case.is_unequal else "interval"
        return ("life", "overhauls", spacing, "warranty", *["improvement"] * case.chooses_improvement)

    def cells(self, case: LifecycleCase, decisions: Decisions) -> Mapping[str, Any]:
        """A sweep may vary the spacing, so the intervals come in both forms."""
        lengths = policy_of(case, decisions).lengths.tolist()
        return decisions | {"intervals": " ".join(f"{each:.10g}" for each in lengths)}

    def map_columns(self, case: LifecycleCase) -> tuple[str, ...]:
        return ("overhauls",) if case.overhaul else ("life",)

    def vendor_cost(self, case: LifecycleCase, decisions: Decisions) -> float:
        policy = policy_of(case, decisions)
        covered = float(policy.failures_until(policy.warranty, case.force).sum())
        return (case.repair.cost - case.repair.cost_in_warranty) * covered

    def cycle_length(self, case: LifecycleCase, decisions: Decisions) -> float:
        """Discounted, since it turns a cost rate into a sum at purchase."""
        return policy_of(case, decisions).annuity()


WORKBENCH = LifecycleWorkbench()
