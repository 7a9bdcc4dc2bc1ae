"""A proved floor under the surplus of every policy in a piece, by dynamic programming over the level z.

With the constraints priced, all that ties an interval to those before it is the level at its start. Any fixed rest of
a life costs a linear function of z, so the least cost V_k(z) is concave, and lies above its chords between any points.
Against one chord the best length of an interval has a closed form. So each step back gives a true floor under V_k,
which falls short by the square of the points' spacing.

Two decisions reach across intervals. The cost is concave in the failures of the part of an interval that claims a
fixed warranty, so it is least where that part is at an end of its range, or is the whole interval. It is all but linear
in q, so it is least at an end of that range too, less an allowance for its bend. These are the piece's corners.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Floats
from .descent import Prices
from .parameters import grown
from .pieces import KEPT, PART, Piece, Pieces


@dataclass(frozen=True)
class Floor:
    bound: float
    points: Floats
    """The best that was seen at each corner. Finer grids can raise the bound to the least of their costs at most."""
    costs: Floats


class Relaxation:
    """A piece under prices. Arrays run over the corners first; the last corner is the given point's own."""

    def __init__(self, scaled: Pieces, piece: Piece, rate: float, prices: Prices, point: Floats) -> None:
        self.scaled, self.piece, self.peaks = scaled, piece, prices.peaks
        # With perfect overhauls an open piece ends with no wear, and the closed form still divides by the slope.
        self.slopes = np.maximum(scaled.slopes(piece), 1e-200)
        count, inside, low, high = piece.count, piece.inside, piece.low, piece.high
        parts = sorted({low[PART], high[PART]})
        parts += [math.nan] * (inside is not None and bool(low[inside] < high[PART]))
        corners = list(itertools.product(parts, sorted({low[KEPT], high[KEPT]})))
        self.corners = len(corners)
        self.part, self.kept = np.array(corners + [point[PART:]] * (len(corners) > 1)).T
        self.is_whole, self.part = np.isnan(self.part), np.nan_to_num(self.part)
        is_corner = np.arange(len(self.kept)) < self.corners

        # By corner and interval: its range, the price of a failure in it, and the worth of a unit of its time.
        self.low, self.high = (np.tile(each[:PART], (len(self.kept), 1)) for each in (low, high))
        is_pooled = inside is None and scaled.saved * scaled.covered > 0
        self.repair = np.full_like(self.low, scaled.cost_in_warranty + prices.uncovered if is_pooled else scaled.cost)
        self.worth = np.full_like(self.low, rate + prices.shortest - prices.longest)
        if inside is not None:
            is_claimed = np.arange(count) < inside + self.is_whole[:, np.newaxis]
            self.repair[is_claimed] = scaled.cost_in_warranty
            self.worth[is_claimed] -= prices.warranty
            self.low[:, inside] = np.maximum(self.part, low[inside])
            self.high[self.is_whole, inside] = high[PART]
        self.credit = scaled.saved * grown(scaled.slope - scaled.force, self.part)
        self.fee = prices.warranty * scaled.annuity(self.part)
        limits = scaled.annuity(np.array([scaled.shortest, scaled.longest, scaled.length]))
        self.constant = scaled.price - prices.uncovered * scaled.covered
        self.constant += float(limits @ [prices.shortest, -prices.longest, -prices.warranty])

        # Hoeffding's lemma bounds how far a level, or an overhaul's cost, can lie below its chord in q.
        spread = math.log(high[KEPT] / low[KEPT]) if low[KEPT] < high[KEPT] else 0.0
        self.ranges = self._log_levels(spread)
        degrees = np.minimum(np.arange(count), self.ranges[1] - math.log(scaled.first_level))
        self.shrink = np.exp(-np.outer(is_corner, (degrees * spread) ** 2) / 8)
        bend = (math.log(scaled.case.overhaul_curve[1]) * (high[KEPT] - low[KEPT])) ** 2 / 8
        self.overhaul = scaled.overhaul_cost(self.kept) * np.exp(-bend * is_corner)
        self.kept_width = max(float(degrees.max()) * spread, math.sqrt(8 * bend))
        """By about how much the range of q moves the log of a cost."""

    def _log_levels(self, spread: float) -> Floats:
        """The least and the greatest at the start of each interval, for any policy worth having and any corner."""
        scaled, first = self.scaled, math.log(self.scaled.first_level)
        low, high = (np.log(scaled.course(each)[1][:-1]) for each in (self.piece.low, self.piece.high))
        top = math.log(min(scaled.top_level, scaled.peak or math.inf)) + spread * np.arange(self.piece.count)
        high = np.fmin(high, np.minimum(top, min(first + scaled.slope * scaled.longest, 600)))
        if (inside := self.piece.inside) is not None:
            claimed = scaled.length - self.piece.low[PART]
            high[: inside + 1] = np.minimum(
                high[: inside + 1], first + np.log1p(self.piece.high[KEPT] * np.expm1(scaled.slope * claimed))
            )
        return np.array([np.fmin(low, high), high])

    def floor(self, around: Floats, size: int, finest: float, enough: float) -> Floor:
        """On grids of that size, which are finest at the levels of the given points. `enough` skips the way forward."""
        scaled, count, corners = self.scaled, self.piece.count, len(self.kept)
        points = np.array(np.broadcast_to(around, (corners, count + 2)))
        points[:, PART], points[:, KEPT] = self.part, self.kept
        centres = np.clip(np.nan_to_num(np.log(scaled.course(points)[1][:, :-1])), *self.ranges)[..., np.newaxis]
        low, high = self.ranges[0][:, np.newaxis] - 1e-4, self.ranges[1][:, np.newaxis] + 1e-4
        first, last = np.arcsinh((low - centres) / finest), np.arcsinh((high - centres) / finest)
        grids = np.exp(centres + finest * np.sinh(first + (last - first) * np.linspace(0, 1, size)))

        chords = [(np.zeros((corners, 1)), np.zeros((corners, 1)))]
        for stage in range(count - 1, 0, -1):
            levels = grids[:, stage]
            values = self._best(stage, levels, *chords[-1])[0].min(axis=-1)
            # A concave function's slopes only fall. Keeping to that stops rounding from tilting a short chord down.
            slopes = np.maximum.accumulate((np.diff(values) / np.diff(levels))[:, ::-1], axis=1)[:, ::-1]
            chords.append((slopes, values[:, :-1] - slopes * levels[:, :-1]))
        levels = np.full((corners, 1), scaled.first_level)
        floors = self.constant + self._best(0, levels, *chords[-1])[0].min(axis=(1, 2))
        bound = float(np.nan_to_num(floors[: self.corners], nan=-np.inf).min())
        if bound >= enough:
            return Floor(bound, points, floors)

        costs, factor, every = np.full(corners, self.constant), np.ones(corners), np.arange(corners)
        for stage in range(count):
            values, lengths = self._best(stage, levels, *chords.pop())
            length = points[:, stage] = lengths[every, 0, np.nan_to_num(values[:, 0], nan=np.inf).argmin(axis=-1)]
            costs += factor * self._best(stage, levels, 0 * levels, 0 * levels, length[:, None, None])[0][:, 0, 0]
            levels = levels * (1 + self.kept * np.expm1(scaled.slope * length))[:, np.newaxis]
            factor = factor * np.exp(-scaled.force * length)
        points[self.is_whole, PART] = points[self.is_whole, self.piece.inside or 0]
        return Floor(bound, points, np.nan_to_num(costs, nan=np.inf))

    def _best(self, stage: int, levels: Floats, slopes: Floats, bases: Floats, length: Any = None) -> tuple[Any, Any]:
        """By corner, level and chord of what follows: the least cost from this interval on, and its length."""
        scaled, piece, force, growth = self.scaled, self.piece, self.scaled.force, self.slopes[stage]
        z, slopes, bases = levels[:, :, np.newaxis], slopes[:, np.newaxis], bases[:, np.newaxis]
        by_stage = (self.shrink, self.repair, self.worth, self.low, self.high)
        shrink, repair, worth, low, high = (each[:, stage, None, None] for each in by_stage)
        kept, repair, peak = self.kept[:, None, None], shrink * repair, self.peaks[stage]
        overhaul = self.overhaul[:, None, None] * (stage < piece.count - 1)
        # After a length s there is wearing * z * exp(b s) + lasting to pay.
        wearing = slopes * kept + peak * shrink
        lasting = bases + overhaul - peak * (scaled.peak or 0) + slopes * (1 - kept) * z
        credit = shrink * self.credit[:, None, None] * z - self.fee[:, None, None] if stage == piece.inside else 0.0

        def cost(s: Any) -> Any:
            span, failures = grown(-force, s), grown(growth - force, s)
            late = wearing * (1 + (growth - force) * failures)
            return z * (repair * failures + late) + lasting * (1 - force * span) - worth * span - credit

        if length is not None:
            return cost(length), length
        # The slope in s has the sign of steepness * z * exp(b s) - pull, which changes once at most.
        steepness, pull = repair + wearing * (growth - force), worth + force * lasting
        ratio = np.where(steepness > 0, np.maximum(pull, 0) / (steepness * z), 0)
        length = np.clip(np.log(ratio) / growth, low, high)
        values = cost(length)
        if (steepness <= 0).any():
            at_longest = cost(high)
            return np.minimum(values, at_longest), np.where(at_longest < values, high, length)
        return values, length
