"""The best prices on the limits, by column generation.

The master LP mixes, for each group of machines, the plans that pricing has found. Its duals are the next prices. They
are held in a box around the best so far, which grows after a good step and shrinks after a bad one; without it they
swing so widely that ten times the rounds are needed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ...core.solver import Solver
from .subproblems import Priced, Subproblems

_MOST_ROUNDS = 600
_PRICE_CEILING = 1e12


@dataclass
class Dual:
    """Kept up to date, so that it is of use if the search is stopped."""

    prices: Floats
    bound: float = -np.inf
    rounds: int = 0
    is_infeasible: bool = False
    mixture: list[tuple[Floats, slice]] = field(default_factory=list)
    """The prices and types of the plans in the master's last solution."""


def groups_for(fleet: Subproblems) -> Ints:
    """More groups make fewer rounds, and a slower master."""
    types = len(fleet.counts)
    count = min(types, max(64 if types > 5000 else 20, min(len(fleet.ceiling) // 2, 400)))
    return np.linspace(0, types, count + 1).astype(int)


def solve_master_lp(
    fleet: Subproblems,
    solver: Solver,
    dual: Dual,
    stop: Callable[[Dual], bool],
    width: float = 0.2,
    precision: float = 1e-7,
    cap: float = np.inf,
) -> None:
    """From `dual.prices`. With a `cap` on prices, a row may be passed at that cost for each unit."""
    groups, size = groups_for(fleet), len(fleet.ceiling)
    base = fleet.price(dual.prices, groups)
    dual.bound = base.bound
    if (
        size == 0
        or not np.isfinite(base.bound)
        or (not dual.prices.any() and (base.uses.sum(axis=0) <= fleet.ceiling).all())
    ):
        return
    count = len(groups) - 1
    # Measured from the first round's plans, the master's numbers stay small however large the fleet.
    room = np.concatenate([fleet.ceiling - base.uses.sum(axis=0), np.ones(count)])
    master = solver.restricted_master(room)
    slacks = sparse.eye_array(size + count, size)
    master.add_columns(np.zeros(2 * size), sparse.hstack([-slacks, slacks]))
    origins: list[tuple[Floats, slice]] = []
    first_prices, costless = dual.prices, None

    def add(priced: Priced, prices: Floats) -> None:
        master.add_columns(
            priced.costs - base.costs, sparse.csc_array(np.vstack([(priced.uses - base.uses).T, np.eye(count)]))
        )
        origins.extend((prices, slice(int(groups[each]), int(groups[each + 1]))) for each in range(count))

    while dual.rounds < _MOST_ROUNDS and not stop(dual):
        # A dear row needs a wider box than a cheap one, and a row with no price yet needs some.
        reach = width * (dual.prices + (dual.prices.mean() or 1.0)) / 2
        upper, lower = np.minimum(dual.prices + reach, cap), np.maximum(dual.prices - reach, 0)
        master.set_costs(np.concatenate([upper, -lower]))
        if (solved := master.solve()) is None:
            return
        objective, values, duals = solved
        weights = values[2 * size :]
        dual.mixture = [origins[each] for each in np.flatnonzero(weights > 1e-9).tolist()] + [
            (first_prices, slice(int(groups[each]), int(groups[each + 1])))
            for each in np.flatnonzero(weights.reshape(-1, count).sum(axis=0) < 1 - 1e-9).tolist()
        ]
        is_held = (values[:size] * (upper < cap) > 1e-9).any() or (values[size : 2 * size] * (lower > 0) > 1e-9).any()
        if objective + base.costs.sum() - dual.bound <= precision * max(abs(dual.bound), 1e-3):
            if not is_held or width > 1e6:
                return
            width *= 4
        prices = np.clip(-duals[:size], 0, upper)
        priced = fleet.price(prices, groups)
        add(priced, prices)
        dual.rounds += 1
        if priced.bound > dual.bound:
            dual.bound, dual.prices, width = priced.bound, prices, min(width * 2, max(width, 4.0)) if is_held else width
        else:
            width *= 0.7
        if cap == np.inf and is_held and dual.prices.max() > 100 and dual.rounds % 3 == 0:
            # Prices that keep rising may be proving that no plan fits, which shows once the costs are left out.
            costless = costless or fleet.without_costs()
            direction = dual.prices / dual.prices.max()
            dual.is_infeasible = costless.price(direction, groups[[0, -1]]).bound > 1e-9 * (
                1 + direction @ np.abs(fleet.ceiling)
            )
            if dual.is_infeasible or dual.prices.max() > _PRICE_CEILING:
                return
