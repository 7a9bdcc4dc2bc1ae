"""What each row of a log records, from the log's own words."""

import re
import warnings
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...formulations.core.arrays import Bools
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted, listed
from ..tables import Table, header_key
from ..tables.cells import quoted
from .options import FitOptions

Events = NDArray[np.int8]


class Event(IntEnum):
    FAILURE = 0
    OVERHAUL = 1
    REPLACEMENT = 2
    INSTALL = 3
    START = 4
    END = 5
    IGNORE = 6


_KINDS = {event.name.lower(): event for event in Event}
_SYNONYMS = {
    Event.FAILURE: "failures fail failed fault breakdown repair corrective corrective_maintenance",
    Event.OVERHAUL: "overhauled rebuild",
    Event.REPLACEMENT: "replace replaced",
    Event.INSTALL: "installed installation commissioned in_service",
    Event.END: "censored suspension suspended end_of_observation retired scrapped sold decommissioned",
}
_WORDS = _KINDS | {word: event for event, words in _SYNONYMS.items() for word in words.split()}
_ANY_OTHER = "*"


def read_events(table: Table, column: str | None, has_time: Bools, options: FitOptions) -> tuple[Events, list[str]]:
    """Each row's Event, and a note on those that are left out. A row with no time and no event only names a unit."""
    own = _own_words(options)
    if column is None:
        if own:
            raise options.fault("events", f"needs a column of events; give {options.spell('columns', 'event=HEADER')}")
        return np.where(has_time, Event.FAILURE, Event.IGNORE).astype(np.int8), ["Every row is taken as a failure."]
    codes, labels = table.categories(column)
    keys = [_word(label) for label in labels]
    counts = np.bincount(codes)
    kinds = [own.get(key, _WORDS.get(key, own.get(_ANY_OTHER))) for key in keys]
    if "" in keys and kinds[empty := keys.index("")] is None:
        if (timed := (codes == empty) & has_time).any():
            hint = options.spell("events", f"{_ANY_OTHER}=ignore")
            raise table.fault(int(np.argmax(timed)), column, f"the cell is empty; fill it, or give {hint}")
        kinds[empty], counts[empty] = Event.IGNORE, 0

    def rows_of(kind: Event | None) -> str:
        found = sorted((code for code, each in enumerate(kinds) if each is kind), key=lambda code: -counts[code])
        return listed(f"{quoted(labels[code])} ({counted(int(counts[code]), 'row')})" for code in found if counts[code])

    absent = [word for word in own if word not in (*keys, _ANY_OTHER)]
    if None in kinds and Event.FAILURE in own.values() and not absent:
        # The user has said which words are failures, and has misspelt none, so the others are no failures.
        message = f"left out {rows_of(None)}, which {options.name('events')} does not name"
        warnings.warn(f"{table.source}: {message}", CaseWarning, stacklevel=2)
    elif None in kinds:
        first = max((code for code, kind in enumerate(kinds) if kind is None), key=lambda code: counts[code])
        word = " ".join(labels[first].split())
        hint = f"as in {options.spell('events', f'{word}=failure')}"
        if own:
            hint = f"or add {_ANY_OTHER}=ignore to {options.name('events')} to leave out all other words"
        cause = f"the meaning of {rows_of(None)} is not known. Map each to {listed(_KINDS, 'or')}, {hint}"
        raise table.fault(int(np.argmax(codes == first)), column, cause)
    if absent:
        words = listed(map(quoted, absent), "or")
        message = f"{table.source}: no row has the event {words}, which {options.name('events')} names"
        others = [label for label, key in zip(labels, keys, strict=True) if key and key not in own | _WORDS]
        if others and any(own[word] is not own[_ANY_OTHER] for word in absent):
            # A misspelt word would leave its rows to the catch-all.
            raise CaseError(f"{message}. Correct or remove it; {_ANY_OTHER} stands for {listed(map(quoted, others))}")
        warnings.warn(message, CaseWarning, stacklevel=2)
    notes = [f"Left out as asked: {ignored}."] if (ignored := rows_of(Event.IGNORE)) else []
    return np.array([Event.IGNORE if kind is None else kind for kind in kinds], dtype=np.int8)[codes], notes


def _word(text: str) -> str:
    """Return the normal form of an event's word. A code of 1 is often saved as 1.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", header_key(text))


def _own_words(options: FitOptions) -> dict[str, Event]:
    """Written as word=kind or as kind=word. Where both sides are kinds, the word comes first."""
    own: dict[str, Event] = {}
    for pair in options.pairs("events", "PM01=failure,PM02=ignore"):
        word, kind = map(_word, pair)
        if kind not in _KINDS:
            word, kind = kind, word
        if kind not in _KINDS:
            raise options.fault("events", f'in "{"=".join(pair)}", one side must be {listed(_KINDS, "or")}')
        if own.setdefault(word, _KINDS[kind]) is not _KINDS[kind]:
            raise options.fault("events", f'"{word}" is given two meanings')
    return own
