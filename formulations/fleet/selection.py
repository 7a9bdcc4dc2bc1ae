"""Selecting assets by the values in a column, as `where` and `for_each` do.

Letter case and spacing do not matter, and 7 selects 7.0, since a near miss would leave an asset out unnoticed.
"""

import math
from collections import Counter
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from ..core.arrays import Bools, Ints
from ..core.errors import KeyFault
from ..core.phrases import listed


def _holds_plain_values(where: dict[str, Any]) -> dict[str, Any]:
    for column, wanted in where.items():
        if wanted == [] or not all(isinstance(each, str | int | float) for each in _as_list(wanted)):
            raise KeyFault(column, "must be a value or a list of values; put a dotted name in quotes")
    return where


Where = Annotated[dict[str, Any], AfterValidator(_holds_plain_values)]
"""By column: the value that a selected asset has, or a list of such values."""


def select(cells: np.ndarray, wanted: object, key: str) -> Bools:
    """Return which cells hold one of the wanted values. One that no cell holds is a fault under `key`."""
    texts = cells.tolist()
    values = {text: normal_form(text) for text in set(texts)}
    held = set(values.values())
    for each in _as_list(wanted):
        if normal_form(each) not in held:
            raise KeyFault(key, f'no asset has "{each}". The column holds {with_counts(texts)}')
    chosen = set(map(normal_form, _as_list(wanted)))
    return np.array([values[text] in chosen for text in texts], dtype=bool)


def group_numbers(cells: np.ndarray) -> Ints:
    """Return a number for each cell, from 0 in order of first appearance, that equal values share."""
    texts, numbers = cells.tolist(), dict[Any, int]()
    groups = {text: numbers.setdefault(normal_form(text), len(numbers)) for text in dict.fromkeys(texts)}
    return np.array([groups[text] for text in texts], dtype=int)


def normal_form(value: object) -> str | float:
    """Return a cell as a number or as lower-case text with single spaces, so that equal values compare equal."""
    text = " ".join(str(value).casefold().split())
    try:
        number = float(text)
    except ValueError:
        return text
    # Long codes differ in digits that a float does not keep.
    return number if math.isfinite(number) and abs(number) < 1e15 else text


def with_counts(texts: list[str], most: int = 12) -> str:
    """Return the distinct texts for a message, the commonest first, each with its count."""
    counts = Counter(texts).most_common()
    return listed((f'"{text}" ({count:,})' if text else f"nothing ({count:,})" for text, count in counts), most=most)


def _as_list(wanted: Any) -> list[Any]:
    return wanted if isinstance(wanted, list) else [wanted]
