"""The Lagrangian lower bound of given duals, from the arcs of plan evaluation alone (Geoffrion, 1974).

For any duals y, with y > 0 on a row's upper side and y < 0 on its lower side, no feasible plan costs less than

    sum over machines of the shortest path, at the arc costs + y @ (the arc's use of the rows)  -  y @ (those sides).

The shortest paths are found by a forward recursion, which shares nothing with the DP or the fleet's search.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.solution import Duals
from ..equipment.limits import Limit, Resource, exceeds
from ..equipment.machines import Machines
from .arcs import first_nodes, stages
from .cash_flows import upfront_cost


class Charge(NamedTuple):
    """A price on a resource, and an upper limit on what one machine alone may use of it."""

    resource: Resource
    price: Floats
    """A present cost per unit. With `most`, it broadcasts to the shape (the case's periods, machines)."""
    most: Floats | None = None


def certificate_rows(limits: Sequence[Limit], duals: Duals | None) -> list[dict[str, Any]]:
    """Return each limit's name, and its sides and its dual by row, as JSON values. A missing side is None."""
    rows = []
    for position, limit in enumerate(limits):
        by_period = (duals.limits if duals else {}).get(position, np.zeros(len(limit.upper)))
        # A period's shadow price is the sum of the duals of the rows that count it.
        by_row = -np.diff(by_period, append=0) if limit.span == "so_far" else by_period[: len(limit.upper)]
        by_row = by_row.clip(
            np.where(np.isfinite(limit.lower), -np.inf, 0), np.where(np.isfinite(limit.upper), np.inf, 0)
        )
        at_least, at_most = (
            [each if math.isfinite(each) else None for each in side.tolist()] for side in (limit.lower, limit.upper)
        )
        rows.append({"limit": limit.name, "at_least": at_least, "at_most": at_most, "duals": (by_row + 0.0).tolist()})
    return rows


def side_value(duals: Floats, lower: Floats, upper: Floats) -> float:
    """Return the sum of each dual times the side that its sign selects. It is infinite if that side is missing."""
    return float(duals[duals > 0] @ upper[duals > 0] + duals[duals < 0] @ lower[duals < 0])


def charge_of(limit: Limit, duals: Floats, weights: Floats, periods: int) -> Charge:
    """Return what a limit's duals, of shape (rows,), charge to machines with those weights, of shape (machines,)."""
    by_period = np.zeros(periods)
    for row, dual in enumerate(duals.tolist()):
        span = limit.periods_of(row, periods)
        by_period[span.start : span.stop] += dual
    if limit.span != "period" or limit.weights.min() < 0:
        return Charge(limit.resource, np.outer(by_period, weights))
    # No machine gives any of the resource back, so no plan has an arc on which one machine alone passes the limit.
    most = np.divide.outer(limit.upper, np.where(weights > 0, weights, 1))
    return Charge(limit.resource, np.outer(by_period, weights), np.where(weights > 0, most, np.inf))


def shortest_paths(machines: Machines, charges: Sequence[Charge]) -> Floats:
    """Return each machine's least present cost with those charges added, of shape (machines,). It may be infinite."""
    nodes, start = first_nodes(machines)
    upfront = upfront_cost(machines) * (1 + machines.discount_rate) ** -float(machines.first_period)
    cost_to_node = np.where(np.arange(len(nodes.age))[:, np.newaxis] == start, upfront, np.inf)
    for stage in stages(machines):
        cost, is_open = cost_to_node[stage.tail] + stage.present_cost, stage.is_open
        for charge in charges:
            use = stage.use(charge.resource)
            cost += charge.price[stage.period] * use
            if charge.most is not None and (use.max(axis=0, initial=0) > charge.most[stage.period]).any():
                is_open = is_open & ~exceeds(use, charge.most[stage.period])
        if not len(stage.head):
            return np.full(machines.count, np.inf)
        by_head = np.argsort(stage.head, kind="stable")
        first_of_head = np.flatnonzero(np.diff(stage.head[by_head], prepend=-1))
        cost_to_node = np.minimum.reduceat(np.where(is_open, cost, np.inf)[by_head], first_of_head)
    return cost_to_node.min(axis=0)
