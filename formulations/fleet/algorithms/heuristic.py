"""From the best prices to whole plans that keep every limit.

The pool's LP leaves at most one type split for each row. Rounded, it starts a tabu search. Between runs of that, some
machines solve their DP against the room that the others leave, which adds plans that the pool lacks.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints, Rng
from ...core.solver import Solver
from .master import Dual
from .pool import Candidates, all_of, best_at, first_occurrences, in_mixture, joined, near_best
from .subproblems import Part, Subproblems
from .tabu import Moves, tabu_search

# The search stops after so much work with no gain to speak of, or three times that in all, counted in scored entries.
_PATIENCE = 3e8
_STEPS, _STEP_OVERHEAD = 400, 30_000
_RESPONDING = 300


@dataclass(frozen=True)
class PrimalSolution:
    """So many machines on each plan. `breach` is by how much it passes the rows, in all."""

    plans: Candidates
    counts: Floats
    excess: Floats
    breach: float
    cost: float

    def beats(self, other: "PrimalSolution | None") -> bool:
        return other is None or (self.breach, self.cost) < (other.breach * (1 - 1e-12), other.cost)


def solution_of(fleet: Subproblems, pool: Candidates, counts: Floats) -> PrimalSolution:
    used = np.flatnonzero(counts)
    plans, counts = pool[used], counts[used]
    excess = plans.uses.T @ counts - fleet.ceiling - 4e-13 * np.abs(fleet.ceiling)
    return PrimalSolution(plans, counts, excess, float(np.maximum(excess, 0).sum()), float(plans.costs @ counts))


def recover(
    fleet: Subproblems,
    solver: Solver,
    dual: Dual,
    rng: Rng,
    offer: Callable[[PrimalSolution], bool],
    is_late: Callable[[], bool],
    effort: float = 1.0,
) -> None:
    """`offer` gets each better solution, and says whether it is good enough."""
    pool = best_at(fleet, dual.prices)
    floors = pool.costs + pool.uses @ dual.prices
    pool = joined([pool, *in_mixture(fleet, pool, dual.mixture)])
    pool = pool[first_occurrences(pool)]
    counts = _rounded_lp(fleet, solver, pool, dual.prices)
    best = solution_of(fleet, pool, counts)
    if offer(best) or is_late():
        return
    # Few machines need many plans each to fill the limits. With many machines, more steps on fewer plans do better.
    size, patience = (8_000, 3 * _PATIENCE) if len(fleet.counts) <= 120 else (3_000, _PATIENCE)
    patience *= effort
    pool, counts = _grown(pool, counts, near_best(fleet, dual.prices, 4 * size))
    best_counts, work, gained_at = counts, 0.0, 0.0
    first_weights = 4 * np.maximum(dual.prices, dual.prices.mean() or 1.0)
    weights = first_weights.copy()
    while work < 3 * patience and work - gained_at < patience * min(1, len(pool) / 2000 + 0.02) and not is_late():
        regrets = pool.costs + pool.uses @ dual.prices - floors[pool.types]
        room = best.cost - dual.bound if best.breach == 0 else np.inf
        machines, plans, moves, chosen = _moves(pool, counts, regrets, room, size, rng)
        if len(chosen):
            excess = solution_of(fleet, pool, counts).excess
            found, last = tabu_search(moves, chosen, excess, dual.prices, weights, _STEPS, rng, is_late)
            found_counts, counts = (_moved(counts, machines, plans[each]) for each in (found.chosen, last))
            if (solution := solution_of(fleet, pool, found_counts)).beats(best):
                if solution.breach < 0.98 * best.breach or best.cost - solution.cost > 0.01 * room:
                    gained_at = work
                best, best_counts = solution, found_counts
                if offer(best):
                    return
        work += _STEPS * (moves.uses.nnz + 2 * len(moves.costs) + _STEP_OVERHEAD) + 100 * len(pool)
        if rng.random() < 0.5:
            counts, weights = best_counts, first_weights * rng.uniform(0.5, 2)
        responses = _responses(
            fleet, solution_of(fleet, pool, counts), dual.prices + np.maximum(weights, first_weights), rng
        )
        pool, counts = _grown(pool, counts, responses)
        best_counts = np.pad(best_counts, (0, len(pool) - len(best_counts)))


def blend(fleet: Subproblems, frugal: PrimalSolution, prices: Floats) -> PrimalSolution:
    """Quick and rough: types leave their frugal plan for their best at those prices, while the limits hold.

    Those that gain the most for what they use go first. `frugal` has one plan for each type, in order.
    """
    best, types = best_at(fleet, prices), len(fleet.counts)
    more = best.uses - frugal.plans.uses
    order = np.argsort((best.costs - frugal.plans.costs) / np.maximum(more @ (prices + 1e-9), 1e-12), kind="stable")
    fits, too_many, moved = 0, types + 1, np.zeros(types)
    while too_many - fits > 1:
        middle = (fits + too_many) // 2
        trial = np.bincount(order[:middle], fleet.counts[order[:middle]], types).astype(float)
        fits, too_many, moved = (
            (middle, too_many, trial) if (frugal.excess + more.T @ trial).max() <= 0 else (fits, middle, moved)
        )
    return solution_of(fleet, joined([frugal.plans, best]), np.concatenate([fleet.counts - moved, moved], dtype=float))


def _rounded_lp(fleet: Subproblems, solver: Solver, pool: Candidates, prices: Floats) -> Floats:
    """The pool starts with each type's best plan, in order. The LP says how many machines leave it for another."""
    types, size = len(fleet.counts), len(fleet.ceiling)
    shares = np.pad(fleet.counts, (0, len(pool) - types))
    if len(pool) > types:
        others, bases = pool[types:], pool[pool.types[types:]]
        open_types, place = np.unique(others.types, return_inverse=True)
        lp = solver.restricted_master(np.concatenate([fleet.ceiling - pool.uses.T @ shares, fleet.counts[open_types]]))
        belongs = sparse.csr_array((np.ones(len(place)), (place, np.arange(len(place)))))
        lp.add_columns(others.costs - bases.costs, sparse.vstack([(others.uses - bases.uses).T, belongs]))
        lp.add_columns(np.where(prices == 1, 1, 2 * prices + 1), -sparse.eye_array(size + len(open_types), size))
        if solved := lp.solve():
            shares[types:] = np.maximum(solved[1][: len(others)], 0)
            shares[:types] -= np.bincount(others.types, shares[types:], types)
    counts = np.maximum(np.floor(shares + 1e-6), 0)
    # The machines left over go to their type's plans by the largest remainder.
    order = np.lexsort((counts - shares, pool.types))
    rank = np.arange(len(pool)) - np.searchsorted(pool.types[order], pool.types[order])
    counts[order] += rank < (fleet.counts - np.bincount(pool.types, counts, types))[pool.types[order]]
    return counts


def _grown(pool: Candidates, counts: Floats, pieces: list[Candidates]) -> tuple[Candidates, Floats]:
    if pieces:
        new = joined(pieces)
        known = pool[np.flatnonzero(np.isin(pool.types, new.types))]
        firsts = first_occurrences(joined([known, new])) - len(known)
        pool = joined([pool, new[firsts[firsts >= 0]]])
    return pool, np.pad(counts, (0, len(pool) - len(counts)))


def _moves(
    pool: Candidates, counts: Floats, regrets: Floats, room: float, size: int, rng: Rng
) -> tuple[Ints, Ints, Moves, Ints]:
    """The plans of the machines that may move; the pool's plan behind each move; the moves; and each machine's own."""
    is_open = (regrets < room) | (counts > 0)
    is_open &= np.bincount(pool.types, is_open)[pool.types] > 1
    spare = np.flatnonzero(is_open & (counts == 0))
    if len(spare) > 1.3 * size:
        # The newest plans answer the present state, so they stay whatever their regret.
        ranks = regrets[spare] * rng.random(len(spare)) * (spare < len(pool) - 2 * _RESPONDING)
        is_open[spare[np.argsort(ranks)[int(1.3 * size) :]]] = False
    plans = np.flatnonzero(is_open)
    plans = plans[np.lexsort((regrets[plans], pool.types[plans]))]
    in_use = plans[counts[plans] > 0]
    first, stop = (np.searchsorted(pool.types[plans], pool.types[in_use], side=side) for side in ("left", "right"))
    # Machines of one type on one plan are interchangeable, so a few of them are enough.
    copies = np.minimum(counts[in_use], np.clip(2 * size // max((stop - first).sum(), 1), 2, 8)).astype(int)
    machines, first, stop = (each.repeat(copies) for each in (in_use, first, stop))
    lengths = (
        np.minimum(stop - first, max(8, 4 * size // max(len(machines), 1)))
        if (stop - first).sum() > 4 * size
        else stop - first
    )
    starts = np.cumsum([0, *(lengths + 1)])
    behind = plans[np.maximum(np.repeat(first - starts[:-1] - 1, lengths + 1) + np.arange(starts[-1]), 0)]
    behind[starts[:-1]] = machines
    # Each machine's own plan heads its list, and must not stand in it again.
    kept = behind != machines.repeat(lengths + 1)
    kept[starts[:-1]] = True
    starts, behind = np.append(0, np.cumsum(kept))[starts], behind[kept]
    return machines, behind, Moves(starts, pool.costs[behind], pool.uses[behind]), starts[:-1]


def _moved(counts: Floats, left: Ints, taken: Ints) -> Floats:
    return counts + (np.bincount(taken, minlength=len(counts)) - np.bincount(left, minlength=len(counts))).astype(float)


def _responses(fleet: Subproblems, solution: PrimalSolution, weights: Floats, rng: Rng) -> list[Candidates]:
    """Some machines' best plans if each action pays for the excess that it would add, given all else."""
    entries = rng.permutation(len(solution.plans))
    entries = entries[np.unique(solution.plans.types[entries], return_index=True)[1]]
    pieces, asked = [], 0
    for number in rng.permutation(len(fleet.parts)).tolist():
        part = fleet.parts[number]
        paths = fleet.solve_charged(
            part, _charges(fleet, part, solution.plans[entries[part.types]], solution.excess, weights)
        )[2]
        own, before = all_of(fleet, part, paths), solution.plans[entries[part.types]]
        gains = before.costs - own.costs + (before.uses - own.uses) @ (weights * (solution.excess > 0))
        order = np.argsort(-gains * rng.uniform(0.3, 1, len(gains)))
        pieces.append(own[order[(own.codes != before.codes).any(axis=1)[order]][:_RESPONDING]])
        if (asked := asked + part.network.machines) >= _RESPONDING:
            break
    return pieces


def _charges(fleet: Subproblems, part: Part, plans: Candidates, excess: Floats, weights: Floats) -> Floats:
    """By feature. They are exact for rows that span one period; for the others they only suggest plans."""
    network, cells = part.network, part.network.periods * part.network.machines
    entries = sparse.coo_array(part.uses @ fleet.combine.T)
    feature, row = entries.coords
    held = np.asarray(plans.uses[feature % network.machines, row]).ravel() if len(row) else 0.0
    without = excess[row] - held
    added = np.maximum(without + entries.data, 0) - np.maximum(without, 0)
    is_metered = feature >= len(network.actions) * cells
    added = np.where(is_metered, entries.data * (excess[row] > 0), added)
    return np.bincount(feature, added * weights[row], part.uses.shape[0]).astype(float)
