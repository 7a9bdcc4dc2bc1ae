"""What sweeps, sensitivity analysis and warranty valuation need to know of `preventive`."""

from ...core.parametric import Parametric
from ...core.solution import Decisions
from .problem import PreventiveCase


class PreventiveParametric(Parametric[PreventiveCase]):
    has_regret = False
    resolution = 1e-7

    def is_linear(self, case: PreventiveCase, key: str) -> bool:
        return key.startswith(("repair.", "maintenance.costs"))

    def with_warranty(self, case: PreventiveCase, length: float) -> dict[str, float]:
        """Return the settings for that length. A warranty that ends before its pro-rata part has none."""
        is_cut = 0 <= length < (case.warranty.pro_rata_from or 0)
        return super().with_warranty(case, length) | ({"warranty.pro_rata_from": length} if is_cut else {})

    def vendor_cost(self, case: PreventiveCase, decisions: Decisions) -> float:
        return decisions["vendor_cost"]


PARAMETRIC = PreventiveParametric()
