"""A stretch's repair costs as a Pyomo expression in its starting age. Times and ages are shares of the life.

bill(age) = integral over the stretch of  cost of a failure(t) * h(age + t) dt
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...core.arrays import Floats
from ...core.failures import LogLinearLaw, ShapedLaw, TableLaw, exp, is_symbolic
from ...core.modelling import pyo
from ...core.solver import PyomoModel
from ..components import PyomoExpr, constraint
from .costs import bill_of, cover_at, stretches
from .problem import PreventiveCase

_PRECISION, _ROUNDING = 1e-9, 1e-14
# The number of nodes, and the power that crowds them towards age 0, where the intensity is not smooth.
_RULES = (*((count, 1) for count in (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)), (12, 2), (16, 2), (16, 3), (24, 3), (32, 3))
# Knots nearer than this share of the range are one, and so are bills within this share of the largest.
_SAME_AGE, _SAME_BILL = 1e-9, 1e-12


@dataclass(frozen=True)
class Terms:
    """The expressions that the visits' variables supply to the rest of the Pyomo model."""

    fees: PyomoExpr
    """The cost of the visits, in the case's money."""
    age: Callable[[str, int], PyomoExpr]
    """Returns the virtual age at the start of an option's stretch, if that option is chosen."""
    repairs: Callable[[float, float], PyomoExpr]
    """Returns the repair costs, given those of a fully covered failure and of an uncovered one."""
    stretch_repairs: Callable[[str, float], list[PyomoExpr]]
    """Returns those of each of an option's stretches, or 0 if it is not chosen, given the cost of any failure."""


@dataclass(frozen=True)
class Stretch:
    """The time between two visits, with the range of the virtual age at its start."""

    time: float
    length: float
    youngest: float
    oldest: float


def model_stretches(case: PreventiveCase, option: str, least_share: float, most_share: float) -> list[Stretch]:
    start, spans = case.start_of(option) / case.life, ((each / case.life).tolist() for each in stretches(case, option))
    return [
        Stretch(time, length, *(start + share * worked_on if worked_on else 0.0 for share in (least_share, most_share)))
        for time, worked_on, length in zip(*spans, strict=True)
    ]


def above_the_least(shares: list[float], least_share: float) -> list[float]:
    """Return each share's excess over the least, with those too small for a solver set to 0."""
    return [share - least_share if share - least_share > 1e-11 else 0.0 for share in shares]


def bills_at(case: PreventiveCase, option: str, share: float, within: float, after: float) -> list[float]:
    """Return the cost of the failures in each of an option's stretches, if every visit leaves that share."""
    times, worked_on, lengths = stretches(case, option)
    return bill_of(case, times, lengths, np.maximum(times - (1 - share) * worked_on, 0), within, after).tolist()


def exact_bill(case: PreventiveCase, stretch: Stretch, age: PyomoExpr, within: float, after: float) -> PyomoExpr:
    """Return a stretch's repair costs for numeric ages, under any law."""
    life = case.life
    return bill_of(case, stretch.time * life, stretch.length * life, np.clip(age, 0, 1) * life, within, after)


@dataclass(frozen=True)
class _Part:
    """A part of a stretch, over which the cost of a failure changes linearly."""

    begin: float
    end: float
    first_cost: float
    last_cost: float


def smooth_bill(case: PreventiveCase, stretch: Stretch, age: PyomoExpr, within: float, after: float) -> PyomoExpr:
    """Return a stretch's repair costs as an expression in its starting age, for a smooth law.

    The closed form is a difference of two values of H, which a solver relaxes too loosely if each visit has an age
    variable. So the terms all have the same curvature: one exponential, or a Gauss rule checked against the closed
    form.
    """
    law, parts = case.failures, _parts(case, stretch, within, after)
    is_flat = all(each.first_cost == each.last_cost for each in parts)
    if is_flat and is_symbolic(age) and not case.maintenance.level_by_visit:
        return sum(_closed_form(case, part, age) for part in parts)
    if stretch.youngest == stretch.oldest:
        return float(exact_bill(case, stretch, stretch.oldest, within, after))
    if isinstance(law, LogLinearLaw):
        worst = stretch.oldest if law.slope > 0 else stretch.youngest
        most = float(exact_bill(case, stretch, worst, within, after))
        return exp(math.log(most) + law.slope * case.life * (age - worst)) if parts and most > _ROUNDING else 0.0
    return sum(_by_quadrature(case, stretch, part, age, within, after) for part in parts)


def _parts(case: PreventiveCase, stretch: Stretch, within: float, after: float) -> list[_Part]:
    """Return the parts of a stretch in which failures cost something."""
    in_full, in_part = (
        min(max(time / case.life - stretch.time, 0), stretch.length)
        for time in (case.warranty.full_until, case.warranty.length)
    )
    parts = [_Part(0.0, in_full, within, within), _Part(in_part, stretch.length, after, after)]
    if in_part > in_full:
        covers = cover_at(case, (stretch.time + np.array([in_full, in_part])) * case.life)
        parts.append(_Part(in_full, in_part, *(covers * within + (1 - covers) * after).tolist()))
    return [each for each in parts if each.end > each.begin and max(each.first_cost, each.last_cost) > 0]


def _closed_form(case: PreventiveCase, part: _Part, age: PyomoExpr) -> PyomoExpr:
    def cumulative_cost(cost: float, age: PyomoExpr) -> PyomoExpr:
        return case.smooth_law.rescaled(case.life, cost).cumulative(age) if cost else 0.0

    young, old = age + part.begin, age + part.end
    total = cumulative_cost(part.last_cost, old) - cumulative_cost(part.first_cost, young)
    if part.first_cost == part.last_cost:
        return total
    law = case.failures
    assert isinstance(law, ShapedLaw)
    rise, power = (part.last_cost - part.first_cost) / (part.end - part.begin), law.exponent + 1
    return total - rise * float(law.cumulative(case.life)) / power * (old**power - young**power)


def _by_quadrature(
    case: PreventiveCase, stretch: Stretch, part: _Part, age: PyomoExpr, within: float, after: float
) -> PyomoExpr:
    """Return a part's repair costs by the shortest Gauss rule that is accurate, or else in closed form."""
    law = case.failures
    assert isinstance(law, ShapedLaw)
    length, in_a_life = part.end - part.begin, float(law.cumulative(case.life))
    # A rule errs most at the youngest ages.
    ages = np.minimum(stretch.youngest + length * np.append(0, np.logspace(-8, 1, 19)), stretch.oldest)
    ages = np.append(ages, stretch.oldest)
    exact = exact_bill(case, Stretch(stretch.time + part.begin, length, 0, 1), ages + part.begin, within, after)
    noise = _ROUNDING * (1 + max(within, after) * in_a_life * (ages + part.end) ** law.exponent)
    if (exact <= noise).all():  # Such as the sliver between a warranty of 2.1 and a visit at 3 * 0.7.
        return 0.0
    for rule in _RULES:
        places, weights = _gauss(*rule)
        costs = part.first_cost + (part.last_cost - part.first_cost) * places
        factors, offsets = in_a_life * law.exponent * length * weights * costs, part.begin + length * places
        values = (ages[:, None] + offsets) ** (law.exponent - 1) @ factors
        if (np.abs(values - exact) <= _PRECISION * (exact + length) + noise).all():
            terms = zip(factors.tolist(), offsets.tolist(), strict=True)
            return sum(factor * (age + offset) ** (law.exponent - 1) for factor, offset in terms)
    return _closed_form(case, part, age)


@cache
def _gauss(count: int, power: int) -> tuple[Floats, Floats]:
    """Return the nodes in [0, 1] and the weights of a Gauss-Legendre rule, crowded towards 0 by that power."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    even = (nodes + 1) / 2
    return even**power, weights / 2 * power * even ** (power - 1)


def knots_of(case: PreventiveCase, stretches: list[Stretch]) -> Iterator[Floats]:
    """Yield the breakpoints, in the starting age, of the cost of each stretch that follows a visit.

    Under a table the cost is linear, or quadratic if pro rata, between the ages at which a step of the table meets an
    end of the stretch or the warranty. Under a function the breakpoints are all reachable ages. Both are exact.
    """
    shares, above = np.array(case.maintenance.shares), np.zeros(1)
    for stretch in stretches:
        span = stretch.oldest - stretch.youngest
        if isinstance(case.failures, TableLaw):
            ends = np.array([0, case.warranty.full_until, case.warranty.length, case.life]) / case.life
            offsets = np.unique(np.clip(ends - stretch.time, 0, stretch.length))
            steps = (np.flatnonzero(np.diff(case.failures.per_period)) + 1) / case.life
            above = np.subtract.outer(steps, offsets).ravel() - stretch.youngest
        else:
            above = np.add.outer(above, (shares - shares.min()) * case.maintenance.interval / case.life).ravel()
        above = np.sort(np.append(above[(above > 0) & (above < span * (1 - _SAME_AGE))], [0, span]))
        above = above[np.diff(above, prepend=-math.inf) > _SAME_AGE * span]
        yield stretch.youngest + above


def add_pieces(block: PyomoModel, age: PyomoExpr, knots: Floats) -> None:
    """Add the incremental formulation of a piecewise function of the age."""
    widths = np.diff(knots).tolist()
    block.pieces = pyo.Set(initialize=range(len(widths)), doc="The ranges of the age between two breakpoints.")
    block.later = pyo.Set(initialize=range(1, len(widths)), doc="All but the first.")
    block.filled = pyo.Var(block.pieces, bounds=(0, 1), initialize=0, doc="How much of each piece lies below the age.")
    block.entered = pyo.Var(block.later, domain=pyo.Binary, initialize=0, doc="1 if the age has reached the piece.")
    if not widths:
        return

    @constraint(block, doc="The pieces add up to the age.")
    def pieces_make_the_age() -> PyomoExpr:
        return age == float(knots[0]) + pyo.quicksum(widths[piece] * block.filled[piece] for piece in block.pieces)

    @constraint(block, block.later, doc="A piece is entered only once the one before is full.")
    def in_order(piece: int) -> PyomoExpr:
        return block.entered[piece] <= block.filled[piece - 1]

    @constraint(block, block.later, doc="A piece is filled only once it is entered.")
    def entered_first(piece: int) -> PyomoExpr:
        return block.filled[piece] <= block.entered[piece]


def piecewise_bill(
    case: PreventiveCase, stretch: Stretch, block: PyomoModel, knots: Floats, within: float, after: float
) -> PyomoExpr:
    """Return a stretch's repair costs as a piecewise expression in the variables of `add_pieces`."""
    at_knots = exact_bill(case, stretch, knots, within, after)
    rises, bends = np.diff(at_knots), np.zeros(len(knots) - 1)
    if isinstance(case.failures, TableLaw) and case.warranty.is_pro_rata:
        middles = exact_bill(case, stretch, (knots[:-1] + knots[1:]) / 2, within, after)
        bends = 2 * (at_knots[:-1] + at_knots[1:] - 2 * middles)
    # A rounding error left as a coefficient can make SCIP cut the optimum off, and a linear model nonlinear.
    most = max(within, after) * case.failures.cumulative(min(stretch.oldest + stretch.length, 1) * case.life)
    noise = _SAME_BILL * float(most)
    bends[np.abs(bends) <= noise] = 0
    terms = zip(block.filled.values(), (rises - bends).tolist(), bends.tolist(), strict=True)
    return float(at_knots[0]) + sum(
        (slope * filled if abs(slope) > noise else 0) + (bend * filled**2 if bend else 0)
        for filled, slope, bend in terms
    )
