"""Solves a discounted Bellman equation on evaluation's arcs, with none of the code of `policy_iteration.py`.

    V(s) = min over a of  cost(a, s) + discount * sum P(s' | a, s) V(s')

It is Howard's (1960) iteration in its plainest form. Its callers treat the average cost as the limit of a vanishing
discount rate (Puterman, 1994, section 8.2), so they need no multichain equations.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..core.arrays import Floats, Ints

# The iteration takes about ten rounds. Only rounding could keep it going, and the checks judge whatever it returns.
_MOST_ROUNDS = 200
_NO_IMPROVEMENT, _NEGLIGIBLE, _NEARLY_ONE = 1e-13, 1e-18, 0.999


class BellmanSolution(NamedTuple):
    values: Floats
    """V less level / (1 - discount), shape (nodes, machines). It is infinite where a dead end cannot be avoided."""
    level: Floats
    """An amount taken off every period's cost, which keeps `values` small and so precise. Shape (machines,)."""
    chosen: Ints
    """An optimal action, shape (nodes, machines)."""
    action_values: Floats
    """The term of each action on the right-hand side, on the scale of `values`. Shape (actions, nodes, machines)."""


def solve_bellman(costs: Floats, transitions: sparse.csr_array, discount: Floats, reference: Ints) -> BellmanSolution:
    """Return the solution for each machine of a batch. With random transitions there is only one machine.

    `costs` has shape (actions, nodes, machines), and is infinite for an infeasible action. `transitions` has shape
    (actions * nodes, nodes), with an entry in every row. The least value of the `reference` nodes is kept near 0.
    """

    def expected(values: Floats) -> Floats:
        return (transitions @ values).reshape(costs.shape)

    is_dead_end = np.zeros(costs.shape[1:], dtype=bool)
    while (new := np.isinf(costs).all(axis=0) & ~is_dead_end).any():
        costs, is_dead_end = np.where(expected(new * 1.0) > 0, np.inf, costs), is_dead_end | new

    chosen, level = costs.argmin(axis=0), np.zeros(costs.shape[2])
    nodes, cells = np.arange(len(chosen))[:, np.newaxis], np.arange(chosen.size).reshape(chosen.shape)
    rounds = 0
    while True:
        paid = np.where(is_dead_end, 0.0, costs.take(chosen * chosen.size + cells) - level)
        values = _present_cost(paid, transitions, chosen * len(nodes) + nodes, discount)
        action_values = costs + expected(discount * values) - level
        offset = np.nan_to_num(np.where(is_dead_end, np.inf, values)[reference].min(axis=0), posinf=0.0)
        to_beat = action_values.take(chosen * chosen.size + cells) - _NO_IMPROVEMENT * (np.abs(values) + np.abs(paid))
        improves = action_values.min(axis=0) < to_beat
        is_precise = np.abs(offset) <= 100 * np.abs(paid[reference]).max(axis=0) + np.abs(level)
        if (rounds := rounds + 1) == _MOST_ROUNDS or (is_precise.all() and not improves.any()):
            return BellmanSolution(np.where(is_dead_end, np.inf, values), level, chosen, action_values)
        chosen[improves] = action_values[:, improves].argmin(axis=0)
        level = level + (1 - discount) * offset


def _present_cost(paid: Floats, transitions: sparse.csr_array, rows: Ints, discount: Floats) -> Floats:
    """Return the value of the policy that takes those rows of `transitions`, of shape (nodes, machines) as they are."""
    if paid.shape[1] == 1:
        system = sparse.eye_array(len(paid)) - discount[0] * transitions[rows[:, 0]]
        return np.reshape(spsolve(sparse.csc_array(system), paid[:, 0]), paid.shape)
    successors = transitions.indices.astype(int)[rows] * paid.shape[1] + np.arange(paid.shape[1])
    values = _summed(paid, successors, discount)
    if discount.max() > _NEARLY_ONE:
        # The states of a cycle add its costs in different orders. One step of iterative refinement mends the rounding.
        values += _summed(paid + discount * values.take(successors) - values, successors, discount)
    return values


def _summed(paid: Floats, later: Ints, discount: Floats) -> Floats:
    """Return the discounted sums along all paths. Each pass doubles the number of periods that they cover."""
    while discount.max() > _NEGLIGIBLE:
        paid, later, discount = paid + discount * paid.take(later), later.take(later), discount**2
    return paid
