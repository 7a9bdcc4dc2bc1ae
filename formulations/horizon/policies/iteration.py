"""Policy iteration (Howard): price the policy in hand, let each state take a better choice, and repeat until none can.

    discounted    V(s) = min over c of  cost(s, c) + discount * sum P(s' | s, c) V(s')
    average       g(s) = min over c of  sum P(s' | s, c) g(s'),    and among the choices that attain it
                  g(s) + h(s) = min of  cost(s, c) + sum P(s' | s, c) h(s')

The average cost g may differ by state, since a policy can run in several separate cycles. The bias h settles the
choices on the way into a cycle, such as when to sell the machine in place, to which the average is blind.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from .chains import Chain, solver_of
from .dp import first_of
from .process import Process

# A gain below this share of the values is rounding.
NOISE = 1e-12


@dataclass(frozen=True)
class Stationary:
    """By state. Where a state has no policy, its figures are 0 and mean nothing."""

    shares: Floats
    """By choice and state."""
    values: Floats
    """V, or the bias."""
    gain: Floats
    """0 under discounting."""
    rounds: int

    def cost_from(self, process: Process) -> float:
        return float(process.start @ (self.values if process.discount < 1 else self.gain))


def iterate(process: Process) -> Stationary:
    is_safe, states = process.safe[0], np.arange(process.network.size)
    costs = np.where(is_safe, process.costs(0), np.inf)
    chosen, tried = costs.argmin(axis=0), set()
    while True:
        gain, values = _priced(process, chosen, costs)
        gains = np.where(is_safe, process.expected(gain), np.inf)
        keeps_gain = gains <= gains.min(axis=0) + NOISE * np.abs(gain).max()
        outlooks = np.where(keeps_gain, costs + process.discount * process.expected(values), np.inf)
        noise = NOISE * (np.abs(values) + np.abs(gain) + np.abs(costs[chosen, states]))
        is_best = keeps_gain & (outlooks <= outlooks.min(axis=0) + noise)
        # The average comes first: while any state can lower it, no other changes.
        changes = ~keeps_gain[chosen, states] if not keeps_gain[chosen, states].all() else ~is_best[chosen, states]
        if not changes.any() or chosen.tobytes() in tried:
            return Stationary(first_of(is_best), values, gain, len(tried) + 1)
        tried.add(chosen.tobytes())
        chosen = np.where(changes, outlooks.argmin(axis=0), chosen)


def _priced(process: Process, chosen: Ints, costs: Floats) -> tuple[Floats, Floats]:
    live, (gain, values) = np.flatnonzero(process.is_live), np.zeros((2, len(chosen)))
    chances, paid = process.moves[chosen[live] * len(chosen) + live][:, live], costs[chosen[live], live]
    if process.discount < 1:
        values[live] = solver_of(chances, process.discount).solve(paid)
    else:
        gain[live], values[live] = Chain(chances).gain_and_bias(paid)
    return gain, values
