"""Parse numbers as people write them. A column has one decimal mark, which is never guessed."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json  # It rounds as `float` does, several times faster.

from .cells import CellFault, StoredNumber, factorize, quoted
from .options import DecimalMark, TableOptions

_CURRENCY = (
    r"(?:US|AU|CA|NZ|HK|[ACRS])?\$|[£¥\u20a0-\u20bf]|kr\.?|zł|Kč|Fr\.|Rs\.?|Rp"
    r"|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|IDR|KRW|BRL|CLP|MXN|ZAR|SGD|HKD|TRY|AED|SAR"
)
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<currency>{_CURRENCY})? ?(?P<inside>[-+(]?) ?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?:[eE](?P<exponent>[-+]?[0-9]{1,3}))?"
    rf" ?(?P<closing>\)?) ?(?P<suffix>%|{_CURRENCY})? ?(?P<after>[-)]?)"
)
_ACCOUNTING_ZERO = re.compile(rf"(?:{_CURRENCY}) ?-|- ?(?:{_CURRENCY})")
_DURATION = re.compile(r"-?(?P<hours>\d{1,15}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?")
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_TYPOGRAPHY = str.maketrans("−–－＋’．，％０１２３４５６７８９", "---+'.,%0123456789")
_PLAIN_CHARACTERS = b"0123456789.eE+-\n"
_MARK_NAMES = {".": "point", ",": "comma"}


def _digits_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<group>[{grouping}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if grouping == "," else ""
    return re.compile(rf"(?P<whole>\d*|{thousands}{lakhs})(?:[{mark}](?P<fraction>\d*))?")


_DIGITS: dict[DecimalMark, re.Pattern[str]] = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


@dataclass(frozen=True, slots=True)
class _Written:
    """A cell's value under each decimal mark that gives it one, and its currency or percent sign."""

    values: dict[DecimalMark, float]
    unit: str = ""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def readings(text: str) -> dict[DecimalMark, float]:
    """Return a cell's value under each decimal mark that makes it a number."""
    return _parse(text).values


def _parse(text: str) -> _Written:
    if isinstance(text, StoredNumber):
        return _Written(dict.fromkeys(_DIGITS, float(text)))
    text = " ".join((text if text.isascii() else text.translate(_TYPOGRAPHY)).split())
    parts = _NUMBER.fullmatch(text)
    if not parts:
        return _Written(dict.fromkeys(_DIGITS, 0.0) if _ACCOUNTING_ZERO.fullmatch(text) else {})
    sign = _SIGNS.get("".join(parts.group("before", "inside", "closing", "after")))
    if sign is None or (parts["currency"] and parts["suffix"] == "%"):
        return _Written({})
    unit = parts["suffix"] or parts["currency"] or ""
    # Moving the exponent, not dividing, makes 1.1% the very float that 0.011 is.
    exponent = int(parts["exponent"] or 0) - (2 if unit == "%" else 0)
    values: dict[DecimalMark, float] = {}
    for mark, pattern in _DIGITS.items():
        if (digits := pattern.fullmatch(parts["digits"])) and not (parts["exponent"] and digits["group"]):
            whole = "".join(filter(str.isdigit, digits["whole"]))
            value = float(f"{sign}{whole}.{digits['fraction'] or 0}e{exponent}")
            if math.isfinite(value):
                values[mark] = value
    return _Written(values, unit)


def marks_shown(cells: Iterable[str]) -> set[DecimalMark]:
    """Return the decimal marks that a column's numbers prove. A column with other text proves none."""
    marks: set[DecimalMark] = set()
    for text in set(filter(None, cells)):
        if not (values := readings(text)):
            return set()
        if len(values) == 1:
            marks.update(values)
    return marks


def parse_numbers(
    cells: list[str],
    options: TableOptions,
    delimiter: str | None,
    marks_elsewhere: Callable[[], set[DecimalMark]],
    kind: str,
) -> NDArray[np.float64]:
    """Return a column's values, with NaN for an empty cell. `kind` is what a message calls the number wanted."""
    if any(is_stored := [isinstance(cell, StoredNumber) for cell in cells]):
        typed = ["" if stored else cell for cell, stored in zip(cells, is_stored, strict=True)]
        values = parse_numbers(typed, options, delimiter, marks_elsewhere, kind)
        values[is_stored] = [float(cell) for cell in cells if isinstance(cell, StoredNumber)]
        return values
    codes, labels = factorize(cells)
    written = {text: _parse(text) for text in labels if text}
    for text, number in written.items():
        if not number.values:
            raise CellFault(text, f"{quoted(text)} is not {kind}")
    _check_units(written)
    mark = options.decimal or _settle_mark(written, options, delimiter, marks_elsewhere)
    for text, number in written.items():
        if mark not in number.values:
            raise CellFault(text, f"{quoted(text)} is not a number with {options.spell('decimal', mark)}")
    return np.array([written[text].values[mark] if text else math.nan for text in labels], dtype=np.float64)[codes]


def parse_plain(lines: bytes, count: int, decimal: DecimalMark | None) -> NDArray[np.float64] | None:
    """Return the values of `count` bare numbers, one to a line, if their decimal mark is unambiguous. Else None."""
    mark = b"," if b"," in lines else b"."
    if mark in lines:
        # A mark cannot group thousands unless exactly three digits follow it.
        proved = re.search(rb"[.,](?:(?!\d{3}(?!\d))|(?<=\d{4}.)|(?<=(?<![\d.,])0.))", lines)
        if (decimal != mark.decode() if decimal else not proved) or (mark == b"," and b"." in lines):
            return None
    content = lines.replace(b",", b".")
    if content.translate(None, _PLAIN_CHARACTERS):
        return None
    with suppress(ValueError, OverflowError):  # JSON has no 007 or .5, which `parse_numbers` reads.
        values = np.array(from_json(b"[%b]" % content.replace(b"\n", b",")), dtype=np.float64)
        if len(values) == count and np.isfinite(values).all():
            return values
    return None


def parse_seconds(text: str) -> float:
    """Return the seconds in a duration such as 200:30 or 200:30:15, or NaN for an empty cell."""
    if not text:
        return math.nan
    if not (parts := _DURATION.fullmatch(text)):
        raise CellFault(text, f"{quoted(text)} is not a duration such as 200:30:00, as others in the column are")
    seconds = 3600 * float(parts["hours"]) + 60 * int(parts["minutes"]) + float(parts["seconds"] or 0)
    return -seconds if text.startswith("-") else seconds


def _check_units(written: dict[str, _Written]) -> None:
    first = next((text for text, number in written.items() if number.unit), None)
    if first is None:
        return
    unit = written[first].unit
    for text, number in written.items():
        if number.unit and number.unit != unit:
            raise CellFault(text, f"{quoted(text)} and {quoted(first)} are in different units; convert them to one")
        if unit == "%" and not number.unit and max(map(abs, number.values.values())) >= 1:
            raise CellFault(text, f"{quoted(text)} has no percent sign, though {quoted(first)} has; add it")


def _settle_mark(
    written: dict[str, _Written],
    options: TableOptions,
    delimiter: str | None,
    marks_elsewhere: Callable[[], set[DecimalMark]],
) -> DecimalMark:
    """Return the mark that the column, or else the rest of the table, proves. Raise CellFault if ambiguous."""
    proofs: dict[DecimalMark, str] = {}
    for text, number in written.items():
        if len(number.values) == 1:
            mark = next(iter(number.values))
            proofs.setdefault(mark, text)
            if len(proofs) > 1:
                other = next(iter(proofs))
                cause = f"{quoted(text)} has a decimal {_MARK_NAMES[mark]}, but {quoted(proofs[other])} has a decimal"
                raise CellFault(text, f"{cause} {_MARK_NAMES[other]}; write the column in one way")
    if proofs:
        return next(iter(proofs))
    ambiguous = [text for text, number in written.items() if number.is_ambiguous]
    if not ambiguous:
        return "."
    if len(marks := marks_elsewhere()) == 1:
        return marks.pop()
    if delimiter == "," and not marks and _is_ordinary_csv(written, ambiguous):
        return "."
    choices = " or ".join(
        f"{value:.15g} (give {options.spell('decimal', mark)})" for mark, value in written[ambiguous[0]].values.items()
    )
    raise CellFault(ambiguous[0], f"{quoted(ambiguous[0])} could be {choices}")


def _is_ordinary_csv(written: dict[str, _Written], ambiguous: list[str]) -> bool:
    """Return whether 1.375 in a CSV file has a decimal point. Money, or 1.250 beside 950, may group thousands."""
    if any("," in text or written[text].unit not in ("", "%") for text in ambiguous):
        return False
    has_whole_numbers = any("." not in text and any(number.values.values()) for text, number in written.items())
    return not (has_whole_numbers and any(text.endswith("0") for text in ambiguous))
