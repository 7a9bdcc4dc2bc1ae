"""The fleet with its limits priced out: each machine then solves its own DP.

For any prices p >= 0 on the rows, this is a lower bound on every plan that keeps them:

    sum over machines of  min over plans (cost + p . use)   -   p . ceiling

Machines that cannot be told apart form one type, solved once. Money and rows are in units that put prices near 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ...network.network import Network
from ...network.optimal_plans import Paths, best_paths
from ...network.recursion import DualCosts, backward_recursion
from ..assets import Batch, batches_holding
from ..components.limits import network_of
from ..coupling import Meter, Rows
from ..problem import FleetCase


@dataclass(frozen=True)
class Part:
    """Some types of machine that are solved at once."""

    types: slice
    batch: Batch
    network: Network
    uses: Any
    meters: list[Meter]
    worth: Floats
    """By period: what a unit of the network's money is worth at the plan's start."""

    @cached_property
    def used_features(self) -> list[bool]:
        cells = self.network.periods * self.network.machines
        return (np.diff(self.uses.indptr[::cells]) > 0).tolist()

    def surcharges(self, charges: Floats) -> DualCosts:
        """From present charges by feature to what the DP takes."""
        network, count = self.network, len(self.network.actions)
        charges = charges.reshape(-1, network.periods, 1, network.machines) / self.worth[:, np.newaxis, np.newaxis]
        by_step: list[Any] = [charges[at] if self.used_features[at] else None for at in range(count)] + [None]
        for meter, charge in zip(self.meters, charges[count:], strict=True):
            metered = charge * meter.amounts
            for step in range(count) if meter.step == "any" else [count if meter.step == "run" else meter.step]:
                by_step[step] = metered if by_step[step] is None else by_step[step] + metered
        return by_step

    def resources(
        self, machines: Ints, choices: Ints, states: Ints, counts: Any = 1.0, starts: Ints | None = None
    ) -> Any:
        """What plans, by period and plan, use: for each, or added up between the `starts`."""
        network, periods = self.network, np.arange(self.network.periods)[:, np.newaxis]
        cells, size = periods * network.machines + machines, network.periods * network.machines
        features, amounts = choices.astype(int) * size + cells, np.broadcast_to(counts, cells.shape)
        if self.meters:
            readings, shape = [], (network.periods, network.size, network.machines)
            running = np.array([choice.move.to for choice in network.actions])[choices, states]
            for step, table in self.meters:
                reading = np.broadcast_to(table, shape)[periods, running if step == "run" else states, machines]
                readings.append(amounts * reading * (isinstance(step, str) or choices == step))
            metered = ((len(network.actions) + number) * size + cells for number in range(len(self.meters)))
            features, amounts = np.vstack([features, *metered]), np.vstack([amounts, *readings])
        starts = np.arange(len(machines) + 1) if starts is None else starts
        pieces = (
            amounts.T.ravel().astype(float),
            features.T.ravel().astype(np.int32),
            (starts * len(features)).astype(np.int32),
        )
        return sparse.csr_array(pieces, shape=(len(starts) - 1, self.uses.shape[0])) @ self.uses


@dataclass(frozen=True)
class Priced:
    """The fleet's best plans at some prices, added up by group of types."""

    costs: Floats
    uses: Floats
    bound: float


@dataclass(frozen=True)
class Subproblems:
    rows: Rows
    parts: list[Part]
    counts: Floats
    """Of machines, by type."""
    combine: Any
    ceiling: Floats
    row_units: Floats
    money_unit: float

    @cached_property
    def _spare(self) -> Floats:
        return np.empty(max(part.network.periods * part.network.size * part.network.machines for part in self.parts))

    def solve_part(self, part: Part, prices: Floats) -> tuple[Floats, DualCosts, Paths]:
        """The values are good until the next call."""
        return self.solve_charged(part, part.uses @ (self.combine.T @ prices))

    def solve_charged(self, part: Part, charges: Floats) -> tuple[Floats, DualCosts, Paths]:
        network, surcharges = part.network, part.surcharges(charges * self.money_unit)
        shape = (network.periods, network.size, network.machines)
        values = backward_recursion(network, surcharges, self._spare[: np.prod(shape)].reshape(shape))
        paths = best_paths(network, values, surcharges)
        return values, surcharges, replace(paths, cost=paths.cost * part.worth[0] / self.money_unit)

    def price(self, prices: Floats, groups: Ints) -> Priced:
        """`groups` holds the first type of each group, and then the number of types."""
        totals, resources = np.zeros(len(groups) - 1), np.zeros((len(groups) - 1, self.combine.shape[1]))
        for part in self.parts:
            paths, counts = self.solve_part(part, prices)[2], self.counts[part.types]
            first = int(np.searchsorted(groups, part.types.start, side="right")) - 1
            last = int(np.searchsorted(groups, part.types.stop))
            starts = np.clip(groups[first : last + 1] - part.types.start, 0, len(counts))
            totals[first:last] += np.add.reduceat(paths.cost * counts, starts[:-1])
            resources[first:last] += part.resources(
                np.arange(len(counts)), paths.actions, paths.states, counts, starts
            ).toarray()
        uses = (self.combine @ resources.T).T
        return Priced(totals - uses @ prices, uses, float(totals.sum() - prices @ self.ceiling))

    def without_costs(self) -> "Subproblems":
        """In which every allowed plan is free, so that only the limits matter."""

        def free(network: Network) -> Network:
            return replace(
                network,
                actions=tuple(replace(choice, capital=None, resale=None, tax=None) for choice in network.actions),
                running_cost=np.where(np.isfinite(network.running_cost), 0.0, np.inf),
                final_cost=np.zeros_like(network.final_cost),
                upfront_cost=np.zeros(1),
            )

        return replace(self, parts=[replace(part, network=free(part.network)) for part in self.parts])

    def sample(self, case: FleetCase, size: int, rng: Any) -> "Subproblems":
        """So many types, standing for all, in the same units."""
        drawn, times = np.unique(
            rng.choice(len(self.counts), size, p=self.counts / self.counts.sum()), return_counts=True
        )
        rows = np.concatenate([part.batch.rows for part in self.parts])[drawn]
        parts, order = parts_for(case, self.rows, rows)
        return replace(self, parts=parts, counts=times[order] * (self.counts.sum() / size))


def parts_for(case: FleetCase, rows: Rows, assets: Ints) -> tuple[list[Part], Ints]:
    """Also the order in which the parts hold those assets."""
    parts, order = [], []
    for positions, batch in batches_holding(case.batches, assets):
        network, first = network_of(batch, rows.limits), parts[-1].types.stop if parts else 0
        periods = np.arange(batch.first_period, batch.periods.stop, 1.0)
        worth = np.maximum((1 + case.real_discount_rate) ** -periods, 1e-200)
        parts.append(Part(slice(first, first + len(positions)), batch, network, *rows.uses(batch, network), worth))
        order.append(positions)
    return parts, np.concatenate(order)


def build_subproblems(case: FleetCase, rows: Rows) -> tuple[Subproblems, Ints]:
    """Also each asset's type."""
    _, examples, kinds = np.unique(_fingerprints(case, rows), return_index=True, return_inverse=True)
    by_row = np.argsort(examples)
    parts, order = parts_for(case, rows, examples[by_row])
    types = np.argsort(by_row[order])[kinds.ravel()]

    resources = rows.combine.shape[1]
    sizes = sum(np.bincount(part.uses.indices, np.abs(part.uses.data), resources) for part in parts)
    numbers = sum(np.bincount(part.uses.indices, minlength=resources) for part in parts)
    spans = abs(rows.combine)
    typical = (spans @ sizes) / np.maximum(spans @ numbers, 1)
    units = np.exp2(np.round(np.log2(np.where(typical > 0, typical, 1.0))))
    combine = sparse.csr_array(rows.combine.multiply(1 / units[:, np.newaxis]))
    fleet = Subproblems(
        rows, parts, np.bincount(types, case.assets.counts).astype(float), combine, rows.ceiling / units, units, 1.0
    )
    return replace(fleet, money_unit=_typical_money(parts)), types


def _typical_money(parts: list[Part]) -> float:
    """About what one action costs or, where actions are free, a young machine's period."""
    for amounts in (
        [choice.capital for part in parts for choice in part.network.actions if choice.capital is not None],
        [part.network.running_cost[:, :3] for part in parts],
    ):
        sizes = np.abs(np.concatenate([each.ravel()[:1000] for each in amounts]))
        if len(sizes := sizes[(sizes > 0) & np.isfinite(sizes)]):
            return float(np.exp2(np.round(np.log2(np.median(sizes)))))
    return 1.0


def _fingerprints(case: FleetCase, rows: Rows) -> Any:
    """By asset: equal where two share a batch, figures, commitments and weights, and no added rule names them."""
    tables = []
    for number, batch in enumerate(case.batches):
        columns = [np.full(len(batch.rows), number), *batch.machines.columns()]
        columns += [limit.weights[batch.rows] for limit in rows.limits if len(limit.weights) > 1]
        if rows.rules is not None:
            columns.append(np.where(np.isin(batch.rows, rows.rules.asset), batch.rows, -1))
        codes = np.zeros(len(batch.rows), dtype=int)
        for column in columns:
            if codes.max() + 1 < len(codes):
                codes = np.unique(codes * len(codes) + np.unique(column, return_inverse=True)[1], return_inverse=True)[
                    1
                ]
        tables.append(codes + number * len(case.assets))
    prints = np.empty(len(case.assets), dtype=int)
    prints[np.concatenate([batch.rows for batch in case.batches])] = np.concatenate(tables)
    return prints
