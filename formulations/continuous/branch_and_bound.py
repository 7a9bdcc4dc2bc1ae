"""Global minimisation by interval branch and bound, with the mean value form (Moore, 1966; Baumann, 1988).

For a box X and a point c in it, the mean value theorem gives the lower bound

    f(x) >= f(c) + sum over variables of min(slope(X) * (X - c))

Its error shrinks with the square of the box's width, so few boxes survive each split. Under a constraint g <= 0, the
same holds for the Lagrangian f + m * g, with any m >= 0. Enclosures supply the slopes from the cost formula itself.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.solver import Request
from .enclosures import Enclosure, Function, Quantity, Span, variables

# Maps the variables and the boxes' labels to the cost, and to g for a constraint g <= 0 or else None.
Formula = Callable[[Sequence[Quantity], Ints], tuple[Quantity, Quantity]]

_MOST_WORK = 3e7
_WORK_AT_ONCE = 100_000


@dataclass(frozen=True)
class Boxes:
    """Boxes with corners of shape (variables, boxes). The formula must be smooth, or nearly so, within each."""

    low: Floats
    high: Floats
    labels: Ints
    """The integer parameters of each box, such as the number of overhauls, shape (parameters, boxes)."""

    def __len__(self) -> int:
        return self.low.shape[1]

    def __getitem__(self, which: Bools | Ints | slice) -> "Boxes":
        return Boxes(self.low[:, which], self.high[:, which], self.labels[:, which])


def boxes_of(boxes: Sequence[tuple[Sequence[tuple[float, float]], Sequence[int]]]) -> Boxes:
    """Return boxes from one pair for each: the variables' ranges, and the labels."""
    ranges = np.array([ranges for ranges, _ in boxes], dtype=float)
    labels = np.array([labels for _, labels in boxes], dtype=int).T
    return Boxes(ranges[:, :, 0].T, ranges[:, :, 1].T, labels)


@dataclass
class Minimum:
    """The best point found, with a proved lower bound on the minimum."""

    cost: float
    point: Floats
    labels: Ints
    home: Boxes
    """The initial box that contains the point."""
    bound: float = np.inf


def minimise(
    formula: Formula, boxes: Boxes, gap: float, request: Request | None = None, terms: int = 1, cutoff: float = np.inf
) -> Minimum:
    """Minimise a formula that is known to be feasible in some box. See `minimise_if_feasible`."""
    best = minimise_if_feasible(formula, boxes, gap, request, terms, cutoff)
    assert best is not None
    return best


def minimise_between(
    cost: Function, low: float, high: float, gap: float = 1e-10, request: Request | None = None, terms: int = 1
) -> Minimum:
    """Minimise an unconstrained function of one variable over [low, high]."""
    return minimise(lambda point, _: (cost(point[0]), None), boxes_of([([(low, high)], [0])]), gap, request, terms)


def minimise_if_feasible(
    formula: Formula, boxes: Boxes, gap: float, request: Request | None = None, terms: int = 1, cutoff: float = np.inf
) -> Minimum | None:
    """Minimise the formula over the boxes to a relative gap. Return None if no feasible point is found.

    `terms` is the formula's length, which limits memory and work. Boxes that cannot cost less than `cutoff` are pruned.
    """
    given = boxes
    # The last label leads back to the given box.
    boxes = replace(boxes, labels=np.vstack([boxes.labels, np.arange(len(boxes))]))
    best, least, bound, work = None, np.inf, np.inf, 0
    step = max(16, _WORK_AT_ONCE // terms)
    while len(boxes):
        with np.errstate(all="ignore"):
            parts = [_examine(formula, boxes[first : first + step], given) for first in range(0, len(boxes), step)]
        lower_bounds, costs, points, widest = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        box = np.argmin(costs)
        if costs[box] < least * (1 - 1e-13):
            home, least = given[boxes.labels[-1:, box]], float(costs[box])
            best = Minimum(least, points[:, box], home.labels[:, 0], home)
        work += len(boxes) * (terms + 10)
        exhausted = work > _MOST_WORK or (request is not None and request.seconds_left() == 0)
        is_point = (_widths(boxes, given) <= 1e-14).all(axis=0)
        closed = (lower_bounds >= min(least, cutoff) * (1 - gap)) | is_point | exhausted
        bound = float(lower_bounds[closed].min(initial=bound))
        boxes = _split(boxes[~closed], widest[~closed])
    if best is not None:
        with np.errstate(all="ignore"):
            _polish(formula, best)
        best.bound = max(0.0, min(bound, best.cost))
    return best


def _examine(formula: Formula, boxes: Boxes, given: Boxes) -> tuple[Floats, Floats, Floats, Ints]:
    """Return for each box a lower bound, the cost of a trial point, that point, and the variable to branch on."""
    low, high, labels = boxes.low, boxes.high, boxes.labels[:-1]
    cost, excess = formula(variables(low, high), labels)
    slopes = _slopes(cost, low)
    centre = _lowest_corner(slopes, low, high)
    point, (at_centre, excess_at_centre) = centre, formula(list(centre), labels)
    lower_bound = np.fmax(cost.value.low, at_centre + _descent(slopes, low - centre, high - centre))
    costs, variation = at_centre, (slopes.high - slopes.low) * (high - low)
    if excess is not None:
        excess_slopes = _slopes(excess, low)
        along, against = (span.low + span.high for span in (slopes, excess_slopes))
        weights = (high - low) ** 2
        multiplier = np.maximum(-(weights * along * against).sum(axis=0) / (weights * against**2).sum(axis=0), 0)
        lagrangian = slopes + excess_slopes.scaled(multiplier)
        lower_bound = np.fmax(
            lower_bound, at_centre + multiplier * excess_at_centre + _descent(lagrangian, low - centre, high - centre)
        )
        lower_bound[excess.value.low > 0] = np.inf
        # The trial point moves from the most feasible corner towards the centre, until the constraint binds.
        safe = _lowest_corner(excess_slopes, low, high)
        room = formula(list(safe), labels)[1]
        reach = np.nan_to_num(np.where(excess_at_centre <= 0, 1, np.clip(room / (room - excess_at_centre), 0, 1)))
        point = np.where(reach == 1, centre, safe + (1 - 1e-9) * reach * (centre - safe))
        costs = _feasible_costs(formula, point, labels)
        variation = np.fmax(variation, np.abs(multiplier * against * (high - low)) * (excess.value.high > 0) * 1e-3)
    widest = _variable_to_split(variation, _widths(boxes, given))
    lower_bound = np.nan_to_num(lower_bound, nan=-np.inf, posinf=np.inf)
    return lower_bound, np.where(np.isnan(costs), np.inf, costs), point, widest


def _widths(boxes: Boxes, given: Boxes) -> Floats:
    """Return the boxes' widths relative to the variable's size or, for one that starts at 0, to its range."""
    home = given[boxes.labels[-1]]
    return (boxes.high - boxes.low) / np.maximum(np.where(home.low == 0, home.high, boxes.high), 1e-300)


def _variable_to_split(variation: Floats, widths: Floats) -> Ints:
    """Choose the variable whose slope varies most, unless another is far wider and so loosens every bound."""
    steepest = np.argmax(variation, axis=0)
    is_informative = np.isfinite(variation).all(axis=0) & (variation.max(axis=0) > 0)
    is_informative &= widths.max(axis=0) < 64 * widths[steepest, np.arange(len(steepest))]
    return np.where(is_informative, steepest, np.argmax(widths, axis=0))


def _slopes(enclosure: Enclosure, like: Floats) -> Span:
    lows, highs = np.zeros_like(like), np.zeros_like(like)
    for key, slope in enclosure.slopes.items():
        lows[key], highs[key] = slope.low, slope.high
    return Span(np.where(np.isnan(lows), -np.inf, lows), np.where(np.isnan(highs), np.inf, highs))


def _lowest_corner(slopes: Span, low: Floats, high: Floats) -> Floats:
    """Return Baumann's optimal centre: an end where the slope has one sign, and else a point between."""
    share = np.nan_to_num(-slopes.low / (slopes.high - slopes.low), nan=0.5)
    return np.where(
        slopes.low >= 0, low, np.where(slopes.high <= 0, high, low + np.clip(share, 0.05, 0.95) * (high - low))
    )


def _descent(slopes: Span, to_low: Floats, to_high: Floats) -> Floats:
    """Return the largest fall from the centre that the slopes allow within each box, as a number <= 0."""
    return np.where(to_low == to_high, 0.0, np.fmin((slopes * Span(to_low, to_high)).low, 0.0)).sum(axis=0)


def _feasible_costs(formula: Formula, points: Floats, labels: Ints) -> Floats:
    costs, excess = formula(list(points), labels)
    return np.where(np.isnan(costs) | (False if excess is None else ~(excess <= 0)), np.inf, costs)


def _split(boxes: Boxes, variable: Ints) -> Boxes:
    """Split each box along its variable. Few boxes get more parts, since a round then costs the same anyway."""
    count = len(boxes)
    n_parts = 16 if count < 30 else 4 if count < 500 else 2
    start, end = boxes.low[variable, np.arange(count)], boxes.high[variable, np.arange(count)]
    shares = np.linspace(0, 1, n_parts + 1)[:, np.newaxis]
    is_geometric = (start > 0) & (end > 4 * start)
    cuts = np.where(
        is_geometric, start * (end / np.where(is_geometric, start, 1)) ** shares, start + shares * (end - start)
    )
    cuts[-1] = end
    parts = boxes[np.tile(np.arange(count), n_parts)]
    place = np.tile(variable, n_parts), np.arange(count * n_parts)
    parts.low[place], parts.high[place] = cuts[:-1].ravel(), cuts[1:].ravel()
    return parts


def _polish(formula: Formula, minimum: Minimum) -> None:
    """Refine the point on ever finer grids, since a gap of g locates it only to about the square root of g."""
    low, high = minimum.home.low, minimum.home.high
    free = (high > low)[:, 0]
    grid = np.array(list(itertools.product(*(np.linspace(-1, 1, 13) if each else [0.0] for each in free)))).T
    labels = np.repeat(minimum.home.labels, grid.shape[1], axis=1)
    size = np.minimum(high - low, np.maximum(minimum.point[:, np.newaxis], 1e-3 * (high - low)))
    for radius in 0.02 * 0.25 ** np.arange(11):
        points = np.clip(minimum.point[:, np.newaxis] + radius * size * grid, low, high)
        costs = _feasible_costs(formula, points, labels)
        if costs.min() < minimum.cost:
            minimum.cost, minimum.point = costs.min(), points[:, np.argmin(costs)]
    minimum.cost = float(minimum.cost)
