"""Numbers and lists as they read in a sentence."""

import math
from collections.abc import Iterable


def decimals_for(magnitude: float, digits: int = 5) -> int:
    """Return 2 for a number from 10 up, and below that the decimals that show that many significant digits."""
    if magnitude == 0 or abs(magnitude) >= 10 or not math.isfinite(magnitude):
        return 2
    return max(2, digits - 1 - math.floor(math.log10(abs(magnitude))))


def format_result(value: float, decimals: int | None = None, grouped: bool = False) -> str:
    """Format a result, such as 7725.37, 11,250.00 or 0.15501."""
    decimals = decimals_for(value) if decimals is None else decimals
    if abs(value) >= 1e16 or (decimals > 10 and value != 0):
        return f"{value:.5g}"
    return f"{value:z{',' if grouped or abs(value) >= 10_000 else ''}.{min(decimals, 10)}f}"


def format_rate(value: float) -> str:
    """Format a rate to six digits at least, since it will be multiplied by a long time."""
    return (
        format_result(value, max(2, 5 - math.floor(math.log10(abs(value)))))
        if value and math.isfinite(value)
        else format_result(value)
    )


def format_input(value: float) -> str:
    """Format an input or a limit with all of its digits, so that 99.99999 does not read as 100."""
    return f"{value:z,.13g}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 machine" or "2,000 machines"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], last: str = "and", most: int = 12) -> str:
    """Return items as "a, b and c". Those past the first `most` are only counted."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)
