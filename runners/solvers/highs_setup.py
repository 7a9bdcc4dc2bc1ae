"""A HiGHS object with wearplan's tolerances, whose every status is checked."""

from typing import Any

import highspy

_OPTIONS = {
    "output_flag": False,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}


def new_highs(**options: Any) -> Any:
    """A new object for each solve, since limits and clocks stick to an old one. `threads` stays unset."""
    highs = highspy.Highs()
    for name, value in (_OPTIONS | options).items():
        require(highs.setOptionValue(name, value), f"set {name}")
    return highs


def require(status: Any, action_label: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS would not {action_label}")
