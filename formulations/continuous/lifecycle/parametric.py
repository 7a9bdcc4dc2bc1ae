"""What sweeps, sensitivity analysis and warranty valuation need to know of `lifecycle`."""

from ...core.parametric import Parametric
from ...core.solution import Decisions
from .evaluation import policy_of
from .problem import LifecycleCase


class LifecycleParametric(Parametric[LifecycleCase]):
    def vendor_cost(self, case: LifecycleCase, decisions: Decisions) -> float:
        policy = policy_of(case, decisions)
        covered = float(policy.failures_until(policy.warranty, case.rho).sum())
        return (case.repair.cost - case.repair.cost_in_warranty) * covered

    def cycle_length(self, case: LifecycleCase, decisions: Decisions) -> float:
        """Return the life's annuity factor, which turns a cost rate into a present value at purchase."""
        return policy_of(case, decisions).annuity()


PARAMETRIC = LifecycleParametric()
