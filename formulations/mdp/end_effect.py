"""The end-of-horizon effect: whether a plan that ends in a sale is also optimal for an owner who carries on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Ints
from ..core.errors import KeyFault
from ..equipment.limits import Limit
from ..equipment.machines import ForbiddenAction, Machines
from ..network.optimal_plans import solve_batch
from ..network.states import count_states

# The comparison is a remark beside the answer, so it is left out where it would take longer than the answer.
_MOST_STATES = 2_000


_ROUNDING = 1e-9


def with_stationary_end(machines: Machines) -> Machines | None:
    """Return the same machines with the stationary end value, or None if their case gives them no such future."""
    from .terminal_values import compute_terminal_values

    if count_states(machines) > _MOST_STATES:
        return None
    try:
        return replace(machines, terminal_values=compute_terminal_values(machines))
    except KeyFault:
        return None


def is_optimal_start(machines: Machines, start: Ints, limits: Sequence[Limit] = ()) -> np.ndarray:
    """Return by machine whether an optimal plan begins with `start`: codes by period and machine."""
    others = np.zeros((machines.periods - len(start), start.shape[1]), dtype=bool)
    bans = (
        ForbiddenAction("", name, np.vstack([start != code, others]))
        for name, code in machines.action_set.codes.items()
    )
    held = solve_batch(replace(machines, forbidden=(*machines.forbidden, *bans)), limits)[0]
    least = solve_batch(machines, limits)[0]
    return ~(held > least + _ROUNDING * np.abs(least))
