"""A local minimum within a piece, with the shadow prices of its constraints.

What is minimised is the surplus, a life's present cost less its worth at a given rate. A policy beats that rate
exactly if its surplus is negative (Dinkelbach). Nothing here need be exact: any prices give a true floor.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls

from ....core.arrays import Floats
from .parameters import grown
from .pieces import KEPT, PART, Piece, Pieces

_STEP = 1e-30


@dataclass(frozen=True)
class Prices:
    """Multipliers for the constraints that tie intervals together, in the forms that leave each its own terms."""

    shortest: float
    """Of annuity(shortest life) - annuity(life)."""
    longest: float
    """Of annuity(life) - annuity(longest life)."""
    warranty: float
    """Of annuity(t_inside + part) - annuity(w)."""
    uncovered: float
    """Of failures - H(w)."""
    peaks: Floats
    """Of exp(-r t_(k+1)) * (intensity at t_(k+1) - its limit)."""


@dataclass(frozen=True)
class Descent:
    point: Floats
    surplus: float
    breach: float
    prices: Prices


def descend(scaled: Pieces, piece: Piece, rate: float, start: Floats, penalty: float, precision: float) -> Descent:
    """Constraints may be passed at a penalty, so that a piece with no feasible point has prices too."""
    low, high = np.append(piece.low, [0, 0]), np.append(piece.high, [np.inf, np.inf])
    if piece.inside is not None or not scaled.saved * scaled.covered:
        high[-2] = 0
    whole = np.clip(np.append(start, [0, 0]), low, high)
    if piece.inside is not None:
        # That interval's variable is what is left after its part, so that no step can claim more than all of it.
        low[piece.inside], whole[piece.inside] = 0, max(whole[piece.inside] - whole[:-2][PART], 0)
    free, remembered = np.flatnonzero(low < high), {}

    def at(values: Floats) -> tuple[Floats, Floats]:
        """The surplus and the rows, and their slopes by complex steps."""
        if (key := values.tobytes()) not in remembered:
            points = np.tile(whole + 0j, (len(free), 1))
            points[:, free] = np.clip(values, low[free], high[free]) + 1j * _STEP * np.eye(len(free))
            terms = np.nan_to_num(_terms(scaled, piece, rate, points, penalty), nan=1e30, posinf=1e30, neginf=-1e30)
            remembered.clear()
            remembered[key] = terms[0].real.copy(), terms.imag.T / _STEP
        return remembered[key]

    whole[-2] = min(high[-2], max(at(whole[free])[0][1], 0) * max(scaled.covered, 1))
    remembered.clear()
    whole[-1] = max(at(whole[free])[0][1:].max(), 0)
    remembered.clear()
    rows: Any = {"type": "ineq", "fun": lambda x: -at(x)[0][1:], "jac": lambda x: -at(x)[1][1:]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = minimize(
            lambda x: (at(x)[0][0], at(x)[1][0].copy()),
            whole[free],
            jac=True,
            method="SLSQP",
            bounds=list(zip(low[free], high[free], strict=True)),
            constraints=[rows],
            options={"ftol": precision, "maxiter": 40 + 5 * piece.count},
        ).x
    found = np.clip(np.where(np.isfinite(found), found, whole[free]), low[free], high[free])
    values, slopes = at(found)
    whole[free] = found
    # The prices make the slopes of the surplus and of the constraints that bind cancel, as nearly as any do.
    near = max(1e-7, 100 * precision)
    is_active, sides = values[1:] > -near, np.eye(len(free))
    normals = [slopes[1:][is_active], -sides[found - low[free] < near], sides[high[free] - found < near]]
    multipliers, normals = np.zeros(len(is_active)), np.vstack(normals).T
    if is_active.any():
        multipliers[is_active] = nnls(normals, -slopes[0], maxiter=30 * len(normals.T))[0][: is_active.sum()]
    point = np.clip(_with_whole_intervals(piece, whole[:-2]), piece.low, piece.high)
    breach = whole[-1] + max(values[1:].max(), 0)
    return Descent(point, float(values[0]), float(breach), _prices(scaled, piece, point, multipliers))


def _with_whole_intervals(piece: Piece, points: Any) -> Any:
    points = points.copy()
    if piece.inside is not None:
        points[..., piece.inside] += points[..., PART]
    return points


def _terms(scaled: Pieces, piece: Piece, rate: float, points: Any, penalty: float) -> Any:
    """For each row of points: the surplus, and then what must not pass 0. The last two columns are slack variables."""
    points, uncovered, breach = _with_whole_intervals(piece, points[:, :-2]), points[:, -2], points[:, -1]
    (times, levels), lengths, inside = scaled.course(points), points[:, :PART], piece.inside
    factors, slope = np.exp(-scaled.force * times[:, :-1]), scaled.slope - scaled.force
    present = factors * levels[:, :-1]
    failures, slopes = present * grown(slope, lengths), scaled.slopes(piece)
    failures[:, -1] = present[:, -1] * grown(slopes[-1] - scaled.force, lengths[:, -1])
    capital = scaled.price + scaled.overhaul_cost(points[:, KEPT]) * factors[:, 1:].sum(axis=1)
    bill, excess = scaled.cost * failures.sum(axis=1), -np.ones_like(breach)
    if inside is not None:
        bill -= scaled.saved * failures[:, :inside].sum(axis=1)
    elif scaled.saved * scaled.covered:
        bill += scaled.saved * (uncovered - failures.sum(axis=1))
        excess = (failures.sum(axis=1) - scaled.covered - uncovered) / max(scaled.covered, 1)
    rows = [scaled.shortest - times[:, -1], times[:, -1] - scaled.longest]
    if inside is not None:
        bill -= scaled.saved * present[:, inside] * grown(slope, points[:, PART])
        rows += [times[:, inside] + points[:, PART] - scaled.length]
        rows += [piece.low[inside] - lengths[:, inside], lengths[:, inside] - piece.high[inside]]
    if scaled.peak is not None:
        rows += list((np.log(levels[:, :-1] / scaled.peak) + slopes * lengths).T)
    surplus = capital + bill - rate * scaled.annuity(times[:, -1]) + penalty * breach
    return np.column_stack([surplus, excess, *(row - breach for row in rows)])


def _prices(scaled: Pieces, piece: Piece, point: Floats, multipliers: Floats) -> Prices:
    """From the multipliers of the rows of `_terms`, which are in plain time and in the intensity's log."""
    growth = np.exp(np.minimum(scaled.force * np.append(scaled.course(point)[0][1:], scaled.length), 600))
    uncovered, shortest, longest, *rest = multipliers.tolist()
    return Prices(
        shortest * growth[-2],
        longest * growth[-2],
        0.0 if piece.inside is None else rest[0] * growth[-1],
        min(uncovered / max(scaled.covered, 1), scaled.saved),
        np.zeros(piece.count) if scaled.peak is None else multipliers[-piece.count :] * growth[:-1] / scaled.peak,
    )
