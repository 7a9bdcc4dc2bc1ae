"""Optimal values on the LP's arcs with no solver, and the lower bound that they prove.

Over a finite horizon the backward recursion is exact. Over an infinite one, take any values V, and let r be the least
Bellman residual, which is cost + discount * P V - V over all arcs. No policy then has a discounted cost below
V(start) + r / (1 - discount), or an average cost below r (Puterman, 1994, sections 6.6 and 8.5). So the bound holds
however V was found.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Floats
from ..equipment.limits import Limit
from ..equipment.machines import Machines
from ..evaluation.lagrangian import charge_of, side_value
from .age_cap import is_cap_always_exact, with_age_caps
from .arcs import Arcs, relaxed_arcs
from .bellman import solve_bellman

if TYPE_CHECKING:
    from ..core.modelling import Extension

# It stands in for no discounting, and loosens the bound on an average by about this share times the machine's life.
_VANISHING_RATE = 2.0**-42


def optimal_values(arcs: Arcs, cost: Floats) -> tuple[Floats, Floats]:
    """Return the least cost from each node, and the reduced cost of each arc, given a cost of shape (arcs,).

    Over an infinite horizon the first is only right up to a constant.
    """
    first_arcs, values = arcs.leaving.indptr, np.zeros(len(arcs.start))
    if arcs.machines.is_infinite:
        # A node with fewer arcs than the most repeats its last.
        table = np.minimum(first_arcs[:-1] + np.arange(np.diff(first_arcs).max())[:, np.newaxis], first_arcs[1:] - 1)
        discount = 1 - _VANISHING_RATE if arcs.is_average else arcs.discount
        transitions, starts = arcs.transitions[table.ravel()], np.flatnonzero(arcs.start)
        solved = solve_bellman(cost[table, np.newaxis], transitions, np.array([discount]), starts)
        values, by_arc = solved.values[:, 0], np.empty(len(cost))
        by_arc[table] = solved.action_values[..., 0]
    else:
        first_nodes, by_arc = np.searchsorted(arcs.period, np.arange(arcs.machines.periods + 1)), cost.copy()
        for first, stop in zip(first_nodes[-2::-1], first_nodes[:0:-1], strict=True):
            span = slice(int(first_arcs[first]), int(first_arcs[stop]))
            by_arc[span] += arcs.discount * (arcs.transitions[span] @ values)
            values[first:stop] = np.minimum.reduceat(by_arc[span], first_arcs[first:stop] - span.start)
    return values, by_arc - np.minimum.reduceat(by_arc, first_arcs[:-1])[arcs.node]


def least_cost(arcs: Arcs, charges: Floats) -> float:
    """Return a lower bound on the LP's objective plus `charges` @ occupation, with no constraint but the balances."""
    cost = arcs.cost + charges / arcs.weights
    values = optimal_values(arcs, cost)[0]
    from_start = arcs.upfront_cost + float(arcs.start @ values)
    if not arcs.machines.is_infinite:
        return from_start
    residual = float((cost + arcs.discount * (arcs.transitions @ values) - values[arcs.node]).min())
    return residual if arcs.is_average else from_start + residual / (1 - arcs.discount)


def dual_bound(machines: Machines, limits: Sequence[Limit], limit_duals: Sequence[Floats]) -> float:
    """Return the Lagrangian bound of those duals. Any age cap is doubled for as long as that raises the bound."""
    bound = -np.inf
    for capped in with_age_caps(machines) if machines.is_infinite else [machines]:
        if (arcs := relaxed_arcs(capped, limits)) is None:
            return np.inf
        charges, constant = limit_terms(arcs, limits, limit_duals)
        before, bound = bound, least_cost(arcs, charges) + constant
        if not machines.is_infinite or is_cap_always_exact(machines) or bound - before <= 1e-11 * abs(bound):
            break
    return bound


def limit_terms(arcs: Arcs, limits: Sequence[Limit], limit_duals: Sequence[Floats]) -> tuple[Floats, float]:
    """Return what the limits add to the Lagrangian: a charge on each arc's occupation, and a constant."""
    charges, constant = np.zeros(len(arcs.cost)), 0.0
    for limit, duals in zip(limits, limit_duals, strict=True):
        price = charge_of(limit, duals, np.ones(1), arcs.machines.periods).price[arcs.steps.period, 0]
        charges += price * arcs.use_by_step(limit.resource)
        constant -= side_value(duals, limit.lower, limit.upper)
    return charges, constant


def user_terms(arcs: Arcs, extension: "Extension", duals: Mapping[str, float]) -> tuple[Floats, float]:
    """Return the same for the user constraints and the added cost. The constant is -inf if they are not linear."""
    from ..core.modelling import LinearParts

    split, charges, constant = LinearParts(), np.zeros(len(arcs.cost)), 0.0
    terms = [(1.0, extension.cost)]
    for row in extension.rows:
        if dual := duals.get(row.name):
            side = row.ub if dual > 0 else row.lb
            constant -= np.inf if side is None else dual * side
            terms.append((dual, row.body))
    net, magnitude = dict[int, float](), dict[int, float]()
    for weight, expression in terms:
        parts = split(expression)
        constant += weight * parts.constant if parts.nonlinear is None else -np.inf
        for key, coefficient in parts.linear.items():
            net[key] = net.get(key, 0.0) + weight * coefficient
            magnitude[key] = magnitude.get(key, 0.0) + abs(weight * coefficient)
    positions = {id(extension.model.occupation[label]): arc for arc, label in enumerate(arcs.labels)}
    for key, coefficient in net.items():
        if key in positions:
            charges[positions[key]] = coefficient
        elif split.variables[key].parent_component() is extension.model.occupation:
            continue  # A hard limit holds it at 0.
        elif abs(coefficient) > 1e-12 * magnitude[key]:
            best = split.variables[key].lb if coefficient > 0 else split.variables[key].ub
            constant += -np.inf if best is None else coefficient * best
    return charges, constant
