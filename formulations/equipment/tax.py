"""`[tax]`: costs after tax, as in engineering economy.

Running costs and overhauls are deducted when they are paid. A purchase is deducted as it is written off, at the end of
each period in which the machine runs. A sale is taxed on its gain over the book value, and a loss earns a credit.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, WrapValidator, model_validator

from ..core.arrays import Floats, Ints
from ..core.errors import KeyFault
from ..core.phrases import format_input, listed
from ..core.schema import Items, NonNegative, PositiveCount, Section, Share

# A share this small is lost in the rounding of the sum that it is part of.
_NEGLIGIBLE = 1e-14
_LONGEST_LIFE = 4_000
# Shares that are typed to six decimals, such as thirds, may pass 1 by this much in all.
_INPUT_ROUNDING = 5e-6
_METHODS = ("straight_line", "declining_balance", "macrs")
_MACRS_LIVES = (3, 5, 7, 10, 15, 20)


def periods_to_fade(decline: float) -> int:
    """Return the periods after which a value that loses that share each period has no further visible change."""
    return int(decline) if decline in (0, 1) else math.ceil(math.log(_NEGLIGIBLE) / math.log1p(-max(decline, 1e-8)))


def _or_method(value: object, as_shares: Callable[[object], object]) -> object:
    if isinstance(value, list | tuple):
        return as_shares(value)
    if not isinstance(value, str) or value not in _METHODS:
        methods = ", ".join(f'"{name}"' for name in _METHODS)
        raise KeyFault("", f"must be {methods} or a list with the share of the price for each period")
    return value


class Tax(Section):
    """Income tax and depreciation. With this table all costs are after tax, and so should `discount_rate` be."""

    rate: Annotated[float, Field(ge=0, lt=1)]
    """The income tax rate, as a fraction."""
    depreciation: Annotated[
        Items[Share], Field(max_length=_LONGEST_LIFE), WrapValidator(_or_method), PlainSerializer(lambda value: value)
    ]
    """"straight_line", "declining_balance", "macrs", or a list of the shares of the price written off each period."""
    life: Annotated[PositiveCount, Field(le=_LONGEST_LIFE)] | None = None
    """The periods over which a machine is written off. A straight line and MACRS require it.

    With it, a declining balance switches to a straight line once that writes off more.
    """
    decline: Share | None = None
    """The share of the book value that is written off each period. A declining balance requires it."""
    salvage: Share = 0.0
    """The share of the price that is never written off."""
    gain_rate: Share | None = None
    """The tax rate on a sale's gain over the book value. By default, `rate`."""
    initial_cost: NonNegative | None = None
    """What the machine in place cost, in the money of that time. By default, the first price."""

    @model_validator(mode="after")
    def _states_its_method(self) -> Self:
        if self.depreciation == "straight_line" and self.life is None:
            raise KeyFault("life", "missing: straight-line depreciation needs the periods over which it runs")
        if self.depreciation != "declining_balance" and self.decline is not None:
            raise KeyFault("decline", 'belongs to depreciation = "declining_balance"')
        if self.depreciation == "declining_balance" and self.decline is None:
            raise KeyFault("decline", "missing: give the share of the book value that is written off each period")
        if self.depreciation == "macrs" and self.life not in _MACRS_LIVES:
            cause = f"give the MACRS recovery period, which is {listed(_MACRS_LIVES, 'or')} years"
            raise KeyFault("life", f"missing: {cause}" if self.life is None else f"{cause}, not {self.life}")
        if self.depreciation == "macrs" and self.salvage:
            raise KeyFault("salvage", "MACRS writes off the whole price")
        if isinstance(self.depreciation, list):
            for key in (key for key in ("life", "salvage") if getattr(self, key)):
                raise KeyFault(key, "the list of shares in depreciation says that too; remove this key")
            if (total := math.fsum(self.depreciation)) > 1 + _INPUT_ROUNDING:
                raise KeyFault(
                    "depreciation", f"the shares add up to {format_input(total)}, which is more than the price"
                )
        return self

    @property
    def rate_on_gains(self) -> float:
        return self.rate if self.gain_rate is None else self.gain_rate

    @property
    def periods_of_writing_off(self) -> int:
        return len(self.yearly_shares) or self.life or periods_to_fade(self.decline or 0)

    @property
    def yearly_shares(self) -> tuple[float, ...]:
        """The share of the price that is written off in each period of ownership, for MACRS or a list. Else empty."""
        if isinstance(self.depreciation, list):
            return tuple(self.depreciation)
        return macrs_shares(self.life) if self.depreciation == "macrs" else ()

    def book_value_keeps_changing(self, inflation: float) -> bool:
        """Return whether the real book value depends on the age even after `periods_of_writing_off`."""
        fades = self.life is None and not self.yearly_shares
        remains = self.book_share(self.periods_of_writing_off) > 10 * _NEGLIGIBLE
        return bool(inflation and (remains or (fades and inflation < 0)))

    def disallowed_share(self, held: Ints | int) -> Any:
        """Return the share of the price that a sale, so many periods after the purchase, takes back from depreciation.

        Under MACRS, the year of a sale within the recovery period earns half of its share, and a first year none.
        """
        if self.depreciation != "macrs":
            return 0.0
        first, *middle, _ = self.yearly_shares
        return np.take([0.0, first, *(share / 2 for share in middle), 0.0], held, mode="clip")

    def book_share(self, held: Ints | int) -> Any:
        """Return the book value as a share of the cost, `held` periods after the purchase."""
        if shares := self.yearly_shares:
            return np.take(1 - np.cumsum([0.0, *shares]), held, mode="clip")
        if self.life is None:
            return np.maximum((1 - (self.decline or 0)) ** held, self.salvage)
        return _book_shares(self.life, self.decline or 0, self.salvage)[np.minimum(held, self.life)]


@lru_cache
def macrs_shares(life: int) -> tuple[float, ...]:
    """Return the shares of Table A-1 in IRS Publication 946: the general system, with the half-year convention.

    A 200% declining balance, or 150% from 15 years on, turns to a straight line once that writes off more. As in the
    table, each year's percentage is rounded to two decimals, or three for 20 years, before the next is worked out.
    """
    rate, step = Fraction(4 if life < 15 else 3, 2 * life), Fraction(1, 10_000 if life < 20 else 100_000)
    shares, left = [], Fraction(1)
    for year in range(life):
        share = rate / 2 if year == 0 else left * max(rate, 1 / (life - year + Fraction(1, 2)))
        shares.append(math.floor(share / step + Fraction(1, 2)) * step)
        left -= shares[-1]
    return tuple(map(float, [*shares, left]))


@lru_cache
def _book_shares(life: int, decline: float, salvage: float) -> Floats:
    """Return the book shares, shape (life + 1,), of a declining balance that switches to a straight line."""
    shares = [1.0]
    for left in range(life, 0, -1):
        shares.append(max(shares[-1] - max(decline * shares[-1], (shares[-1] - salvage) / left), salvage))
    return np.array(shares)
