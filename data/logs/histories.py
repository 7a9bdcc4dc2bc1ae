"""What a log says happened to each unit, in the form that a likelihood needs."""

from dataclasses import dataclass, replace

import numpy as np

from ...formulations.arrays import Bools, Floats, Ints
from ..tables.cells import Texts


@dataclass(frozen=True, eq=False)
class Histories:
    """Overhauls and replacements cut a unit's history into spells, which follow each other in the arrays.

    A replacement starts a new life, and all ages count from the start of their life.
    """

    source: str
    time_unit: str | None
    names: Texts
    has_end: Bools
    """By unit."""
    unit: Ints
    overhauls_before: Ints
    opens: Floats
    seen_from: Floats
    closes: Floats
    """By spell."""
    spell: Ints
    ages: Floats
    """By failure."""

    @property
    def overhauls(self) -> int:
        return int(np.count_nonzero(self.overhauls_before))

    @property
    def replacements(self) -> int:
        return len(self.unit) - self.overhauls - len(self.names)

    @property
    def is_seen(self) -> Bools:
        """By spell."""
        return self.closes > self.seen_from

    def of_units(self, chosen: Bools, source: str) -> "Histories":
        spells = chosen[self.unit]
        failures = spells[self.spell]
        by_spell = {name: getattr(self, name)[spells] for name in ("overhauls_before", "opens", "seen_from", "closes")}
        return replace(
            self,
            source=source,
            names=self.names[chosen],
            has_end=self.has_end[chosen],
            unit=(np.cumsum(chosen) - 1)[self.unit[spells]],
            spell=(np.cumsum(spells) - 1)[self.spell[failures]],
            ages=self.ages[failures],
            **by_spell,
        )


@dataclass(frozen=True)
class Timed:
    """Events of one kind, on their units' own clocks."""

    unit: Ints
    age: Floats

    def keys(self) -> np.ndarray:
        """NumPy orders complex numbers by their real and then their imaginary part: here by unit and then by age."""
        return self.unit + 1j * self.age


def cut_into_spells(
    failures: Timed, overhauls: Timed, replacements: Timed, starts: Floats, ends: Floats
) -> dict[str, np.ndarray]:
    """The arrays of Histories by spell and by failure. At one age, failures come first and replacements last."""
    births = np.concatenate([np.arange(len(ends)) + 0j, replacements.keys()])
    cuts = np.unique(np.concatenate([births, overhauls.keys()]))
    unit, opens, position = cuts.real.astype(np.intp), cuts.imag, np.arange(len(cuts))
    is_last = np.append(unit[1:] != unit[:-1], True)
    closes = np.where(is_last, ends[unit], np.roll(opens, -1))
    is_birth = np.zeros(len(cuts), dtype=bool)
    is_birth[np.searchsorted(cuts, births)] = True
    first_of_life = np.maximum.accumulate(position * is_birth)
    born = opens[first_of_life]
    spell = failures.unit if len(cuts) == len(ends) else np.searchsorted(cuts, failures.keys()) - 1
    return {
        "unit": unit,
        "overhauls_before": position - first_of_life,
        "opens": opens - born,
        "seen_from": np.clip(starts[unit], opens, closes) - born,
        "closes": closes - born,
        "spell": spell,
        "ages": failures.age - born[spell],
    }
