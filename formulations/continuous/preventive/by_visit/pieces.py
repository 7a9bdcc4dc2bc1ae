"""A stretch's repairs piece by piece in the age at which it begins, for a law with no formula. Time is in lives.

Under a table the bill is a straight line between the ages at which a step of the table meets an end of the stretch or
of the warranty, and a parabola where the warranty is pro rata. Of a function only values are known, so there the knots
are all the ages that the visits can lead to. Either way the pieces are exact wherever a plan can be.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.arrays import Floats
from ....core.failures import TableLaw
from ....core.modelling import pyo
from ....core.solver import PyomoModel
from ..problem import PreventiveCase
from ..terms import Stretch, exact_bill

# Knots nearer than this share of the range are one, and so are bills within this share of the largest.
_SAME_AGE, _SAME_BILL = 1e-9, 1e-12


def knots_of(case: PreventiveCase, stretches: list[Stretch]) -> Iterator[Floats]:
    """For the stretch after each of an option's visits."""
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


def add_pieces(block: PyomoModel, age: Any, knots: Floats) -> None:
    pieces, widths = range(len(knots) - 1), np.diff(knots).tolist()
    block.filled = pyo.Var(pieces, bounds=(0, 1), initialize=0, doc="How much of each piece lies below the age.")
    block.entered = pyo.Var(pieces[1:], domain=pyo.Binary, initialize=0, doc="1 if the age has reached the piece.")
    if not pieces:
        return

    @block.Constraint(doc="The pieces add up to the age.")
    def pieces_make_the_age(block: PyomoModel) -> Any:
        return age == float(knots[0]) + pyo.quicksum(widths[piece] * block.filled[piece] for piece in pieces)

    @block.Constraint(pieces[1:], doc="A piece is entered only once the one before is full.")
    def in_order(block: PyomoModel, piece: int) -> Any:
        return block.entered[piece] <= block.filled[piece - 1]

    @block.Constraint(pieces[1:], doc="And filled only once it is entered.")
    def entered_first(block: PyomoModel, piece: int) -> Any:
        return block.filled[piece] <= block.entered[piece]


def bill(case: PreventiveCase, stretch: Stretch, block: PyomoModel, knots: Floats, within: float, after: float) -> Any:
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
