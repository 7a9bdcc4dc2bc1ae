"""The pieces into which the search cuts the policies, and their costs.

With level z_k at the start t_k of an interval of length s_k, and r the force of interest:

    z_(k+1) = z_k (1 - q + q exp(b s_k))       failures_k = exp(-r t_k) z_k (exp((b - r) s_k) - 1) / (b - r)
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....core.arrays import Floats
from .parameters import Parameters, grown

# A point is its intervals, and then these: how much of the interval in which a fixed warranty ends is covered, and q.
PART, KEPT = -2, -1


@dataclass(frozen=True)
class Piece:
    """A count of intervals, and a box of points."""

    low: Floats
    high: Floats
    inside: int | None
    """The whole intervals that claim a fixed warranty, as a part of the next does. To claim less than it covers
    only costs more. With None the warranty covers H(w) failures, whenever they fall."""
    is_open: bool = False
    """Whether it holds all higher counts too. Its last interval then stands for the rest of the life, with the least
    wear that any number of overhauls can leave, and none of their cost."""

    @property
    def count(self) -> int:
        return len(self.low) - 2

    def halves(self, place: int, at: float) -> list["Piece"]:
        low, high = self.low.copy(), self.high.copy()
        low[place] = high[place] = at
        return [replace(self, high=high), replace(self, low=low)]


class Pieces(Parameters):
    """Makes the pieces, and prices their points."""

    def overhaul_cost(self, kept: Any) -> Any:
        return self.case.overhaul_cost(1 - kept) / self.money_unit

    def annuity(self, time: Any) -> Any:
        return grown(-self.force, time)

    def slopes(self, piece: Piece) -> Floats:
        """Of the log intensity, by interval."""
        return self.slope * np.array([*[1.0] * (piece.count - 1), piece.low[KEPT] if piece.is_open else 1.0])

    def piece(self, count: int, kept: Any, inside: int | None = None, is_open: bool = False) -> Piece:
        low, high = np.array([*[self.intervals] * count, (0, self.length * (inside is not None)), kept]).T
        low[KEPT] = high[KEPT] if count == 1 and not is_open else low[KEPT]
        high[count - 1] = self.longest if is_open else high[count - 1]
        # A last interval that is too short to earn its overhaul would be left out, if the limits let it.
        earning = min(self.case.cheapest_overhaul / self.money_unit, high[count - 1])
        if count > self.fewest and self.shortest - earning >= self.allowed_lives[0]:
            low[count - 1] = max(low[count - 1], earning)
        return Piece(low, high, inside, is_open)

    def tightened(self, piece: Piece) -> Piece | None:
        """By the sums that the intervals must keep. None if they cannot."""
        low, high, inside = piece.low.copy(), piece.high.copy(), piece.inside
        sums = [(list(range(piece.count)), self.shortest, self.longest)]
        sums += [] if inside is None else [([*range(inside), PART], 0.0, self.length)]
        for places, least, most in sums * 2:
            own_low, own_high = low[places], high[places]
            if own_low.sum() > most * (1 + 1e-11) or own_high.sum() < least * (1 - 1e-11):
                return None
            high[places] = np.clip(most - (own_low.sum() - own_low), own_low, own_high)
            low[places] = np.clip(least - (own_high.sum() - own_high), own_low, high[places])
            if inside is not None:
                if low[PART] > high[inside]:
                    return None
                low[inside], high[PART] = max(low[inside], low[PART]), min(high[PART], high[inside])
        return replace(piece, low=low, high=high)

    def course(self, points: Any) -> tuple[Any, Any]:
        """The times and levels at which intervals start, and then those at the end of life. Points are in rows."""
        lengths, kept, first = points[..., :PART], points[..., KEPT:], np.zeros_like(points[..., :1])
        factors = np.concatenate([first + self.first_level, 1 + kept * np.expm1(self.slope * lengths)], axis=-1)
        return np.concatenate([first, lengths], axis=-1).cumsum(axis=-1), factors.cumprod(axis=-1)

    def rate(self, point: Floats) -> float:
        """The true cost rate, whatever the piece. It is infinite if a limit on the life or the intensity is passed."""
        (times, levels), lengths, slope = self.course(point), point[:PART], self.slope - self.force
        factors, life = np.exp(-self.force * times[:-1]), times[-1]
        failures = factors * levels[:-1] @ grown(slope, lengths)
        covered = factors * levels[:-1] @ grown(slope, np.clip(self.length - times[:-1], 0, lengths))
        covered = min(failures, self.covered) if self.case.warranty.negotiate else covered
        capital = self.price + self.overhaul_cost(point[KEPT]) * factors[1:].sum()
        rate = (capital + self.cost * (failures - covered) + self.cost_in_warranty * covered) / self.annuity(life)
        is_allowed = self.allowed_lives[0] * (1 - 2e-10) <= life <= self.allowed_lives[1] * (1 + 2e-10)
        is_allowed &= self.peak is None or (levels[:-1] * np.exp(self.slope * lengths)).max() <= self.peak * (1 + 2e-10)
        return float(rate) if is_allowed and rate < math.inf else math.inf
