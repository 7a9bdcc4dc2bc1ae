"""A fleet's Lagrangian bound for given duals, recomputed from plan evaluation and with none of the search's code."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..core.arrays import Floats
from ..evaluation.lagrangian import Charge, charge_of, shortest_paths, side_value
from .assets import Batch
from .components.limits import limits_of
from .components.user_constraints import UserConstraints
from .problem import FleetCase

# Machines of a similar age reach the same states, and arrays for this many stay in the processor's cache.
_MACHINES_AT_ONCE = 1_000


def dual_bound(
    case: FleetCase, limit_duals: Sequence[Floats], user: UserConstraints | None, user_duals: Mapping[str, float]
) -> float:
    """Return the lower bound that those duals prove. `limit_duals` has an array by row for each of the limits."""
    limits = list(zip(limits_of(case), limit_duals, strict=True))
    bound = -sum(side_value(duals, limit.lower, limit.upper) for limit, duals in limits)
    by_row = np.array([user_duals.get(name, 0.0) for name in (user.names if user else ())])
    if user is not None:
        bound += _least_variable_cost(user, by_row) - side_value(by_row, user.lower, user.upper)
    for batch in case.batches:
        by_age = np.argsort(case.assets.ages[batch.rows], kind="stable")
        for positions in np.array_split(by_age, 1 + len(by_age) // _MACHINES_AT_ONCE):
            part, charges = batch.part(positions), []
            for limit, duals in limits:
                if (weights := np.broadcast_to(limit.weights, len(case.assets))[part.rows]).any():
                    charges.append(charge_of(limit, duals, weights, case.periods))
            charges += _user_charges(case, user, by_row, part) if user else ()
            bound += float(shortest_paths(part.machines, charges) @ case.assets.counts[part.rows])
    return bound


def _user_charges(case: FleetCase, user: UserConstraints, duals: Floats, part: Batch) -> Iterator[Charge]:
    """Yield what the user constraints' duals and the added cost charge for each resource of those assets."""
    machine_of = np.full(len(case.assets), -1)
    machine_of[part.rows] = np.arange(len(part.rows))
    machine, price = machine_of[user.asset], np.append(duals, 1.0)[user.row] * user.coefficient
    for position, resource in enumerate(user.resources):
        if (terms := (user.resource == position) & (machine >= 0)).any():
            prices = np.zeros((case.periods, len(part.rows)))
            np.add.at(prices, (user.period[terms], machine[terms]), price[terms])
            yield Charge(resource, prices)


def _least_variable_cost(user: UserConstraints, duals: Floats) -> float:
    """Return the least reduced cost that the variables which `extend` added can have between their bounds."""
    variables = user.variables
    reduced = variables.costs + duals @ variables.coefficients
    magnitude = np.abs(variables.costs) + np.abs(duals) @ np.abs(variables.coefficients)
    # A reduced cost that is 0 but for rounding must not turn an unbounded variable's term into minus infinity.
    reduced[np.abs(reduced) <= 1e-12 * magnitude] = 0
    return side_value(reduced, variables.upper, variables.lower)
