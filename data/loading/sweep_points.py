"""The points of a sweep: a grid over case keys, a table of scenarios, or each scenario with each point of a grid."""

import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...formulations.core.arrays import Ints
from ...formulations.core.errors import CaseError
from ..tables import Table, TableOptions, read_table
from .documents import Document, parse_value, plain

MOST_POINTS = 10_000_000
LABELS = ("scenario", "name", "description", "remarks", "comment", "note", "notes")
_NUMBERS = {int, float, type(None)}


@dataclass(frozen=True)
class Spaced:
    """A sequence of `count` evenly spaced numbers from `low` to `high`, each computed on demand."""

    low: float
    high: float
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, position: int) -> float | int:
        share = position / max(self.count - 1, 1)
        # Rounded, so that the third of 1.1:1.5:5 is 1.3 in the table and in the case.
        value = float(f"{self.low * (1 - share) + self.high * share:.14g}")
        value = 0.0 if abs(value) < 1e-14 * abs(self.high - self.low) else value
        return int(value) if value.is_integer() and abs(value) < 1e15 else value


@dataclass(frozen=True)
class Points:
    """The Cartesian product of axes, each a mapping from keys to equally many values. The last axis varies fastest."""

    axes: Sequence[Mapping[str, Any]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(axis.values()))) for axis in self.axes)

    @property
    def keys(self) -> list[str]:
        return [key for axis in self.axes for key in axis]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def coded(self, numbers: Ints) -> dict[str, tuple[list[Any], Ints]]:
        """Return by key the values that the points with those numbers take, and each point's index into them."""
        coded = {}
        for axis, positions in zip(self.axes, np.unravel_index(numbers, self.shape), strict=True):
            distinct, codes = np.unique(positions, return_inverse=True)
            coded |= {key: ([values[each] for each in distinct.tolist()], codes) for key, values in axis.items()}
        return coded

    def values(self, numbers: Ints) -> dict[str, list[Any]]:
        """Return by key the value of each of the points with those numbers. None keeps the case's value."""
        coded = self.coded(numbers)
        return {key: list(map(values.__getitem__, codes.tolist())) for key, (values, codes) in coded.items()}

    def one_of_each_form(self, most: int = 100) -> Iterator[Document]:
        """Yield a point for each distinct set of non-numeric values on an axis, with the other axes' first values."""
        first = {key: values[0] for axis in self.axes for key, values in axis.items()}
        for axis in self.axes:
            worded = [
                values
                for key, values in axis.items()
                if key not in LABELS and isinstance(values, list) and not {*map(type, values)} <= _NUMBERS
            ]
            forms = {
                repr([None if type(value) in _NUMBERS else value for value in row]): position
                for position, row in enumerate(zip(*worded, strict=True))
            }
            for position in itertools.islice(forms.values(), most):
                yield first | {key: values[position] for key, values in axis.items()}


def changes_of(values: Mapping[str, Any]) -> Document:
    """Return one point's values as overrides of the case. The word none removes a key, as it does after --set."""
    given = {key: value for key, value in values.items() if value is not None and key not in LABELS}
    return {key: None if isinstance(value, str) and value == "none" else value for key, value in given.items()}


def read_points(
    vary: Mapping[str, Any] | Iterable[str] | None, scenarios: Any, known: Iterable[str], options: TableOptions
) -> Points:
    """Return the points that `--vary` and `--scenarios` describe. `known` lists the keys that may be headers."""
    axes = [] if scenarios is None else [_scenarios(scenarios, known, options)]
    if not isinstance(vary, Mapping):
        texts = [vary] if isinstance(vary, str) else list(vary or ())
        if malformed := [text for text in texts if not all(part.strip() for part in text.partition("="))]:
            raise CaseError(f'--vary "{malformed[0]}": write it as key=low:high:count or key=a,b')
        pairs = [(key.strip(), values) for key, _, values in (text.partition("=") for text in texts)]
    else:
        pairs = list(vary.items())
    axes += [{key: _values(key, values)} for key, values in pairs]
    points = Points(axes)
    if not axes:
        raise CaseError("give a key to vary, or a table of scenarios")
    for key, values in (item for axis in axes for item in axis.items()):
        try:
            json.dumps(values, allow_nan=False, default=str)
        except ValueError:
            raise CaseError(f"{key} has a value that is not a finite number") from None
    if repeated := [key for key in points.keys if points.keys.count(key) > 1]:
        raise CaseError(f"{repeated[0]} is varied twice")
    if (count := math.prod(points.shape)) > MOST_POINTS:
        raise CaseError(f"the sweep has {count:,} points, past the limit of {MOST_POINTS:,}")
    return points


def _values(key: str, given: Any) -> list[Any] | Spaced:
    """Return one key's values, given as a sequence, as "low:high:count" or as "a,b"."""
    if not isinstance(given, str):
        values = plain(given if hasattr(given, "tolist") or not isinstance(given, Iterable) else list(given))
        values = values if isinstance(values, list) else [values]
    elif re.fullmatch(r"[^\"'{\[]*:.*", given):
        try:
            low, high, count = map(float, given.split(":"))
        except ValueError:
            low = high = count = math.nan
        if not (math.isfinite(low + high) and count.is_integer() and 1 + (low != high) <= count <= 1e18):
            raise CaseError(f"{key}={given}: a range is low:high:count, with a whole count of 2 or more")
        return Spaced(low, high, int(count))
    elif not isinstance(values := parse_value(f"[{given}]"), list):
        values = [_one_value(part.strip()) for part in given.split(",")]
    # TOML reads a date as a date, which a table holds as text.
    values = [value.isoformat() if hasattr(value, "isoformat") else value for value in values]
    if not values or any(isinstance(value, str) and not value for value in values):
        raise CaseError(f"{key} has no value, or an empty one, to take")
    return values


def _one_value(text: str) -> Any:
    if re.fullmatch(r"-?\d+(\.\d+)?%", text):
        return float(f"{text[:-1]}e-2")
    return "none" if (value := parse_value(text)) is None else value


def _scenarios(given: Any, known: Iterable[str], options: TableOptions) -> dict[str, list[Any]]:
    if isinstance(given, str | os.PathLike):
        table = read_table(Path(given), (*LABELS, *known), options)
        return {name: table.text(name).tolist() if name in LABELS else _cells(table, name) for name in table.columns}
    rows = plain(given.to_dict("records") if hasattr(given, "columns") else list(given))
    if not rows or not all(isinstance(row, dict) for row in rows) or not any(rows):
        raise CaseError("scenarios are a file, a DataFrame, or a list of mappings from keys to values")
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) if row.get(key) == row.get(key) else None for row in rows] for key in keys}  # NaN: None.


def _cells(table: Table, name: str) -> list[Any]:
    """Return a column of scenarios as numbers or, if it holds words, lists or tables, as TOML values."""
    texts = table.text(name).tolist()
    words = [text for text in texts if re.match(r"[A-Za-z_\[{\"]", text) and not re.match(r"[A-Z]{3}\s*-?\d", text)]
    if not words:
        return [
            None if math.isnan(value) else int(value) if value.is_integer() else value
            for value in table.numbers(name).tolist()
        ]
    if (row := next((row for row, text in enumerate(texts) if text.lower() in ("inf", "nan")), None)) is not None:
        raise table.fault(row, name, f'"{texts[row]}" is not a finite number')
    values = [parse_value(text.lower() if text.upper() in ("TRUE", "FALSE") else text) for text in texts]
    return [None if not text else "none" if value is None else value for text, value in zip(texts, values, strict=True)]
