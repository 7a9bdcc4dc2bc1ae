"""The backward recursion under chance.

V[N](s) = final_cost(s)
V[j](s) = min over choices c of  cost(j, s, c) + discount * sum over s' of P(s' | s, c) * V[j+1](s')
"""

import numpy as np

from ..core.arrays import Floats
from ..network.optimal_plans import TIE
from .process import Process, Shares


def backward(process: Process) -> tuple[float, Shares]:
    """The least expected cost from the start, and the first best choice in every period and state."""
    values, policy = process.final_cost, []
    for period in reversed(range(process.network.periods)):
        outlooks = process.costs(period) + process.discount * process.expected(values)
        values = outlooks.min(axis=0)
        policy.append(first_of(outlooks <= values + TIE * np.abs(values)))
    possible = process.start > 0
    return float(process.start[possible] @ values[possible]), policy[::-1]


def first_of(is_best: np.ndarray) -> Floats:
    """All of each state's share goes to its first such choice."""
    return (np.arange(len(is_best))[:, np.newaxis] == is_best.argmax(axis=0)) * 1.0
