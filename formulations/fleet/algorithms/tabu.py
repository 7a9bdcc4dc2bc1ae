"""Tabu search with strategic oscillation (Glover, 1989). A move puts one machine on another plan of the pool.

Rows may be violated on the way, at their dual plus a penalty weight. A row's weight grows while it is violated, and all
weights fall when none is. So the search keeps crossing the boundary of the feasible set, where the good plans are.

What is tabu is the timing that a machine has left, and a move within a timing must improve the score. Otherwise the
search would swap similar equipment models for ever, at almost no cost, and never climb out of a local minimum.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints, Rng


@dataclass(frozen=True)
class Moves:
    """The plans that are open to some machines. Those of machine i are at `starts[i]:starts[i + 1]`."""

    starts: Ints
    costs: Floats
    uses: sparse.csr_array
    timings: Ints
    """Moves share a number if they give the same machine plans with the same timing."""


@dataclass
class BestFound:
    violation: float
    cost: float
    """The change from the starting solution's cost."""
    chosen: Ints


def tabu_search(
    moves: Moves,
    chosen: Ints,
    excess: Floats,
    duals: Floats,
    weights: Floats,
    steps: int,
    rng: Rng,
    is_late: Callable[[], bool],
) -> tuple[BestFound, Ints]:
    """Search from the moves `chosen`, one for each machine. Return the best solution met, and the last one.

    The best has the least violation, and then the least cost. `excess`, `duals` and `weights` have shape (rows,), and
    `weights` is updated in place.
    """
    uses, starts, size = moves.uses, moves.starts, len(excess)
    machine_of = np.repeat(np.arange(len(chosen)), np.diff(starts))
    chosen, excess = chosen.copy(), excess.copy()

    def use_of(move: int) -> Floats:
        span = slice(uses.indptr[move], uses.indptr[move + 1])
        return np.bincount(uses.indices[span], uses.data[span], size).astype(float)

    # A machine's plans share a few terms, such as its price in period 3's budget. Each is costed once in a step.
    term_machines, rows, amounts, has_term = _terms_of(uses, machine_of)
    term_starts = np.searchsorted(term_machines, np.arange(len(chosen) + 1))
    held = np.asarray(uses[chosen[term_machines], rows]).ravel() if len(rows) else np.zeros(0)
    current = chosen[machine_of]
    change = moves.costs - moves.costs[current]
    free_from = np.zeros(len(current), dtype=int)
    is_variant = moves.timings == moves.timings[current]
    has_variants = len(np.unique(moves.timings)) < len(current)
    cost, best = 0.0, BestFound(float(np.maximum(excess, 0).sum()), 0.0, chosen.copy())
    growth = rng.uniform(1.1, 1.25)
    for step in range(1, steps + 1):
        without = excess.take(rows) - held
        added = np.maximum(without + amounts, 0) - np.maximum(without, 0)
        penalties, violations = has_term @ (added * (duals + weights).take(rows)), has_term @ added
        scores = change + (penalties - penalties.take(current))
        scores[chosen] = np.inf
        scores[free_from > step] = np.inf
        if has_variants:
            scores[is_variant & (scores > -1e-9)] = np.inf

        # The best neighbour that keeps every row is noted, wherever the search goes on to.
        violation = float(np.maximum(excess, 0).sum())
        fitting = np.where(violations - violations.take(current) <= 1e-9 - violation, change, np.inf)
        move = int(fitting.argmin())
        if (0, cost + fitting[move]) < (best.violation, best.cost - 1e-12) and np.isfinite(fitting[move]):  # noqa: SIM102
            if (excess + use_of(move) - use_of(current[move])).max() <= 0:
                best = BestFound(0.0, cost + change[move], chosen.copy())
                best.chosen[machine_of[move]] = move

        move = int(scores.argmin())
        if scores[move] == np.inf or (step % 50 == 0 and is_late()):
            break
        machine, left, use = machine_of[move], current[move], use_of(move)
        excess += use - use_of(left)
        cost += change[move]
        span, chosen[machine] = slice(starts[machine], starts[machine + 1]), move
        free_from[left if is_variant[move] else span.start + np.flatnonzero(is_variant[span])] = step + rng.integers(
            2, 6
        )
        is_variant[span] = moves.timings[span] == moves.timings[move]
        current[span], change[span] = move, moves.costs[span] - moves.costs[move]
        entries = slice(term_starts[machine], term_starts[machine + 1])
        held[entries] = use[rows[entries]]
        is_violated = excess > 0
        weights *= np.where(is_violated, growth, 1.0) if is_violated.any() else 0.7
        np.clip(weights, 1e-6, 1e9, out=weights)
        if ((violation := float(excess[is_violated].sum())), cost) < (best.violation, best.cost - 1e-12):
            best = BestFound(violation, cost, chosen.copy())
    return best, chosen


def _terms_of(uses: sparse.csr_array, machine_of: Ints) -> tuple[Ints, Ints, Floats, sparse.csr_array]:
    """Return the distinct terms as arrays of machine, row and amount, and a 0-1 matrix of shape (moves, terms)."""
    amounts, codes = np.unique(uses.data, return_inverse=True)
    places = machine_of.repeat(np.diff(uses.indptr)) * uses.shape[1] + uses.indices
    terms, positions = np.unique(places * len(amounts) + codes, return_inverse=True)
    places, codes = np.divmod(terms, max(len(amounts), 1))
    has_term = sparse.csr_array(
        (np.ones(len(positions)), positions.astype(np.int32), uses.indptr), (uses.shape[0], len(terms))
    )
    return *np.divmod(places, uses.shape[1]), amounts[codes], has_term
