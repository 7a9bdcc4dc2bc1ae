"""The binomial mixture of ages that overhauls leave, and its means for a power law."""

from typing import Any

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ...core.arrays import Floats, Ints
from ..enclosures import lift


def binomial_shares(trials: Any, chance: Any) -> Floats:
    """By the number of successes, on the first axis."""
    trials, chance = np.broadcast_arrays(trials, chance)
    counts = np.arange(trials.max() + 1.0).reshape(-1, *[1] * trials.ndim)
    misses = np.maximum(trials - counts, 0)
    logs = log_choose(trials, counts) + xlogy(counts, chance) + xlog1py(misses, -chance)
    return np.where(counts <= trials, np.exp(logs), 0.0)


def mean_growth(exponent: float, trials: Ints, kept: Any) -> Any:
    """E[(I + 1)^(exponent - 1)]. It is monotone in `kept`, and convex or concave, as (i + 1)^(exponent - 1) is."""
    trials = np.maximum(trials, 0)
    growth = np.arange(1.0, trials.max() + 3) ** (exponent - 1)

    def mean(values: Floats, trials: Ints, chance: Any) -> Floats:
        if np.ptp(chance) == 0:
            distinct, places = np.unique(trials, return_inverse=True)
            return (values[: distinct[-1] + 1] @ binomial_shares(distinct, np.ravel(chance)[0]))[places]
        return values[: trials.max() + 1] @ binomial_shares(trials, np.minimum(chance, 1))

    return lift(
        kept, lambda q: mean(growth, trials, q), lambda q: trials * mean(np.diff(growth), np.maximum(trials - 1, 0), q)
    )


def log_choose(trials: Any, counts: Any) -> Floats:
    return gammaln(trials + 1) - gammaln(counts + 1) - gammaln(np.maximum(trials - counts, 0) + 1)
