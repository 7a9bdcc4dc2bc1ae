"""What sweeps, sensitivity analysis and warranty valuation need to know of `repair_level`."""

from ...core.parametric import Parametric
from ...core.solution import Decisions
from .evaluation import expected_failures
from .problem import RepairLevelCase


class RepairLevelParametric(Parametric[RepairLevelCase]):
    def vendor_cost(self, case: RepairLevelCase, decisions: Decisions) -> float:
        covered = expected_failures(case, decisions["life"], decisions["level"])[0]
        return (case.repair.cost - case.repair.cost_in_warranty) * covered

    def cycle_length(self, case: RepairLevelCase, decisions: Decisions) -> float:
        return decisions["life"]


PARAMETRIC = RepairLevelParametric()
