"""The life cycle on the workbench."""

from ...core.parametric import Parametric
from ...core.solution import Decisions
from .evaluation import policy_of
from .problem import LifecycleCase


class LifecycleParametric(Parametric[LifecycleCase]):
    def vendor_cost(self, case: LifecycleCase, decisions: Decisions) -> float:
        policy = policy_of(case, decisions)
        covered = float(policy.failures_until(policy.warranty, case.force).sum())
        return (case.repair.cost - case.repair.cost_in_warranty) * covered

    def cycle_length(self, case: LifecycleCase, decisions: Decisions) -> float:
        """Discounted, since it turns a cost rate into a sum at purchase."""
        return policy_of(case, decisions).annuity()


PARAMETRIC = LifecycleParametric()
