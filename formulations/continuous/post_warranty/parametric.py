"""What sweeps, sensitivity analysis and warranty valuation need to know of `post_warranty`."""

from ...core.parametric import Parametric
from ...core.solution import Decisions
from .posterior import wear_of
from .problem import PostWarrantyCase


class PostWarrantyParametric(Parametric[PostWarrantyCase]):
    def vendor_cost(self, case: PostWarrantyCase, decisions: Decisions) -> float:
        """Return the vendor's repair costs. Its replacements are in the past, whatever the warranty's length."""
        wear = wear_of(case)
        repairs = float(wear.cumulative(case.age_at_expiry) - wear.cumulative(case.first_age))
        return (case.repair.cost - case.repair.cost_in_warranty) * repairs

    def cycle_length(self, case: PostWarrantyCase, decisions: Decisions) -> float:
        return case.warranty.length + decisions["keep_for"]


PARAMETRIC = PostWarrantyParametric()
