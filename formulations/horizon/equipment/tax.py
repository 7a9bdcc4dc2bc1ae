"""`[tax]`: costs after tax, as in engineering economy.

Running costs and overhauls are deducted when they are paid. A purchase is deducted as it is written off, at the end of
each period in which the machine runs. A sale is taxed on its gain over the book value, and a loss earns a credit.
"""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import KeyFault
from ...schema import NonNegative, PositiveCount, Section, Share

# A share this small is lost in the rounding of the sum that it is part of.
_NEGLIGIBLE = 1e-14
_LONGEST_LIFE = 4_000


def periods_to_fade(decline: float) -> int:
    """How long a value that loses that share each period goes on changing."""
    return int(decline) if decline in (0, 1) else math.ceil(math.log(_NEGLIGIBLE) / math.log1p(-max(decline, 1e-8)))


class Tax(Section):
    rate: Annotated[float, Field(ge=0, lt=1)]
    depreciation: Literal["straight_line", "declining_balance"]
    life: Annotated[PositiveCount, Field(le=_LONGEST_LIFE)] | None = None
    decline: Share | None = None
    salvage: Share = 0.0
    gain_rate: Share | None = None
    initial_cost: NonNegative | None = None

    @model_validator(mode="after")
    def _states_its_method(self) -> Self:
        if self.depreciation == "straight_line" and self.life is None:
            raise KeyFault("life", "missing: straight-line depreciation needs the periods over which it runs")
        if self.depreciation == "straight_line" and self.decline is not None:
            raise KeyFault("decline", 'belongs to depreciation = "declining_balance"')
        if self.depreciation == "declining_balance" and self.decline is None:
            raise KeyFault("decline", "missing: give the share of the book value that is written off each period")
        return self

    @property
    def rate_on_gains(self) -> float:
        return self.rate if self.gain_rate is None else self.gain_rate

    @property
    def periods_of_writing_off(self) -> int:
        return self.life or periods_to_fade(self.decline or 0)

    def book_share(self, held: Any) -> Any:
        """The share of its cost at which a machine stands in the books, so many periods after it was bought."""
        if self.life is None:
            return np.maximum((1 - (self.decline or 0)) ** held, self.salvage)
        return _book_shares(self.life, self.decline or 0, self.salvage)[np.minimum(held, self.life)]


@lru_cache
def _book_shares(life: int, decline: float, salvage: float) -> Any:
    """A declining balance turns to a straight line once that writes off more."""
    shares = [1.0]
    for left in range(life, 0, -1):
        shares.append(max(shares[-1] - max(decline * shares[-1], (shares[-1] - salvage) / left), salvage))
    return np.array(shares)
