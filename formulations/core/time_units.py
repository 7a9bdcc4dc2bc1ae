"""The units of time that a case or a log may be in, and their lengths."""

from typing import Literal

TimeUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "quarters", "years"]

_YEAR = 365.25 * 86_400
SECONDS_IN: dict[str, float] = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3_600.0,
    "days": 86_400.0,
    "weeks": 7 * 86_400.0,
    "months": _YEAR / 12,
    "quarters": _YEAR / 4,
    "years": _YEAR,
}
