"""A stretch's repairs as a formula in the age at which it begins, for a smooth law. Time is in lives.

    bill(age) = integral over the stretch of  price(t) * h(age + t) dt

The closed form is a difference of two values of H. A solver bounds each by itself, and with an age for each visit those
bounds are too loose to prove anything. So the integral is stated in terms that all bend the same way: one exponential
for the log-linear law, and for a power law a Gauss rule, which is checked against the closed form.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ....core.arrays import Floats
from ....core.failures import LogLinearLaw, ShapedLaw, exp, is_symbolic
from ..problem import PreventiveCase
from ..stretches import cover_at
from ..terms import Stretch, exact_bill

_PRECISION, _ROUNDING = 1e-9, 1e-14
# The number of nodes, and the power that crowds them towards age 0, where the intensity is not smooth.
_RULES = (*((count, 1) for count in (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)), (12, 2), (16, 2), (16, 3), (24, 3), (32, 3))


@dataclass(frozen=True)
class _Part:
    """Of a stretch. The price of a failure runs in a straight line from its beginning to its end."""

    begin: float
    end: float
    first_price: float
    last_price: float


def bill(case: PreventiveCase, stretch: Stretch, age: Any, within: float, after: float) -> Any:
    law, parts = case.failures, _parts(case, stretch, within, after)
    is_flat = all(each.first_price == each.last_price for each in parts)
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
    """Those in which failures cost something."""
    in_full, in_part = (
        min(max(time / case.life - stretch.time, 0), stretch.length)
        for time in (case.warranty.full_until, case.warranty.length)
    )
    parts = [_Part(0.0, in_full, within, within), _Part(in_part, stretch.length, after, after)]
    if in_part > in_full:
        covers = cover_at(case, (stretch.time + np.array([in_full, in_part])) * case.life)
        parts.append(_Part(in_full, in_part, *(covers * within + (1 - covers) * after).tolist()))
    return [each for each in parts if each.end > each.begin and max(each.first_price, each.last_price) > 0]


def _closed_form(case: PreventiveCase, part: _Part, age: Any) -> Any:
    def priced(price: float, age: Any) -> Any:
        return case.smooth_law.rescaled(case.life, price).cumulative(age) if price else 0.0

    young, old = age + part.begin, age + part.end
    total = priced(part.last_price, old) - priced(part.first_price, young)
    if part.first_price == part.last_price:
        return total
    law = case.failures
    assert isinstance(law, ShapedLaw)
    rise, power = (part.last_price - part.first_price) / (part.end - part.begin), law.exponent + 1
    return total - rise * float(law.cumulative(case.life)) / power * (old**power - young**power)


def _by_quadrature(case: PreventiveCase, stretch: Stretch, part: _Part, age: Any, within: float, after: float) -> Any:
    """With the fewest nodes that will do, and in closed form if none will."""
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
        prices = part.first_price + (part.last_price - part.first_price) * places
        factors, offsets = in_a_life * law.exponent * length * weights * prices, part.begin + length * places
        values = (ages[:, None] + offsets) ** (law.exponent - 1) @ factors
        if (np.abs(values - exact) <= _PRECISION * (exact + length) + noise).all():
            terms = zip(factors.tolist(), offsets.tolist(), strict=True)
            return sum(factor * (age + offset) ** (law.exponent - 1) for factor, offset in terms)
    return _closed_form(case, part, age)


@cache
def _gauss(count: int, power: int) -> tuple[Floats, Floats]:
    """Places from 0 to 1, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    even = (nodes + 1) / 2
    return even**power, weights / 2 * power * even ** (power - 1)
