"""The mean of the cumulative intensity H over a span of ages, which a pro-rata warranty needs.

By parts, if the cover falls from q0 to q1 while the age runs from a to b, the failures that it pays for are

    q0 * (mean - H(a)) + q1 * (H(b) - mean)

No form here subtracts two integrals from age 0 over a short span, so a short span loses no digits.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...core.arrays import Floats
from ...core.failures import FailureLaw, LogLinearLaw, ShapedLaw, TableLaw

# Maps the spans' first and last ages to the means of H over them.
Mean = Callable[[Floats, Floats], Floats]

# Lobatto's five points include a panel's ends, so a kink near one does not go unseen.
_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_PRECISION, _MOST_HALVINGS, _MOST_PANELS = 1e-13, 45, 200_000


def mean_of(law: FailureLaw, oldest: float) -> Mean:
    """Return the mean of H for ages up to `oldest`. It is exact for every law but a function."""
    if isinstance(law, ShapedLaw):
        return partial(_mean_of_power, law)
    if isinstance(law, LogLinearLaw):
        return partial(_mean_of_exponential, law)
    if isinstance(law, TableLaw):
        return _Panels(law, np.arange(len(law.per_period) + 1.0))
    return mean_by_quadrature(law, oldest)


def mean_by_quadrature(law: FailureLaw, oldest: float) -> Mean:
    """Return the mean of H by adaptive Gauss-Lobatto quadrature, which halves panels until they converge."""
    edges = np.append(0.0, np.geomspace(1e-15 * oldest, oldest, 200))
    low, high = edges[:-1], edges[1:]
    for _ in range(_MOST_HALVINGS):
        middle = (low + high) / 2
        halves = (_mean_on_panel(law, low, middle) + _mean_on_panel(law, middle, high)) / 2
        is_rough = (np.abs(halves - _mean_on_panel(law, low, high)) > _PRECISION * halves) & (low > 0)
        if not is_rough.any() or len(edges) > _MOST_PANELS:
            break
        low, middle, high = low[is_rough], middle[is_rough], high[is_rough]
        edges, low, high = np.append(edges, middle), np.append(low, middle), np.append(middle, high)
    return _Panels(law, np.unique(edges))


class _Panels:
    """The mean of H over any span, for a law that is smooth between the given edges."""

    def __init__(self, law: FailureLaw, edges: Floats) -> None:
        self._law, self._edges = law, edges
        self._areas = np.append(0.0, np.cumsum(self._area(edges[:-1], edges[1:])))

    def __call__(self, first: Floats, last: Floats) -> Floats:
        edges = self._edges
        above, below = np.searchsorted(edges[:-1], first), np.searchsorted(edges[1:], last, side="right")
        is_split = (above <= below) & (first <= edges[above]) & (first < last)
        head_end, tail_start = np.where(is_split, edges[above], last), np.where(is_split, edges[below], last)
        area = self._area(first, head_end) + (self._areas[below] - self._areas[above]) + self._area(tail_start, last)
        return np.where(is_split, area / np.where(is_split, last - first, 1), _mean_on_panel(self._law, first, last))

    def _area(self, low: Floats, high: Floats) -> Floats:
        return (high - low) * _mean_on_panel(self._law, low, high)


def _mean_on_panel(law: FailureLaw, low: Floats, high: Floats) -> Floats:
    low, high = np.asarray(low)[..., None], np.asarray(high)[..., None]
    return law.cumulative(np.minimum(low + (high - low) * _NODES, high)) @ _WEIGHTS


def _mean_of_power(law: ShapedLaw, first: Floats, last: Floats) -> Floats:
    power = law.exponent + 1
    with np.errstate(divide="ignore", invalid="ignore"):
        part = np.divide(last - first, last)
        return law.cumulative(last) * np.where(part > 0, -np.expm1(power * np.log1p(-part)) / (power * part), 1.0)


def _mean_of_exponential(law: LogLinearLaw, first: Floats, last: Floats) -> Floats:
    """Interpolate from H(first) to H(last) by the share 1/z - 1/(e^z - 1), where the intensity grows by e^z."""
    z = law.slope * np.asarray(last - first)
    with np.errstate(all="ignore"):
        share = np.where(np.abs(z) < 0.03, 1 / 2 - z / 12 + z**3 / 720 - z**5 / 30240, 1 / z - 1 / np.expm1(z))
    return (1 - share) * law.cumulative(first) + share * law.cumulative(last)
