"""A price-directed policy (Adelman and Mersereau, 2008), which turns any duals into a plan in one forward pass.

The subproblems' values say what each action costs from now on, with later use of the rows charged at the duals. In each
period, the machines take the actions that cost least by those values and that satisfy the rows ending in that period.
That is a multiple-choice knapsack problem, which is solved greedily. The duals need not be optimal, so a good plan
exists long before column generation ends. The plan may violate rows that waiting cannot satisfy, such as lower limits.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ...network.optimal_plans import action_values_in
from .heuristic import PrimalSolution, solution_of
from .pool import candidates_of, concatenate
from .subproblems import Part, Subproblems

# The DP's values that are held at once. A larger fleet is planned in blocks, which share out the rows.
_VALUES_AT_ONCE = 8_000_000
# A type's machines act in lots, of which the fleet has about this many, unless it has more types.
_LOTS = 2_000
_BALANCING_PASSES, _REPAIR_PASSES, _FILLS_TRIED = 2, 3, 30


def dispatch(fleet: Subproblems, duals: Floats, is_late: Callable[[], bool] = lambda: False) -> PrimalSolution | None:
    """Return the policy's plans at those duals, or None if the time ran out. User variables are left out."""
    if is_late():
        return None
    blocks, lot_size = _blocks(fleet.parts), max(1.0, fleet.counts.sum() / _LOTS)
    # What each block would use at the duals decides its share of the rows. The last block takes all that is left.
    wanted = np.zeros((1, len(duals)))
    if len(blocks) > 1:
        wanted = fleet.price(duals, np.array([*(block[0].types.start for block in blocks), len(fleet.counts)])).uses
    buffer = np.empty(max(sum(part.cells for part in block) for block in blocks))
    left, pools, counts = fleet.rhs.copy(), [], []
    for number, block in enumerate(blocks):
        # Past the middle, finishing takes no longer than making the baseline's plan in its place.
        if 0 < number < len(blocks) / 2 and is_late():
            return None
        sizes = np.abs(wanted[number:]) + 1e-9
        capacity = wanted[number] + (left - wanted[number:].sum(axis=0)) * sizes[0] / sizes.sum(axis=0)
        buffers = np.split(buffer, np.cumsum([part.cells for part in block]))
        walks = [_Walk(fleet, part, duals, lot_size, memory) for part, memory in zip(block, buffers, strict=False)]
        for period in range(fleet.rows.periods):
            if serving := [
                each for each in walks if each.part.batch.periods.start <= period < each.part.batch.periods.stop
            ]:
                capacity -= _act(fleet, serving, period, duals, capacity)
        for walk in walks:
            pools.append(candidates_of(fleet, walk.part, walk.machines, np.array(walk.actions)))
            counts.append(walk.counts)
            left -= pools[-1].uses.T @ walk.counts
    return solution_of(fleet, concatenate(pools), np.concatenate(counts))


def _blocks(parts: list[Part]) -> list[list[Part]]:
    numbers = np.cumsum([part.cells for part in parts]) // _VALUES_AT_ONCE
    return [[parts[at] for at in np.flatnonzero(numbers == number)] for number in np.unique(numbers)]


class _Walk:
    """The lots of one part on their way through its network. `machines` are their types' positions in the part."""

    def __init__(self, fleet: Subproblems, part: Part, duals: Floats, lot_size: float, buffer: Floats) -> None:
        self.part, self._money_unit = part, fleet.money_unit
        self._values, self._dual_costs = fleet.values_of(part, fleet.charges_of(part, duals), buffer)
        counts = fleet.counts[part.types]
        lots = np.ceil(counts / lot_size).astype(int)
        self.machines = np.arange(len(lots)).repeat(lots)
        rank = np.arange(lots.sum()) - (np.cumsum(lots) - lots).repeat(lots)
        self.counts = (counts // lots).repeat(lots) + (rank < (counts % lots).repeat(lots))
        self._states = np.broadcast_to(part.network.start, len(lots))[self.machines]
        self._following = np.array([part.network.ageing.to[action.move.to] for action in part.network.actions])
        self.actions: list[Ints] = []

    def options(self, width: int) -> tuple[Floats, sparse.csr_array]:
        """Return each lot's cost from now on after each action, and what the action adds to the sums now.

        The shapes are (lots, width) and (lots * width, sums). Actions that the network lacks cost infinity.
        """
        network, period, lots = self.part.network, len(self.actions), len(self.machines)
        costs = np.full((lots, width), np.inf)
        values = action_values_in(network, self._values, self._dual_costs, period, self._states, self.machines)
        costs[:, : len(values)] = (values * (self.counts * self.part.discount_factors[period] / self._money_unit)).T
        actions = np.tile(np.minimum(np.arange(width), len(values) - 1), (1, lots))
        machines, states = self.machines.repeat(width), self._states.repeat(width)
        counts = self.counts.repeat(width).astype(float)
        return costs, self.part.coefficients.sums_of(machines, actions, states[np.newaxis], counts, first_period=period)

    def take(self, actions: Ints) -> None:
        self.actions.append(actions)
        self._states = self._following[actions, self._states]


@dataclass(frozen=True)
class _Row:
    """A row that ends in this period: the lots that it counts, and their uses, of shape (those lots, actions)."""

    lots: Ints
    uses: Floats
    index: Ints | slice
    """It selects those lots. If they are all of them it is a slice, which is much faster."""

    def changes(self, chosen: Ints) -> Floats:
        """Return how much more each action uses than the chosen one."""
        return self.uses - _of_chosen(self.uses, chosen[self.index])

    def total(self, chosen: Ints) -> float:
        return float(_of_chosen(self.uses, chosen[self.index]).sum())


def _of_chosen(table: Floats, chosen: Ints) -> Floats:
    """Return each lot's entry for its chosen action, of shape (lots, 1)."""
    return table.take(np.arange(0, table.size, table.shape[1]) + chosen)[:, np.newaxis]


def _act(fleet: Subproblems, walks: list[_Walk], period: int, duals: Floats, capacity: Floats) -> Floats:
    """Choose and take every lot's action in one period. Return what the actions add to each row."""
    width = max(len(walk.part.network.actions) for walk in walks)
    by_walk, sums = zip(*(walk.options(width) for walk in walks), strict=True)
    costs, all_sums = np.concatenate(by_walk), sparse.csr_array(sparse.vstack(sums, format="csr"))
    ending, rows = np.flatnonzero(fleet.rows.last_periods == period), []
    uses = sparse.csc_array(all_sums @ fleet.matrix[ending].T)
    for start, stop in zip(uses.indptr[:-1], uses.indptr[1:], strict=True):
        lots, actions = np.divmod(uses.indices[start:stop], width)
        is_first = np.diff(lots, prepend=-1) > 0
        table = np.zeros((is_first.sum(), width))
        table[np.cumsum(is_first) - 1, actions] = uses.data[start:stop]
        rows.append(_Row(lots[is_first], table, slice(None) if len(table) == len(costs) else lots[is_first]))
    chosen = _choose(costs, rows, duals[ending], capacity[ending] + 1e-13 * np.abs(fleet.rhs[ending]))
    for walk, actions in zip(walks, np.split(chosen, np.cumsum([len(each) for each in by_walk])), strict=False):
        walk.take(actions)
    is_taken = np.zeros(costs.size)
    is_taken[np.arange(len(chosen)) * width + chosen] = 1
    return fleet.matrix @ (is_taken @ all_sums)


def _choose(costs: Floats, rows: list[_Row], duals: Floats, capacity: Floats) -> Ints:
    """Return an action for each lot. `costs`, of shape (lots, actions), include the rows' uses at those duals.

    Each row's dual in turn moves until the row is just satisfied. What is still violated is then repaired by changes
    that add to no row, and any capacity left over goes to the changes that save the most.
    """
    chosen, duals = costs.argmin(axis=1), duals.copy()
    for _ in range(_BALANCING_PASSES):
        for number, row in enumerate(rows):
            step = _balance(costs, chosen, row, row.total(chosen) - capacity[number], duals[number])
            costs[row.index] += step * row.uses
            duals[number] += step
    for _ in range(_REPAIR_PASSES):
        for number, row in enumerate(rows):
            if (excess := row.total(chosen) - capacity[number]) > 0:
                harmless = costs.copy()
                for other in rows:
                    harmless[other.index] += np.where(other.changes(chosen) > 0, np.inf, 0)
                _balance(harmless, chosen, row, excess, 0.0)
    for row, dual in zip(rows, duals, strict=True):
        costs[row.index] -= dual * row.uses
    _fill(costs, chosen, rows, capacity)
    return chosen


def _fill(costs: Floats, chosen: Ints, rows: list[_Row], capacity: Floats) -> None:
    """Change `chosen` wherever that saves and still fits, the largest saving first. `costs` leave out these rows."""
    savings = _of_chosen(costs, chosen) - costs
    slacks = np.maximum(capacity - [row.total(chosen) for row in rows], 0)
    changes = [row.changes(chosen) for row in rows]
    for row, change, slack in zip(rows, changes, slacks, strict=True):
        savings[row.index] = np.where(change > slack, 0, savings[row.index])
    fitting = np.flatnonzero(savings > 0)
    lots, actions = np.divmod(fitting[np.argsort(-savings.ravel()[fitting])[:_FILLS_TRIED]], costs.shape[1])
    needs = np.zeros((len(lots), len(rows)))
    for number, (row, change) in enumerate(zip(rows, changes, strict=True)):
        first, stop = (np.searchsorted(row.lots, lots, side=side) for side in ("left", "right"))
        needs[first < stop, number] = change[first[first < stop], actions[first < stop]]
    changed = set()
    for lot, action, need in zip(lots.tolist(), actions.tolist(), needs, strict=True):
        if lot not in changed and (need <= slacks).all():
            chosen[lot], slacks = action, slacks - need
            changed.add(lot)


def _balance(costs: Floats, chosen: Ints, row: _Row, excess: float, dual: float) -> float:
    """Change `chosen` to remove a row's excess, or to use its slack. Return the change in its dual that does so.

    The changes that cost the least for each unit of the row go first. The dual does not fall below 0.
    """
    direction = 1 if excess > 0 else -1
    if excess <= 0 and dual <= 0:
        return 0.0
    costs, relief = costs[row.index], -direction * row.changes(chosen)
    extra = costs - _of_chosen(costs, chosen[row.index])
    rates = np.divide(extra, relief, out=np.full(costs.shape, np.inf), where=relief > 0)
    actions = rates.argmin(axis=1)
    rate, amount = _of_chosen(rates, actions)[:, 0], _of_chosen(relief, actions)[:, 0]
    queue = np.flatnonzero(rate < (np.inf if excess > 0 else dual))
    queue = queue[np.argsort(rate[queue])]
    # This many changes fall short of the excess, or fit in the slack. The next one sets the dual.
    count = int(np.searchsorted(np.cumsum(amount[queue]), abs(excess), side="left" if excess > 0 else "right"))
    taken = queue[: count + (excess > 0)]
    chosen[row.lots[taken]] = actions[taken]
    if count == len(queue):
        return -dual if excess <= 0 else max(float(rate[queue].max(initial=0)), 0.0)
    return direction * max(float(rate[queue[count]]), 0.0)
