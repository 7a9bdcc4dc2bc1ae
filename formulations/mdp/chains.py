"""The long run of a Markov chain that may be periodic or have several recurrent classes (Puterman, 1994, appendix A).

Each recurrent class gets one reference state. With those made absorbing, I - P has an inverse, and one factorisation
gives the stationary distributions, the probability of ending in each class, and the bias. Vectors have shape (states,).
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..core.arrays import Floats, Ints


def factorise(transitions: sparse.csr_array, discount: float = 1.0) -> Any:
    """Return SciPy's LU factorisation of I - discount * transitions, which has a method `solve`."""
    return splu(sparse.csc_array(sparse.eye_array(transitions.shape[0]) - discount * transitions))


class MarkovChain:
    def __init__(self, transitions: sparse.csr_array) -> None:
        self._transitions = transitions
        count, self._classes = connected_components(transitions, connection="strong")
        sources, targets = transitions.nonzero()
        transient = self._classes[sources[self._classes[sources] != self._classes[targets]]]
        self._recurrent = np.setdiff1d(np.arange(count), transient)
        self._use_references(np.unique(self._classes, return_index=True)[1][self._recurrent])
        # A reference that is seldom visited would make the system nearly singular, so take the most visited.
        order = np.lexsort((-self._stationary, self._classes))
        self._use_references(order[np.searchsorted(self._classes[order], self._recurrent)])

    def _use_references(self, states: Ints) -> None:
        self._references, self._is_other = states, np.ones(self._transitions.shape[0])
        self._is_other[states] = 0
        self._factors = factorise(sparse.csr_array(sparse.diags_array(self._is_other) @ self._transitions))
        # These are the expected visits to each state between two visits to its class's reference.
        visits = self._factors.solve(self._transitions.T @ (1 - self._is_other), "T")
        visits = np.maximum(visits, 0) * np.isin(self._classes, self._recurrent)
        totals = np.bincount(self._classes, visits)[self._classes]
        self._stationary = visits / np.where(totals > 0, totals, 1)

    def long_run(self, start: Floats) -> Floats:
        """Return the share of all periods that is spent in each state, given the distribution at the start."""
        ends_in_class = np.zeros(self._classes.max() + 1)
        ends_in_class[self._recurrent] = self._factors.solve(start, "T")[self._references]
        return self._stationary * ends_in_class[self._classes]

    def gain_and_bias(self, costs: Floats) -> tuple[Floats, Floats]:
        """Return the average cost of a period from each state, and how much all periods together cost beyond that."""
        gain = self._long_run_mean(costs)
        relative = self._factors.solve((costs - gain) * self._is_other)
        return gain, relative - self._long_run_mean(relative)

    def _long_run_mean(self, values: Floats) -> Floats:
        by_class = np.bincount(self._classes, self._stationary * values)
        return self._factors.solve(by_class[self._classes] * (1 - self._is_other))
