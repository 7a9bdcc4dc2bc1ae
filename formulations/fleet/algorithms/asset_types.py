"""Groups the assets that no cost or constraint tells apart into types, whose subproblem is solved once."""

import numpy as np

from ...core.arrays import Ints
from ..coupling import CouplingRows
from ..problem import FleetCase


def group_identical_assets(case: FleetCase, rows: CouplingRows) -> tuple[Ints, Ints]:
    """Return the first asset of each group, in the register's order, and each asset's group, of shape (assets,).

    Assets are identical if they share a batch, inputs, commitments and weights, and no user constraint names them.
    """
    labels = np.empty(len(case.assets), dtype=int)
    for number, batch in enumerate(case.batches):
        columns = list(batch.machines.columns())
        columns += [limit.weights[batch.rows] for limit in rows.limits if len(limit.weights) > 1]
        if rows.user_constraints is not None:
            columns.append(np.where(np.isin(batch.rows, rows.user_constraints.asset), batch.rows, -1))
        groups = np.zeros(len(batch.rows), dtype=int)
        for column in columns:
            if groups.max() + 1 < len(groups):
                values = np.unique(column, return_inverse=True)[1]
                groups = np.unique(groups * len(groups) + values, return_inverse=True)[1]
        labels[batch.rows] = groups + number * len(case.assets)
    _, firsts, groups = np.unique(labels, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[groups]
