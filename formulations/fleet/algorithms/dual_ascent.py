"""Good duals for a large or a long fleet, in far fewer rounds of pricing than column generation needs.

The subgradient method finds them roughly. With many types the Lagrangian bound is nearly smooth, and a quasi-Newton
method then converges in a few steps. Neither proves its duals optimal, but the bound at any duals is valid.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Rng
from ...network.optimal_plans import Paths
from ..problem import FleetCase
from .master import MasterState
from .subproblems import Subproblems

# A fleet with more types is large. One with more periods and rows is long, unless it has only a few types.
_MANY_TYPES, _MANY_PERIODS, _MANY_ROWS, _FEW_TYPES = 500, 40, 80, 20
_SMALL_SAMPLE, _LARGE_SAMPLE = 1_000, 8_000
_SAMPLE_STEPS, _LONG_STEPS, _NEWTON_STEPS = 60, 150, 14
_MOST_NEWTON_ROWS, _MOST_CHANGES = 600, 10_000


def is_large(fleet: Subproblems) -> bool:
    return len(fleet.counts) > _MANY_TYPES


def is_long(fleet: Subproblems) -> bool:
    return fleet.rows.periods > _MANY_PERIODS and len(fleet.rhs) > _MANY_ROWS and len(fleet.counts) >= _FEW_TYPES


def ascend(
    case: FleetCase, fleet: Subproblems, state: MasterState, precision: float, rng: Rng, should_stop: Callable[[], bool]
) -> None:
    """Set `state` to good duals and their bound, for a fleet with no user variables.

    A large fleet's duals are estimated on samples first, and refined until the bound seems within the share `precision`
    of the highest.
    """
    sample = fleet.sample(case, _SMALL_SAMPLE, rng) if len(fleet.counts) > 2 * _SMALL_SAMPLE else fleet
    steps = _LONG_STEPS if is_long(fleet) else _SAMPLE_STEPS
    duals = _subgradient_duals(sample, case.real_discount_rate, steps, should_stop)
    if not is_large(fleet) or len(duals) > _MOST_NEWTON_ROWS or not duals.any():
        state.duals, state.bound = duals, _solve_at(fleet, duals).bound
        return
    history = deque[_Step](maxlen=5)
    if len(fleet.counts) > 2 * _LARGE_SAMPLE and not should_stop():
        estimate = MasterState(duals)
        _newton(fleet.sample(case, _LARGE_SAMPLE, rng), estimate, history, max(precision, 5e-5), rng, should_stop)
        duals = estimate.duals
    state.duals = duals
    _newton(fleet, state, history, precision, rng, should_stop)


def _subgradient_duals(fleet: Subproblems, discount_rate: float, steps: int, should_stop: Callable[[], bool]) -> Floats:
    """Return the average of the later iterates of the subgradient method with momentum (Polyak, 1964), from duals of 0.

    Duals are present costs, so those of late periods are far smaller. Each moves in proportion to its size and its
    discount factor, and to the share by which its row is violated.
    """
    factors = np.maximum((1 + discount_rate) ** -fleet.rows.last_periods.astype(float), 1e-200)
    duals, direction, average = np.zeros((3, len(fleet.rhs)))
    whole_fleet = np.array([0, len(fleet.counts)])
    for step in range(1, steps + 1):
        if should_stop():
            break
        excess = fleet.price(duals, whole_fleet).uses[0] - fleet.rhs
        direction = 0.7 * direction + 0.3 * np.clip(excess / np.maximum(np.abs(fleet.rhs), 1), -1, 1)
        sizes = duals + 0.3 * factors * max((duals / factors).mean(), 0.3)
        duals = np.maximum(duals + 0.3 / (1 + step / 15) * sizes * direction, 0)
        average = average + (duals - average) * 4 / (step + 3)
    return average


class _Point(NamedTuple):
    """Some duals, with their Lagrangian bound and each part's best plans."""

    duals: Floats
    bound: float
    paths: list[Paths]


class _Step(NamedTuple):
    """A move of the duals, and what some of the types that changed their plans did in answer."""

    move: Floats
    changes: Floats
    """The change in one machine's use of the rows, of shape (types, rows)."""
    weights: Floats
    """The machines that each of those types stands for."""


def _solve_at(fleet: Subproblems, duals: Floats) -> _Point:
    paths = [fleet.solve_part(part, duals).paths for part in fleet.parts]
    return _Point(duals, float(np.concatenate([each.cost for each in paths]) @ fleet.counts - duals @ fleet.rhs), paths)


def _newton(
    fleet: Subproblems,
    state: MasterState,
    history: deque[_Step],
    precision: float,
    rng: Rng,
    should_stop: Callable[[], bool],
) -> None:
    """Raise the bound from `state.duals` by damped quasi-Newton steps, which are added to `history`."""
    best, damping = _solve_at(fleet, state.duals), 1.0
    state.bound, gradient = best.bound, -fleet.rhs
    for part, paths in zip(fleet.parts, best.paths, strict=True):
        machines, counts = np.arange(part.network.machines), fleet.counts[part.types]
        sums = part.coefficients.sums_of(machines, paths.actions, paths.states, counts, np.array([0, len(counts)]))
        gradient = gradient + fleet.matrix @ sums.toarray()[0]
    for _ in range(_NEWTON_STEPS):
        if should_stop() or damping < 0.1:
            return
        if len(history) < 2:
            move = 0.02 * best.duals * rng.uniform(-1.5, 1.5, len(gradient))  # Random moves show the first curvature.
        else:
            curvature = _curvature(history)
            if not curvature.any():
                return
            move = _newton_move(curvature, gradient, best.duals)
            if gradient @ move - move @ curvature @ move / 2 <= precision * abs(best.bound):
                return
            move *= damping
        trial = _solve_at(fleet, np.maximum(best.duals + move, 0))
        changes, counts = _changes_in_use(fleet, best, trial)
        stride = len(counts) // _MOST_CHANGES + 1
        is_probe = len(history) < 2
        history.append(_Step(move, changes[::stride].toarray(), counts[::stride] * stride))
        state.rounds += 1
        if trial.bound > best.bound:
            best, gradient, damping = trial, gradient + counts @ changes, min(1.0, 1.5 * damping)
            state.duals, state.bound = best.duals, best.bound
        elif not is_probe:
            damping /= 2


def _changes_in_use(fleet: Subproblems, before: _Point, after: _Point) -> tuple[sparse.csr_array, Floats]:
    """Return for each type whose plan changed what one machine adds to the rows by that, and its machine count."""
    changes, counts = [], []
    for part, old, new in zip(fleet.parts, before.paths, after.paths, strict=True):
        changed = np.flatnonzero((old.actions != new.actions).any(axis=0))
        sums = [
            part.coefficients.sums_of(changed, each.actions[:, changed], each.states[:, changed]) for each in (old, new)
        ]
        changes.append(sums[1] - sums[0])
        counts.append(fleet.counts[part.types][changed])
    return sparse.csr_array(sparse.vstack(changes) @ fleet.matrix.T), np.concatenate(counts)


def _curvature(history: deque[_Step]) -> Floats:
    """Estimate the negative of the bound's Hessian, of shape (rows, rows), from the latest steps.

    As in a partitioned update (Griewank and Toint, 1982), each type gives a term of rank one. If a move s changes its
    use by d, the term is d d' / |d . s|, which satisfies the secant equation. Several moves share the denominator.
    """
    moves = np.array([step.move for step in history]).T
    total = np.zeros((len(moves), len(moves)))
    for _, changes, weights in history:
        lengths = np.abs(changes @ moves).sum(axis=1)
        total += (changes.T * (weights / np.where(lengths > 1e-100, lengths, np.inf))) @ changes
    # A row that no change has touched must not leave the matrix singular.
    return total + np.diag(1e-3 * total.diagonal() + 1e-6 * np.median(total.diagonal()) + 1e-30 * total.max())


def _newton_move(curvature: Floats, gradient: Floats, duals: Floats) -> Floats:
    """Return the Newton step, with each dual that it would make negative held at 0."""
    is_free = (duals > 0) | (gradient > 0)
    while True:
        move = np.where(is_free, 0.0, -duals)
        move[is_free] = np.linalg.solve(curvature[np.ix_(is_free, is_free)], (gradient - curvature @ move)[is_free])
        if not (is_negative := duals + move < 0).any():
            # Where no type has answered yet, the step is far too long.
            return np.minimum(move, duals + duals.mean())
        is_free &= ~is_negative
