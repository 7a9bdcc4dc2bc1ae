"""Tabu search over the pool. A move puts one machine on another plan, and all moves are scored at once.

Rows may be passed on the way, at their price plus a weight. A row's weight grows while it is passed and all fall when
none is, so the search keeps crossing the edge of the limits, where the good plans are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints, Rng


@dataclass(frozen=True)
class Moves:
    """The plans open to each of some machines, which are listed one after another."""

    starts: Ints
    costs: Floats
    uses: Any


@dataclass
class Found:
    breach: float
    cost: float
    """From that of the start."""
    chosen: Ints


def tabu_search(
    moves: Moves,
    chosen: Ints,
    excess: Floats,
    prices: Floats,
    weights: Floats,
    steps: int,
    rng: Rng,
    is_late: Callable[[], bool],
) -> tuple[Found, Ints]:
    """The least breach and then cost that it met, and where it ended. `excess` is by row, less its tolerance."""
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
    own = chosen[machine_of]
    change = moves.costs - moves.costs[own]
    free_from = np.zeros(len(own), dtype=int)
    cost, best = 0.0, Found(float(np.maximum(excess, 0).sum()), 0.0, chosen.copy())
    growth = rng.uniform(1.1, 1.25)
    for step in range(1, steps + 1):
        without = excess.take(rows) - held
        added = np.maximum(without + amounts, 0) - np.maximum(without, 0)
        penalties, passed = has_term @ (added * (prices + weights).take(rows)), has_term @ added
        scores = change + (penalties - penalties.take(own))
        scores[chosen] = np.inf
        scores[free_from > step] = np.inf

        # The best neighbour that keeps every row is noted, wherever the search goes on to.
        breach = float(np.maximum(excess, 0).sum())
        fitting = np.where(passed - passed.take(own) <= 1e-9 - breach, change, np.inf)
        move = int(fitting.argmin())
        if (0, cost + fitting[move]) < (best.breach, best.cost - 1e-12) and np.isfinite(fitting[move]):  # noqa: SIM102
            if (excess + use_of(move) - use_of(own[move])).max() <= 0:
                best = Found(0.0, cost + change[move], chosen.copy())
                best.chosen[machine_of[move]] = move

        move = int(scores.argmin())
        if scores[move] == np.inf or (step % 50 == 0 and is_late()):
            break
        machine, left, use = machine_of[move], own[move], use_of(move)
        excess += use - use_of(left)
        cost += change[move]
        free_from[left], chosen[machine] = step + rng.integers(2, 6), move
        span = slice(starts[machine], starts[machine + 1])
        own[span], change[span] = move, moves.costs[span] - moves.costs[move]
        entries = slice(term_starts[machine], term_starts[machine + 1])
        held[entries] = use[rows[entries]]
        is_passed = excess > 0
        weights *= np.where(is_passed, growth, 1.0) if is_passed.any() else 0.7
        np.clip(weights, 1e-6, 1e9, out=weights)
        if ((breach := float(excess[is_passed].sum())), cost) < (best.breach, best.cost - 1e-12):
            best = Found(breach, cost, chosen.copy())
    return best, chosen


def _terms_of(uses: Any, machine_of: Ints) -> tuple[Ints, Ints, Floats, Any]:
    """The distinct (machine, row, amount), in order, and a matrix that says which of them each move has."""
    amounts, codes = np.unique(uses.data, return_inverse=True)
    places = machine_of.repeat(np.diff(uses.indptr)) * uses.shape[1] + uses.indices
    terms, positions = np.unique(places * len(amounts) + codes, return_inverse=True)
    places, codes = np.divmod(terms, max(len(amounts), 1))
    has_term = sparse.csr_array(
        (np.ones(len(positions)), positions.astype(np.int32), uses.indptr), (uses.shape[0], len(terms))
    )
    return *np.divmod(places, uses.shape[1]), amounts[codes], has_term
