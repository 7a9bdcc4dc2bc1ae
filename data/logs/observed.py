"""A log as the `[[observed]]` units that update a prior."""

import warnings
from typing import Any

import numpy as np

from ...formulations.errors import CaseError, CaseWarning
from ...formulations.wording import counted
from .histories import Histories
from .options import FitOptions


def observed_units(histories: Histories, options: FitOptions) -> list[dict[str, Any]]:
    """One for each life, in the order in which the log first names the units."""
    if histories.overhauls and options.effect != "none":
        cause = f"an uncertain law knows no overhauls; to leave them out, give {options.spell('effect', 'none')}"
        raise CaseError(f"{histories.source}: {cause}")
    if open_ended := int((~histories.has_end).sum()):
        message = f"{counted(open_ended, 'unit')} with no end, each taken as seen until its last failure"
        warnings.warn(f"{histories.source}: {message}", CaseWarning, stacklevel=2)
    life = np.cumsum(histories.overhauls_before == 0) - 1
    of_failure = life[histories.spell]
    order = np.lexsort((histories.ages, of_failure))
    cuts = np.cumsum(np.bincount(of_failure, minlength=life[-1] + 1))[:-1]
    since, until = np.full(life[-1] + 1, np.inf), np.zeros(life[-1] + 1)
    np.minimum.at(since, life[histories.is_seen], histories.seen_from[histories.is_seen])
    np.maximum.at(until, life, histories.closes)
    lives = zip(np.split(histories.ages[order], cuts), since.tolist(), until.tolist(), strict=True)
    return [
        {"failure_ages": ages.tolist(), "since": first, "until": last} for ages, first, last in lives if first < last
    ]
