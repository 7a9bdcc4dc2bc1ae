"""Keeping a unit after its warranty, on the workbench."""

from ...core.parametric import Parametric
from ...core.solution import Decisions
from .belief import wear_of
from .problem import PostWarrantyCase


class PostWarrantyParametric(Parametric[PostWarrantyCase]):
    def vendor_cost(self, case: PostWarrantyCase, decisions: Decisions) -> float:
        """Of repairs. The replacements are history, and the same under any length."""
        wear = wear_of(case)
        repairs = float(wear.cumulative(case.age_at_expiry) - wear.cumulative(case.first_age))
        return (case.repair.cost - case.repair.cost_in_warranty) * repairs

    def cycle_length(self, case: PostWarrantyCase, decisions: Decisions) -> float:
        return case.warranty.length + decisions["keep_for"]


PARAMETRIC = PostWarrantyParametric()
