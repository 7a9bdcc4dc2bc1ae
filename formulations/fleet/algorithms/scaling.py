"""Units for money and for the coupling rows that put the duals near 1. They are powers of 2, so scaling is exact."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...core.arrays import Floats
from ...network.network import Network


def nearest_power_of_two(sizes: Floats | float | np.floating) -> Floats:
    return np.exp2(np.round(np.log2(sizes)))


def row_units(matrix: sparse.csr_array, coefficients: Sequence[sparse.csr_array]) -> Floats:
    """Return about the mean size of each row's coefficients, given the matrices from features to sums."""
    sums, members = matrix.shape[1], abs(matrix)
    sizes = np.sum([np.bincount(each.indices, np.abs(each.data), sums) for each in coefficients], axis=0)
    counts = np.sum([np.bincount(each.indices, minlength=sums) for each in coefficients], axis=0)
    means = (members @ sizes) / np.maximum(members @ counts, 1)
    return nearest_power_of_two(np.where(means > 0, means, 1.0))


def money_unit(networks: Sequence[Network]) -> float:
    """Return about what one action costs or, where actions are free, what a young machine costs in a period."""
    for amounts in (
        [action.capital for network in networks for action in network.actions if action.capital is not None],
        [network.running_cost[:, :3] for network in networks],
    ):
        sizes = np.abs(np.concatenate([each.ravel()[:1000] for each in amounts]))
        if len(sizes := sizes[(sizes > 0) & np.isfinite(sizes)]):
            return float(nearest_power_of_two(np.median(sizes)))
    return 1.0
