"""Why a Pyomo model with limits has no plan."""

from collections.abc import Mapping
from typing import Any

from ..core.phrases import listed
from ..core.solver import PyomoModel, Request
from ..equipment.limits import Limit, describe_change, describe_changes
from ..equipment.planning import Planning


def explain_infeasibility(
    case: Planning,
    model: PyomoModel,
    limit_rows: Mapping[Any, tuple[Limit, int]],
    added: tuple[Any, ...],
    request: Request,
) -> str:
    """Say which limits and user constraints leave no plan, and the least change to them that would allow one."""
    violations = request.solver.least_violation(model, [*limit_rows, *added], request)
    if not violations:
        return f"No plan fits the limits{' and what extend fixes or adds' if request.extend else ''}."
    changes = describe_changes(
        case, [(*limit_rows[row], change) for row, change in violations.items() if row in limit_rows]
    )
    changes += [
        describe_change(f"the user constraint {row.name}", change)
        for row, change in violations.items()
        if row not in limit_rows
    ]
    forced = getattr(getattr(case, "rules", None), "max_age", None) is not None
    return f"No plan fits the limits{' and rules.max_age' * forced}. One would, if {listed(changes, most=6)}."
