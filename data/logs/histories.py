"""Each unit's history in the form that a likelihood needs, or as the `[[observed]]` units that update a prior."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...formulations.core.arrays import Bools, Floats, Ints
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted
from ..tables.cells import Texts
from .options import FitOptions
from .timeline import Windows


@dataclass(frozen=True, eq=False)
class Histories:
    """The units' histories, cut at overhauls and replacements into spells, in order of unit and time.

    A replacement starts a new life, and all ages are in `time_unit` from the start of their life.
    """

    source: str
    time_unit: str | None
    names: Texts
    has_end: Bools
    """Each unit's name, and whether the log gives the end of its observation, shape (n_units,)."""
    unit: Ints
    overhauls_before: Ints
    opens: Floats
    closes: Floats
    """Each spell's unit, the overhauls before it in its life, and its first and last age, shape (n_spells,)."""
    window_spell: Ints
    seen_from: Floats
    seen_to: Floats
    assumed_until: Floats
    """Each window's spell and ages, shape (n_windows,). Up to `assumed_until`, observation is only assumed."""
    spell: Ints
    ages: Floats
    """Each failure's spell and age, shape (n_failures,)."""

    @property
    def overhauls(self) -> int:
        return int(np.count_nonzero(self.overhauls_before))

    @property
    def replacements(self) -> int:
        return len(self.unit) - self.overhauls - len(self.names)

    def of_units(self, chosen: Bools, source: str) -> "Histories":
        """Return the histories of the units in the mask, under the name `source`."""
        spells = chosen[self.unit]
        failures, windows, new_spell = spells[self.spell], spells[self.window_spell], np.cumsum(spells) - 1
        by_spell = {name: getattr(self, name)[spells] for name in ("overhauls_before", "opens", "closes")}
        by_window = {name: getattr(self, name)[windows] for name in ("seen_from", "seen_to", "assumed_until")}
        return replace(
            self,
            source=source,
            names=self.names[chosen],
            has_end=self.has_end[chosen],
            unit=(np.cumsum(chosen) - 1)[self.unit[spells]],
            window_spell=new_spell[self.window_spell[windows]],
            spell=new_spell[self.spell[failures]],
            ages=self.ages[failures],
            **by_spell,
            **by_window,
        )


@dataclass(frozen=True)
class TimedEvents:
    """The unit and the age of each event of one kind, shape (n_events,)."""

    unit: Ints
    age: Floats

    def keys(self) -> np.ndarray:
        """Return complex numbers that sort by unit and then by age, since NumPy orders by the real part first."""
        return self.unit + 1j * self.age


def cut_into_spells(
    failures: TimedEvents, overhauls: TimedEvents, replacements: TimedEvents, windows: Windows, assumed_until: Floats
) -> dict[str, np.ndarray]:
    """Return the arrays of Histories by spell, window and failure. Of tied events, failures come first."""
    ends = windows.ends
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
    window_unit, window_starts, window_ends = windows.intervals()
    firsts = np.searchsorted(cuts, TimedEvents(window_unit, window_starts).keys(), side="right") - 1
    counts = np.searchsorted(cuts, TimedEvents(window_unit, window_ends).keys()) - firsts
    window_spell = ranges(firsts, counts)
    seen_from = np.maximum(np.repeat(window_starts, counts), opens[window_spell])
    seen_to = np.minimum(np.repeat(window_ends, counts), closes[window_spell])
    return {
        "unit": unit,
        "overhauls_before": position - first_of_life,
        "opens": opens - born,
        "closes": closes - born,
        "window_spell": window_spell,
        "seen_from": seen_from - born[window_spell],
        "seen_to": seen_to - born[window_spell],
        "assumed_until": np.clip(assumed_until[unit[window_spell]], seen_from, seen_to) - born[window_spell],
        "spell": spell,
        "ages": failures.age - born[spell],
    }


def ranges(firsts: Ints, counts: Ints) -> Ints:
    """Return the ranges of `counts[i]` integers from `firsts[i]`, one after another."""
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)


def observed_units(histories: Histories, options: FitOptions) -> list[dict[str, Any]]:
    """Return an `[[observed]]` table for each life, or for each window of a life with gaps, in the log's order."""
    if histories.overhauls and options.effect != "none":
        cause = f"an uncertain law knows no overhauls; to leave them out, give {options.spell('effect', 'none')}"
        raise CaseError(f"{histories.source}: {cause}")
    if open_ended := int((~histories.has_end).sum()):
        units = counted(open_ended, "unit")
        message = f"{units} with no end, each taken as seen until its last failure or other record"
        warnings.warn(f"{histories.source}: {message}", CaseWarning, stacklevel=2)
    life = np.cumsum(histories.overhauls_before == 0) - 1
    # The windows of one life that follow each other with no gap are one observed unit.
    window_life, opens, closes = life[histories.window_spell], histories.seen_from, histories.seen_to
    is_first = (np.diff(window_life, prepend=-1) != 0) | (opens > np.roll(closes, 1))
    firsts, lasts = np.flatnonzero(is_first), np.flatnonzero(np.roll(is_first, -1))
    keys = np.sort(life[histories.spell] + 1j * histories.ages)
    cuts = np.searchsorted(keys, window_life[lasts] + 1j * closes[lasts], side="right")
    units = zip(np.split(keys.imag, cuts)[:-1], opens[firsts].tolist(), closes[lasts].tolist(), strict=True)
    return [{"failure_ages": ages.tolist(), "since": since, "until": until} for ages, since, until in units]
