"""A rough floor under the surplus of a piece with a fixed warranty. It needs no prices, and drops most such pieces."""

import math

import numpy as np

from ....core.failures import LogLinearLaw
from .pieces import KEPT, Piece, Pieces
from .search_bounds import fewest_failures


def rough_floor(scaled: Pieces, piece: Piece, rate: float) -> float:
    """For the policies that have just `inside` overhauls under warranty. Any other is in a piece of its own count.

    Failures are fewest with equal intervals on each side of the warranty's end, and overhauls cheapest when last.
    """
    law = LogLinearLaw.model_construct(intercept=math.log(scaled.first_level), slope=scaled.slope)
    inside, kept, length = piece.inside or 0, piece.low[KEPT], scaled.length
    ages = np.union1d(np.linspace(0, scaled.shortest, 60), np.geomspace(scaled.shortest, scaled.longest, 400))
    ages = (
        np.union1d(ages, [min(length, scaled.longest)])
        if scaled.shortest < scaled.longest
        else np.append(ages, ages[-1])
    )
    covered = fewest_failures(law, kept, inside + 1, np.minimum(ages, length))
    worn = 1 + kept * scaled.slope * covered / scaled.first_level
    later = worn * fewest_failures(law, kept, piece.count - inside, np.maximum(ages - length, 0))
    factors = np.exp(-scaled.force * ages[1:])
    bills = factors * np.diff(scaled.cost_in_warranty * covered + scaled.cost * later)
    overhauls = inside * np.maximum(factors, math.exp(-scaled.force * length)) + (piece.count - 1 - inside) * factors
    capital = scaled.price + min(scaled.overhaul_cost(kept), scaled.overhaul_cost(piece.high[KEPT])) * overhauls
    surplus = capital + np.append(0, np.cumsum(bills[:-1])) - rate * scaled.annuity(ages[1:])
    return float(np.nan_to_num(surplus, nan=-np.inf)[ages[1:] >= scaled.shortest].min())
