"""A lower bound on the surplus within a node, by Lagrangian relaxation and dynamic programming over the level z.

A local search supplies the multipliers. They need not be exact, since any give a valid bound. With the constraints
relaxed, an interval depends on earlier ones only through its starting level. Any fixed rest of a life costs a linear
function of z, so the cost-to-go V_k(z) is concave and lies above its chords. Against one chord, the best length of an
interval has a closed form. Each backward step thus bounds V_k, with an error quadratic in the grid's spacing.

Two decisions span intervals. The cost is concave in the failures of the part of an interval that claims a fixed
warranty, so it is least where that part is at an end of its range or is the whole interval. It is nearly linear in q,
so it is least at an end of that range too, less an allowance for curvature. These combinations are the node's corners.
"""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls

from ....core.arrays import Floats
from .nodes import KEPT, PART, Node, ScaledCase
from .parameters import exp_integral

_STEP = 1e-30


@dataclass(frozen=True)
class Multipliers:
    """Lagrange multipliers of the constraints that link intervals, written so that they separate by interval."""

    min_life: float
    """The multiplier of annuity(min_life) - annuity(life) <= 0."""
    max_life: float
    """The multiplier of annuity(life) - annuity(max_life) <= 0."""
    warranty: float
    """The multiplier of annuity(t_inside + part) - annuity(w) <= 0."""
    uncovered: float
    """The multiplier of failures - H(w) <= uncovered."""
    peaks: Floats
    """The multipliers of exp(-rho t_(k+1)) * (intensity at t_(k+1) - its limit) <= 0, shape (intervals,)."""


@dataclass(frozen=True)
class LocalOptimum:
    """A local minimum of the surplus within a node, with its largest constraint violation and its multipliers."""

    point: Floats
    surplus: float
    violation: float
    duals: Multipliers


def local_search(
    scaled: ScaledCase, node: Node, rate: float, start: Floats, penalty: float, precision: float
) -> LocalOptimum:
    """Minimise the surplus locally by SLSQP. Violations are penalised, so that infeasible nodes get duals too."""
    low, high = np.append(node.low, [0, 0]), np.append(node.high, [np.inf, np.inf])
    if node.inside is not None or not scaled.saved * scaled.covered:
        high[-2] = 0
    whole = np.clip(np.append(start, [0, 0]), low, high)
    if node.inside is not None:
        # That interval's variable is what is left after its part, so that no step can claim more than all of it.
        low[node.inside], whole[node.inside] = 0, max(whole[node.inside] - whole[:-2][PART], 0)
    free, remembered = np.flatnonzero(low < high), {}

    def at(values: Floats) -> tuple[Floats, Floats]:
        """Return the surplus and the constraints, and their gradients by complex-step differentiation."""
        if (key := values.tobytes()) not in remembered:
            points = np.tile(whole + 0j, (len(free), 1))
            points[:, free] = np.clip(values, low[free], high[free]) + 1j * _STEP * np.eye(len(free))
            terms = np.nan_to_num(
                _surplus_and_constraints(scaled, node, rate, points, penalty), nan=1e30, posinf=1e30, neginf=-1e30
            )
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
            options={"ftol": precision, "maxiter": 40 + 5 * node.count},
        ).x
    found = np.clip(np.where(np.isfinite(found), found, whole[free]), low[free], high[free])
    values, slopes = at(found)
    whole[free] = found
    # The multipliers solve the Karush-Kuhn-Tucker stationarity condition by nonnegative least squares.
    near = max(1e-7, 100 * precision)
    is_active, sides = values[1:] > -near, np.eye(len(free))
    normals = [slopes[1:][is_active], -sides[found - low[free] < near], sides[high[free] - found < near]]
    multipliers, normals = np.zeros(len(is_active)), np.vstack(normals).T
    if is_active.any():
        multipliers[is_active] = nnls(normals, -slopes[0], maxiter=30 * len(normals.T))[0][: is_active.sum()]
    point = np.clip(_with_whole_intervals(node, whole[:-2]), node.low, node.high)
    violation = whole[-1] + max(values[1:].max(), 0)
    return LocalOptimum(
        point, float(values[0]), float(violation), _separable_multipliers(scaled, node, point, multipliers)
    )


def _with_whole_intervals(node: Node, points: Floats) -> Floats:
    points = points.copy()
    if node.inside is not None:
        points[..., node.inside] += points[..., PART]
    return points


def _surplus_and_constraints(scaled: ScaledCase, node: Node, rate: float, points: Any, penalty: float) -> Any:
    """Return for each row of points the surplus, and then each g of g <= 0. A point ends in two slack variables."""
    points, uncovered, violation = _with_whole_intervals(node, points[:, :-2]), points[:, -2], points[:, -1]
    (times, levels), lengths, inside = scaled.course(points), points[:, :PART], node.inside
    factors, slope = np.exp(-scaled.rho * times[:, :-1]), scaled.slope - scaled.rho
    present = factors * levels[:, :-1]
    failures, slopes = present * exp_integral(slope, lengths), scaled.slopes(node)
    failures[:, -1] = present[:, -1] * exp_integral(slopes[-1] - scaled.rho, lengths[:, -1])
    capital = scaled.price + scaled.overhaul_cost(points[:, KEPT]) * factors[:, 1:].sum(axis=1)
    bill, excess = scaled.cost * failures.sum(axis=1), -np.ones_like(violation)
    if inside is not None:
        bill -= scaled.saved * failures[:, :inside].sum(axis=1)
    elif scaled.saved * scaled.covered:
        bill += scaled.saved * (uncovered - failures.sum(axis=1))
        excess = (failures.sum(axis=1) - scaled.covered - uncovered) / max(scaled.covered, 1)
    rows = [scaled.min_life - times[:, -1], times[:, -1] - scaled.max_life]
    if inside is not None:
        bill -= scaled.saved * present[:, inside] * exp_integral(slope, points[:, PART])
        rows += [times[:, inside] + points[:, PART] - scaled.length]
        rows += [node.low[inside] - lengths[:, inside], lengths[:, inside] - node.high[inside]]
    if scaled.peak is not None:
        rows += list((np.log(levels[:, :-1] / scaled.peak) + slopes * lengths).T)
    surplus = capital + bill - rate * scaled.annuity(times[:, -1]) + penalty * violation
    return np.column_stack([surplus, excess, *(row - violation for row in rows)])


def _separable_multipliers(scaled: ScaledCase, node: Node, point: Floats, multipliers: Floats) -> Multipliers:
    """Convert the multipliers of `_terms`, whose constraints are in plain time and in the intensity's log."""
    growth = np.exp(np.minimum(scaled.rho * np.append(scaled.course(point)[0][1:], scaled.length), 600))
    uncovered, shortest, longest, *rest = multipliers.tolist()
    return Multipliers(
        shortest * growth[-2],
        longest * growth[-2],
        0.0 if node.inside is None else rest[0] * growth[-1],
        min(uncovered / max(scaled.covered, 1), scaled.saved),
        np.zeros(node.count) if scaled.peak is None else multipliers[-node.count :] * growth[:-1] / scaled.peak,
    )


@dataclass(frozen=True)
class NodeBound:
    """A lower bound on a node's surplus, with the best point found at each corner and its relaxed cost."""

    bound: float
    points: Floats
    costs: Floats


class Relaxation:
    """The Lagrangian relaxation of a node. Arrays run over the corners first; the last is the given point."""

    def __init__(self, scaled: ScaledCase, node: Node, rate: float, duals: Multipliers, point: Floats) -> None:
        self.scaled, self.node, self.peaks = scaled, node, duals.peaks
        # With perfect overhauls an open node ends with no wear, and the closed form still divides by the slope.
        self.slopes = np.maximum(scaled.slopes(node), 1e-200)
        count, inside, low, high = node.count, node.inside, node.low, node.high
        parts = sorted({low[PART], high[PART]})
        if inside is not None and low[inside] < high[PART]:
            parts.append(math.nan)  # This corner stands for a part that is the whole interval.
        corners = list(itertools.product(parts, sorted({low[KEPT], high[KEPT]})))
        self.corners = len(corners)
        self.part, self.kept = np.array(corners + [point[PART:]] * (len(corners) > 1)).T
        self.is_whole, self.part = np.isnan(self.part), np.nan_to_num(self.part)
        is_corner = np.arange(len(self.kept)) < self.corners

        # An interval's range, cost per failure and credit per unit of time, each of shape (corners, intervals).
        self.low, self.high = (np.tile(each[:PART], (len(self.kept), 1)) for each in (low, high))
        is_pooled = inside is None and scaled.saved * scaled.covered > 0
        self.repair = np.full_like(self.low, scaled.cost_in_warranty + duals.uncovered if is_pooled else scaled.cost)
        self.time_credit = np.full_like(self.low, rate + duals.min_life - duals.max_life)
        if inside is not None:
            is_claimed = np.arange(count) < inside + self.is_whole[:, np.newaxis]
            self.repair[is_claimed] = scaled.cost_in_warranty
            self.time_credit[is_claimed] -= duals.warranty
            self.low[:, inside] = np.maximum(self.part, low[inside])
            self.high[self.is_whole, inside] = high[PART]
        self.credit = scaled.saved * exp_integral(scaled.slope - scaled.rho, self.part)
        self.fee = duals.warranty * scaled.annuity(self.part)
        limits = scaled.annuity(np.array([scaled.min_life, scaled.max_life, scaled.length]))
        self.constant = scaled.price - duals.uncovered * scaled.covered
        self.constant += float(limits @ [duals.min_life, -duals.max_life, -duals.warranty])

        # Hoeffding's lemma bounds how far a level, or an overhaul's cost, can lie below its chord in q.
        spread = math.log(high[KEPT] / low[KEPT]) if low[KEPT] < high[KEPT] else 0.0
        self.ranges = self._log_levels(spread)
        degrees = np.minimum(np.arange(count), self.ranges[1] - math.log(scaled.first_level))
        self.shrink = np.exp(-np.outer(is_corner, (degrees * spread) ** 2) / 8)
        bend = (math.log(scaled.case.overhaul_curve[1]) * (high[KEPT] - low[KEPT])) ** 2 / 8
        self.overhaul = scaled.overhaul_cost(self.kept) * np.exp(-bend * is_corner)
        self.kept_width = max(float(degrees.max()) * spread, math.sqrt(8 * bend))
        """The approximate change in the log of a cost over the range of q."""

    def _log_levels(self, spread: float) -> Floats:
        """Return the least and greatest log level at which each interval can start, shape (2, intervals)."""
        scaled, first = self.scaled, math.log(self.scaled.first_level)
        low, high = (np.log(scaled.course(each)[1][:-1]) for each in (self.node.low, self.node.high))
        top = math.log(min(scaled.top_level, scaled.peak or math.inf)) + spread * np.arange(self.node.count)
        high = np.fmin(high, np.minimum(top, min(first + scaled.slope * scaled.max_life, 600)))
        if (inside := self.node.inside) is not None:
            claimed = scaled.length - self.node.low[PART]
            high[: inside + 1] = np.minimum(
                high[: inside + 1], first + np.log1p(self.node.high[KEPT] * np.expm1(scaled.slope * claimed))
            )
        return np.array([np.fmin(low, high), high])

    def solve(self, around: Floats, size: int, finest: float, enough: float) -> NodeBound:
        """Run the recursion on grids of `size` levels, which are finest at the levels of the points `around`.

        The forward pass that recovers the best points is skipped if the bound reaches `enough`.
        """
        scaled, count, corners = self.scaled, self.node.count, len(self.kept)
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
        corner_bounds = self.constant + self._best(0, levels, *chords[-1])[0].min(axis=(1, 2))
        bound = float(np.nan_to_num(corner_bounds[: self.corners], nan=-np.inf).min())
        if bound >= enough:
            return NodeBound(bound, points, corner_bounds)

        costs, factor, every = np.full(corners, self.constant), np.ones(corners), np.arange(corners)
        for stage in range(count):
            values, lengths = self._best(stage, levels, *chords.pop())
            length = points[:, stage] = lengths[every, 0, np.nan_to_num(values[:, 0], nan=np.inf).argmin(axis=-1)]
            costs += factor * self._best(stage, levels, 0 * levels, 0 * levels, length[:, None, None])[0][:, 0, 0]
            levels = levels * (1 + self.kept * np.expm1(scaled.slope * length))[:, np.newaxis]
            factor = factor * np.exp(-scaled.rho * length)
        points[self.is_whole, PART] = points[self.is_whole, self.node.inside or 0]
        return NodeBound(bound, points, np.nan_to_num(costs, nan=np.inf))

    def _best(
        self, stage: int, levels: Floats, slopes: Floats, bases: Floats, length: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the least cost-to-go from this interval and its best length, shape (corners, levels, chords)."""
        scaled, node, rho, growth = self.scaled, self.node, self.scaled.rho, self.slopes[stage]
        z, slopes, bases = levels[:, :, np.newaxis], slopes[:, np.newaxis], bases[:, np.newaxis]
        by_stage = (self.shrink, self.repair, self.time_credit, self.low, self.high)
        shrink, repair, time_credit, low, high = (each[:, stage, None, None] for each in by_stage)
        kept, repair, peak = self.kept[:, None, None], shrink * repair, self.peaks[stage]
        overhaul = self.overhaul[:, None, None] * (stage < node.count - 1)
        # After a length s there is wearing * z * exp(b s) + lasting to pay.
        wearing = slopes * kept + peak * shrink
        lasting = bases + overhaul - peak * (scaled.peak or 0) + slopes * (1 - kept) * z
        credit = shrink * self.credit[:, None, None] * z - self.fee[:, None, None] if stage == node.inside else 0.0

        def cost(s: Floats) -> Floats:
            span, failures = exp_integral(-rho, s), exp_integral(growth - rho, s)
            late = wearing * (1 + (growth - rho) * failures)
            return z * (repair * failures + late) + lasting * (1 - rho * span) - time_credit * span - credit

        if length is not None:
            return cost(length), length
        # The slope in s has the sign of steepness * z * exp(b s) - pull, which changes once at most.
        steepness, pull = repair + wearing * (growth - rho), time_credit + rho * lasting
        ratio = np.where(steepness > 0, np.maximum(pull, 0) / (steepness * z), 0)
        best = np.clip(np.log(ratio) / growth, low, high)
        values = cost(best)
        if (steepness <= 0).any():
            at_longest = cost(high)
            return np.minimum(values, at_longest), np.where(at_longest < values, high, best)
        return values, best
