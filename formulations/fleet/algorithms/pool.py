"""Candidate plans: each type's best at the final prices, and the near-best plans of the whole fleet.

A plan's reduced cost is how much dearer it is, at those prices, than its type's best. The reduced costs of a solution
add up to no more than its gap, so a good one uses only plans from the low end.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ...equipment.actions import ABSENT
from ...network.network import in_period
from ...network.optimal_plans import Paths, codes_of_paths
from ...network.recursion import action_costs
from .subproblems import Part, Subproblems


@dataclass(frozen=True)
class Candidates:
    types: Ints
    costs: Floats
    uses: Any
    """Sparse, by plan and row."""
    codes: Ints
    """By plan and period."""

    def __len__(self) -> int:
        return len(self.types)

    def __getitem__(self, which: Any) -> "Candidates":
        return Candidates(self.types[which], self.costs[which], self.uses[which], self.codes[which])


def joined(pieces: list[Candidates]) -> Candidates:
    types, costs, codes = (
        np.concatenate([getattr(each, name) for each in pieces]) for name in ("types", "costs", "codes")
    )
    return Candidates(types, costs, sparse.vstack([each.uses for each in pieces], format="csr"), codes)


def first_occurrences(pool: Candidates) -> Ints:
    """In order."""
    keys = np.ascontiguousarray(np.hstack([pool.types.astype(">u4").view(np.uint8).reshape(-1, 4), pool.codes]))
    return np.sort(np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True)[1])


def candidates_of(fleet: Subproblems, part: Part, machines: Ints, choices: Ints) -> Candidates:
    """From choices by period and plan."""
    network = part.network
    state = np.broadcast_to(network.start, network.machines)[machines]
    states, costs = (
        np.empty(choices.shape, dtype=int),
        part.worth[0] * np.broadcast_to(network.upfront_cost, network.machines)[machines],
    )
    moves = np.array([choice.move.to for choice in network.actions])
    for period, chosen in enumerate(choices):
        states[period] = state
        paid = np.choose(chosen, [_cost_at(choice.costs, period, state, machines) for choice in network.actions])
        after = moves[chosen, state]
        costs = costs + part.worth[period] * (paid + _cost_at((network.running_cost,), period, after, machines))
        state = network.ageing.to[after]
    costs = costs + part.worth[-1] * network.discount * _cost_at((network.final_cost[np.newaxis],), 0, state, machines)
    codes = np.full((len(machines), fleet.rows.periods), ABSENT, dtype=np.uint8)
    codes[:, part.batch.periods] = codes_of_paths(network, choices).T
    uses = sparse.csr_array(part.resources(machines, choices, states) @ fleet.combine.T)
    return Candidates(part.types.start + machines, costs / fleet.money_unit, uses, codes)


def best_at(fleet: Subproblems, prices: Floats) -> Candidates:
    """One plan for each type, in order."""
    return joined([all_of(fleet, part, fleet.solve_part(part, prices)[2]) for part in fleet.parts])


def all_of(fleet: Subproblems, part: Part, paths: Paths) -> Candidates:
    return candidates_of(fleet, part, np.arange(part.network.machines), paths.actions)


def in_mixture(fleet: Subproblems, best: Candidates, mixture: list[tuple[Floats, slice]]) -> list[Candidates]:
    """The master's own plans, where they are not the best. With these the pool's LP is as good as the master."""
    pieces, by_round = [], {}
    for prices, types in mixture:
        by_round.setdefault(id(prices), (prices, []))[1].append(types)
    for prices, spans in by_round.values():
        wanted = np.zeros(len(best), dtype=bool)
        for span in spans:
            wanted[span] = True
        for part in fleet.parts:
            if wanted[part.types].any():
                choices = fleet.solve_part(part, prices)[2].actions
                differs = (best.codes[part.types, part.batch.periods] != codes_of_paths(part.network, choices).T).any(
                    axis=1
                )
                if len(machines := np.flatnonzero(differs & wanted[part.types])):
                    pieces.append(candidates_of(fleet, part, machines, choices[:, machines]))
    return pieces


def near_best(fleet: Subproblems, prices: Floats, size: int) -> list[Candidates]:
    """About that many plans of least reduced cost, beside each type's best."""
    found, ceiling = [], np.inf
    for part in fleet.parts:
        found.append(_near_best_in(fleet, part, prices, size, ceiling))
        regrets = np.concatenate([each[2] for each in found])
        ceiling = np.partition(regrets, size)[size] if len(regrets) > size else ceiling
    pieces = []
    for part, (machines, choices, regrets) in zip(fleet.parts, found, strict=True):
        if (kept := regrets <= ceiling).any():
            pieces.append(candidates_of(fleet, part, machines[kept], choices[:, kept]))
    return pieces


def _near_best_in(
    fleet: Subproblems, part: Part, prices: Floats, size: int, ceiling: float
) -> tuple[Ints, Ints, Floats]:
    """Forward, keeping the partial plans of least regret. Each can be finished with none, so no better plan is lost."""
    network = part.network
    values, surcharges, _ = fleet.solve_part(part, prices)
    costs = action_costs(network, surcharges)
    following = np.array([network.ageing.to[choice.move.to] for choice in network.actions])
    machines = np.arange(network.machines)
    state, regret = np.broadcast_to(network.start, network.machines), np.zeros(network.machines)
    strayed, steps = np.zeros(network.machines, dtype=bool), []
    for period in range(network.periods):
        outlooks = np.array(
            [
                values[period, choice.move.to[state], machines] + _cost_at(own, period, state, machines)
                for choice, own in zip(network.actions, costs, strict=True)
            ]
        )
        regrets = regret + (outlooks - outlooks.min(axis=0)) * (part.worth[period] / fleet.money_unit)
        strays = strayed | (np.arange(len(outlooks))[:, np.newaxis] != outlooks.argmin(axis=0))
        ranks = np.where(strays, regrets, -1.0).ravel()
        kept = np.flatnonzero(ranks < ceiling)
        if len(kept) > size + network.machines:
            kept = kept[np.argpartition(ranks[kept], size + network.machines)[: size + network.machines]]
        chosen, parent = np.divmod(kept, len(machines))
        machines, state = machines[parent], following[chosen, state[parent]]
        regret, strayed = regrets.ravel()[kept], strays.ravel()[kept]
        steps.append((chosen.astype(np.int8), parent.astype(np.int32)))
    place = np.flatnonzero(strayed)
    choices = np.empty((network.periods, len(place)), dtype=np.int8)
    for period in reversed(range(network.periods)):
        choices[period], place = steps[period][0][place], steps[period][1][place]
    return machines[strayed], choices, regret[strayed]


def _cost_at(parts: tuple[Any, ...], period: int, states: Ints, machines: Ints) -> Any:
    total = np.zeros(len(states))
    for part in parts:
        if part is not None:
            table = in_period(part, period)
            total = total + table[states if table.shape[0] > 1 else 0, machines if table.shape[1] > 1 else 0]
    return total
