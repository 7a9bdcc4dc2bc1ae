"""What a Markov chain does in the long run, whether it is periodic or falls into one of several closed classes.

One state of each class is set apart. With those as the only exits, I - P over the other states has an inverse, and
one factorisation gives the stationary shares, the chances of ending in each class, and the bias.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..core.arrays import Floats, Ints


def solver_of(chances: Any, discount: float = 1.0) -> Any:
    """For systems in I - discount * chances."""
    return splu(sparse.csc_array(sparse.eye_array(chances.shape[0]) - discount * chances))


class Chain:
    def __init__(self, chances: Any) -> None:
        self._chances = chances = sparse.csr_array(chances)
        count, self._classes = connected_components(chances, connection="strong")
        sources, targets = chances.nonzero()
        leaky = self._classes[sources[self._classes[sources] != self._classes[targets]]]
        self._closed = np.setdiff1d(np.arange(count), leaky)
        self._set_apart(np.unique(self._classes, return_index=True)[1][self._closed])
        # A state that is seldom visited would make the system nearly singular.
        order = np.lexsort((-self._shares, self._classes))
        self._set_apart(order[np.searchsorted(self._classes[order], self._closed)])

    def _set_apart(self, states: Ints) -> None:
        self._apart, self._is_other = states, np.ones(self._chances.shape[0])
        self._is_other[states] = 0
        self._solver = solver_of(sparse.diags_array(self._is_other) @ self._chances)
        # The visits to each state between two to the one set apart.
        visits = self._solver.solve(self._chances.T @ (1 - self._is_other), "T")
        visits = np.maximum(visits, 0) * np.isin(self._classes, self._closed)
        totals = np.bincount(self._classes, visits)[self._classes]
        self._shares = visits / np.where(totals > 0, totals, 1)

    def long_run(self, start: Floats) -> Floats:
        """The share of all periods that is spent in each state."""
        endings = np.zeros(self._classes.max() + 1)
        endings[self._closed] = self._solver.solve(start, "T")[self._apart]
        return self._shares * endings[self._classes]

    def mean(self, values: Floats) -> Floats:
        """In the long run, from each state."""
        by_class = np.bincount(self._classes, self._shares * values)
        return self._solver.solve(by_class[self._classes] * (1 - self._is_other))

    def gain_and_bias(self, costs: Floats) -> tuple[Floats, Floats]:
        """From each state: the average cost of a period, and how much all periods together cost beyond that."""
        gain = self.mean(costs)
        relative = self._solver.solve((costs - gain) * self._is_other)
        return gain, relative - self.mean(relative)
