"""A log as the `[[observed]]` units that update a prior."""

import warnings
from typing import Any

import numpy as np

from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted
from .histories import Histories
from .options import FitOptions


def observed_units(histories: Histories, options: FitOptions) -> list[dict[str, Any]]:
    """Return one for each life, or for each window of a life with gaps, in the order of the log's units."""
    if histories.overhauls and options.effect != "none":
        cause = f"an uncertain law knows no overhauls; to leave them out, give {options.spell('effect', 'none')}"
        raise CaseError(f"{histories.source}: {cause}")
    if open_ended := int((~histories.has_end).sum()):
        message = (
            f"{counted(open_ended, 'unit')} with no end, each taken as seen until its last failure or other record"
        )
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
