"""The decisions as a result holds them, and levels by visit as text such as "3 at 1-2, 0 at 3"."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ...core.errors import CaseError
from ...core.solution import Decisions
from .problem import MOST_VISITS, Levels, PreventiveCase

_RUN = re.compile(r"\s*(\d{1,9})\s+at\s+(\d{1,9})(?:\s*-\s*(\d{1,9}))?\s*", re.ASCII)


def decisions_of(case: PreventiveCase, option: str, levels: Levels, vendor_cost: float) -> Decisions:
    """Return a result's decisions. With levels by visit, `level` is the highest, and skipping all is `none`."""
    if not case.maintenance.level_by_visit:
        return {"option": option, "level": levels, "vendor_cost": vendor_cost}
    each = case.at_each_visit(option, levels)
    option, each = (option, each) if any(each) else ("none", [])
    return {"option": option, "level": max(each, default=0), "levels": each, "vendor_cost": vendor_cost}


def plan_in(decisions: Decisions) -> tuple[str, Levels]:
    return decisions["option"], decisions["levels" if "levels" in decisions else "level"]


def runs_of(levels: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Yield (level, first visit, last visit) for each run of equal levels. Visits count from 1."""
    last = 0
    for level, run in groupby(levels):
        first, last = last + 1, last + len(list(run))
        yield level, first, last


def levels_text(levels: Sequence[int]) -> str:
    runs = runs_of(levels)
    return ", ".join(
        f"{level} at {first}-{last}" if last > first else f"{level} at {first}" for level, first, last in runs
    )


def read_levels(case: PreventiveCase, given: Any) -> list[int]:
    """Read levels from a list, or from the text that `levels_text` writes."""
    levels = _from_text(given) if isinstance(given, str) else given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(levels, list | tuple):
        raise _not_levels(given)
    top = len(case.maintenance.costs)
    for visit, level in enumerate(levels, 1):
        if isinstance(level, bool) or not isinstance(level, int | float | np.number) or level not in range(top + 1):
            raise CaseError(f"levels: visit {visit} has {level!r}, but a level is a whole number from 0 to {top}")
    return [int(level) for level in levels]


def _from_text(text: str) -> list[int]:
    levels: list[int] = []
    for part in text.split(","):
        if (run := _RUN.fullmatch(part)) is None:
            raise _not_levels(text)
        level, first, last = int(run[1]), int(run[2]), int(run[3] or run[2])
        if first != len(levels) + 1 or not first <= last <= MOST_VISITS:
            raise CaseError(f'levels: "{part.strip()}" must begin at visit {len(levels) + 1}, and end at it or later')
        levels += [level] * (last - first + 1)
    return levels


def _not_levels(given: Any) -> CaseError:
    return CaseError(
        f'levels must be a list such as [3, 3, 2, 0], or runs such as "3 at 1-2, 2 at 3, 0 at 4", not {given}'
    )
