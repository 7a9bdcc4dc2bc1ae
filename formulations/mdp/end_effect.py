"""The end-of-horizon effect: whether a plan that ends in a sale is also optimal for an owner who carries on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Ints
from ..core.errors import KeyFault
from ..equipment.limits import Limit
from ..equipment.machines import ForbiddenAction, Machines
from ..network.optimal_plans import solve_batch
from ..network.states import count_states
from .terminal_values import compute_terminal_values

# The comparison is a remark beside the answer, so it is left out where it would take longer than the answer.
_MOST_STATES = 2_000
_ROUNDING = 1e-9


def with_stationary_end(machines: Machines) -> Machines | None:
    """Return the same machines with stationary terminal values, or None if their case gives them no such future."""
    if count_states(machines) > _MOST_STATES:
        return None
    try:
        return replace(machines, terminal_values=compute_terminal_values(machines))
    except KeyFault:
        return None


def is_optimal_start(machines: Machines, start: Ints, limits: Sequence[Limit] = ()) -> Bools:
    """Mark the machines for which an optimal plan begins with the action codes `start`, shape (periods, machines)."""
    others = np.zeros((machines.periods - len(start), start.shape[1]), dtype=bool)
    forbidden = (
        ForbiddenAction("", name, np.vstack([start != code, others]))
        for name, code in machines.action_set.codes.items()
    )
    held = solve_batch(replace(machines, forbidden=(*machines.forbidden, *forbidden)), limits)[0]
    least = solve_batch(machines, limits)[0]
    return ~(held > least + _ROUNDING * np.abs(least))
