"""A few moments of a life, with weights, that stand for all its failure times under a power law.

They are the Gauss rule of the failures' own distribution, so a handful give the mean discount factor to nine digits.
"""

import numpy as np
from scipy.special import roots_jacobi

from ....core.arrays import Floats, Ints
from ..binomial import binomial_shares, mean_growth
from .growth import discounted_growth

_POINTS, _MOST_MOMENTS = 40, 32


def typical_moments(shape: float, counts: Ints, kept: float, size: int) -> tuple[Floats, Floats]:
    """By moment and count of intervals: its share of their length, and its weight."""
    done = np.arange(counts.max())
    shares = binomial_shares(done, kept).T
    # The part of the mixture that is as new is not smooth at the start of an interval, and has points of its own.
    (new, new_weights), (old, old_weights) = roots_jacobi(_POINTS, 0, shape - 1), roots_jacobi(_POINTS, 0, 0)
    new, old = (new + 1) / 2, (old + 1) / 2
    densities = shares[:, 1:] @ (shape * (done[1:, np.newaxis] + old) ** (shape - 1))
    masses = np.hstack([shares[:, :1] * new_weights / np.sum(new_weights), densities * old_weights / 2])
    times = done[:, np.newaxis] + np.concatenate([new, old])
    rules = np.array([_gauss_rule(times[:count].ravel() / count, masses[:count].ravel(), size) for count in counts])
    return rules[:, 0].T, rules[:, 1].T


def moments_needed(shape: float, counts: Ints, kepts: list[float], decay: float) -> int:
    """For lives of up to that force * length."""
    counts = np.unique(counts[np.linspace(0, len(counts) - 1, 4).astype(int)])

    def error(size: int, kept: float) -> float:
        times, weights = typical_moments(shape, counts, kept, size)
        exact = discounted_growth(shape, counts, decay / counts, kept)
        exact /= counts * mean_growth(shape, counts - 1, np.array([kept]))
        return float(np.abs((weights * np.exp(-decay * times)).sum(axis=0) / exact - 1).max())

    sizes = range(1, _MOST_MOMENTS)
    return next((size for size in sizes if max(error(size, kept) for kept in kepts) < 1e-9), _MOST_MOMENTS)


def _gauss_rule(times: Floats, masses: Floats, size: int) -> tuple[Floats, Floats]:
    """By Lanczos' recurrence, and the eigenvectors of its matrix (Golub and Welsch)."""
    vectors = np.zeros((size, len(times)))
    vector = np.sqrt(masses / masses.sum())
    for row in range(size):
        vectors[row] = vector / np.linalg.norm(vector)
        vector = times * vectors[row]
        for _ in range(2):
            vector -= (vectors[: row + 1] @ vector) @ vectors[: row + 1]
    points, directions = np.linalg.eigh((vectors * times) @ vectors.T)
    return points, np.maximum(directions[0] ** 2, 1e-300)
