"""Interval arithmetic with forward differentiation (Moore, 1966), vectorised over boxes.

A cost formula written with these operators takes plain arrays or Enclosures. On Enclosures it returns, for each box,
an interval that contains all its values and one that contains each partial derivative. Rounding is not directed: its
effect is near 1e-15, and the search claims no gap below 1e-10.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.failures import FailureLaw, LogLinearLaw, ShapedLaw

# A number, an array or an Enclosure. A formula returns the kind that it is given, which no type checker follows.
Quantity = Any
Function = Callable[[Quantity], Quantity]


@dataclass(frozen=True)
class Span:
    """A closed interval. Its ends are numbers, or arrays whose last axis runs over the boxes."""

    low: Quantity
    high: Quantity

    def __add__(self, other: "Span") -> "Span":
        return Span(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Span") -> "Span":
        # fmin and fmax skip the NaN of 0 * inf.
        first, second = self.scaled(other.low), self.scaled(other.high)
        return Span(np.fmin(first.low, second.low), np.fmax(first.high, second.high))

    def scaled(self, factor: Quantity) -> "Span":
        return _hull(self.low * factor, self.high * factor)


@dataclass(frozen=True)
class Enclosure:
    """Intervals that contain a function's value and its partial derivatives."""

    value: Span
    slopes: dict[int, Span]
    """The partial derivatives, keyed by the variable's index. A missing one is zero."""

    # NumPy arrays must leave their operators to this class.
    __array_ufunc__ = None

    def __add__(self, other: Quantity) -> "Enclosure":
        if not isinstance(other, Enclosure):
            return Enclosure(self.value + Span(other, other), self.slopes)
        shared = {key: slope + other.slopes[key] for key, slope in self.slopes.items() if key in other.slopes}
        return Enclosure(self.value + other.value, self.slopes | other.slopes | shared)

    def __mul__(self, other: Quantity) -> "Enclosure":
        if not isinstance(other, Enclosure):
            return Enclosure(self.value.scaled(other), {key: slope.scaled(other) for key, slope in self.slopes.items()})
        nothing = Span(0.0, 0.0)
        by_parts = Enclosure(nothing, self._chained(other.value)) + Enclosure(nothing, other._chained(self.value))
        return Enclosure(self.value * other.value, by_parts.slopes)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Quantity) -> "Enclosure":
        return self + other * -1

    def __rsub__(self, other: Quantity) -> "Enclosure":
        return self * -1 + other

    def __truediv__(self, positive: Quantity) -> "Enclosure":
        return self * power(positive, -1.0)

    def __rtruediv__(self, other: Quantity) -> "Enclosure":
        return power(self, -1.0) * other

    def _chained(self, outer: Span) -> dict[int, Span]:
        return {key: slope * outer for key, slope in self.slopes.items()}


def variables(low: Floats, high: Floats) -> Sequence[Enclosure]:
    """Return one Enclosure for each variable, from the boxes' corners of shape (variables, boxes)."""
    return [Enclosure(Span(low[key], high[key]), {key: Span(1.0, 1.0)}) for key in range(len(low))]


def lift(x: Quantity, function: Function, derivative: Function, least: float = 0.0) -> Quantity:
    """Apply a function to x >= `least`. Both it and its derivative must be monotone there."""
    if not isinstance(x, Enclosure):
        return function(np.maximum(x, least))
    low, high = np.maximum(x.value.low, least), np.maximum(x.value.high, least)
    return Enclosure(_hull(function(low), function(high)), x._chained(_hull(derivative(low), derivative(high))))


def rising(x: Quantity, function: Function, derivative: Function) -> Quantity:
    """Apply an increasing function to x >= 0. Its derivative need not be monotone, but must accept Enclosures."""
    if not isinstance(x, Enclosure):
        return function(np.maximum(x, 0.0))
    ends = Span(np.maximum(x.value.low, 0.0), np.maximum(x.value.high, 0.0))
    return Enclosure(_hull(function(ends.low), function(ends.high)), x._chained(derivative(Enclosure(ends, {})).value))


def lift_both(
    x: Quantity, y: Quantity, function: Callable[..., Quantity], with_slopes: Callable[..., Sequence[Quantity]]
) -> Quantity:
    """Apply f(x, y), where f and its partial derivatives are monotone. `with_slopes` returns (f, df/dx, df/dy)."""
    if not isinstance(x, Enclosure) and not isinstance(y, Enclosure):
        return function(x, y)
    xs, ys = ((each.value.low, each.value.high) if isinstance(each, Enclosure) else (each,) for each in (x, y))
    corners = np.array([with_slopes(one, other) for one in xs for other in ys])
    value, *slopes = map(Span, corners.min(axis=0), corners.max(axis=0))
    result = Enclosure(value, {})
    for each, slope in zip((x, y), slopes, strict=True):
        if isinstance(each, Enclosure):
            result += Enclosure(Span(0.0, 0.0), each._chained(slope))
    return result


def power(x: Quantity, exponent: Quantity) -> Quantity:
    return lift(x, lambda t: t**exponent, lambda t: np.where(exponent == 0, 0.0, exponent * t ** (exponent - 1)))


def exp(x: Quantity) -> Quantity:
    return lift(x, np.exp, np.exp, -np.inf)


def expm1(x: Quantity) -> Quantity:
    return lift(x, np.expm1, np.exp, -np.inf)


def positive_part(x: Quantity) -> Quantity:
    if not isinstance(x, Enclosure):
        return np.maximum(x, 0.0)
    low, high = x.value.low, x.value.high
    return Enclosure(
        Span(np.maximum(low, 0.0), np.maximum(high, 0.0)), x._chained(Span(1.0 * (low > 0), 1.0 * (high > 0)))
    )


def total(terms: Quantity) -> Quantity:
    """Return the sum over the first axis."""
    if not isinstance(terms, Enclosure):
        return terms.sum(axis=0)
    shape = np.broadcast_shapes(np.shape(terms.value.low), np.shape(terms.value.high))

    def summed(span: Span) -> Span:
        return Span(np.broadcast_to(span.low, shape).sum(axis=0), np.broadcast_to(span.high, shape).sum(axis=0))

    return Enclosure(summed(terms.value), {key: summed(slope) for key, slope in terms.slopes.items()})


def failures_by(law: FailureLaw, age: Quantity) -> Quantity:
    """Return H(age), the cumulative intensity."""
    return lift(age, law.cumulative, law.intensity)


def intensity_at(law: ShapedLaw | LogLinearLaw, age: Quantity) -> Quantity:
    """Return h(age), the intensity of a power, Weibull or log-linear law."""
    if isinstance(law, ShapedLaw):
        scale = float(law.inverse(1.0)) if law.trend else 1.0
        return float(law.intensity(scale)) * power(age / scale, law.exponent - 1)
    return exp(law.intercept + law.slope * age)


def _hull(one: Quantity, other: Quantity) -> Span:
    return Span(np.fmin(one, other), np.fmax(one, other))
