"""`[usage]`: wear by an hour meter or an odometer.

Wear is the meter's reading in nominal periods, less the periods that overhauls have taken off. It stands in for the age
in the failure law, the lists by age, the resale value and overhauls. A state stays in whole periods: the calendar age
gives each machine's reading, and the calendar age less the age is what overhauls have taken off. So machines that
differ in use and reading share their states, and a state's age may be below 0.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.schema import NonNegative, Positive, Section

ROUNDING = 1e-9
"""Wear within this many periods of a whole number, or of a limit, is taken to be on it."""


class Usage(Section):
    """Wear by an hour meter or an odometer. The wear, meter / nominal, replaces the age in failures and costs."""

    nominal: Positive
    """The meter units in one period of the failure law and of the lists by age."""
    per_period: NonNegative | None = None
    """The meter units that this machine and its successors run in each period. By default, `nominal`."""
    meter: NonNegative | None = None
    """The reading at the start of the plan. By default, the calendar age times `per_period`."""


@dataclass(frozen=True)
class MeterColumns:
    """One equipment model's meter. Arrays are in meter units, with shape (machines,) or (1,) if all agree."""

    nominal: Floats
    per_period: Floats
    reading: Floats
    read_at: Ints
    """The calendar age, in periods, at which the meter shows `reading`."""
    is_idle: bool = False
    """Whether the wear always equals the age and no rule reads the meter, so that it is only for display."""

    @property
    def pace(self) -> Floats:
        """The wear that one period adds."""
        return self.per_period / self.nominal

    @property
    def offset(self) -> Floats:
        """The reading in nominal periods, less the pace times the calendar age."""
        return self.reading / self.nominal - self.pace * self.read_at


def snapped(wear: Floats | float) -> Floats:
    """Return the wear without rounding errors around whole numbers, which could reach past the end of a list."""
    whole = np.round(wear)
    return np.maximum(np.where(np.abs(wear - whole) <= ROUNDING, whole, wear), 0.0)
