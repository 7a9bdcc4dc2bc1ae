"""A cumulative intensity that the analyst gives as a Python function, made safe to call on any array, and inverted."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Floats
from .errors import KeyFault

_GRID = np.concatenate([[0.0], np.geomspace(1e-12, 1e18, 6_001)])
_HALVINGS = 16
_MOST_AGES_CHECKED = 20_000


class GivenFunction:
    """It may return NaN past the ages that it knows. That it never falls is checked on a geometric grid and in use."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        values = self._call(_GRID)
        if abs(values[0]) > 1e-12:
            raise KeyFault("function", f"gives {values[0]:.6g} failures by age 0; it must start at 0")
        values[0] = 0
        if not np.isfinite(values[1]):
            raise KeyFault("function", "gives no number of failures for ages near 0")
        _check_never_falls(_GRID, values, "function")
        self._on_grid = np.maximum.accumulate(np.nan_to_num(values, nan=np.inf, posinf=np.inf))

    def __call__(self, age: Any) -> Any:
        ages = np.maximum(np.asarray(age, dtype=float), 0).ravel()
        values = np.where(ages == 0, 0.0, self._call(ages))
        if 1 < len(ages) <= _MOST_AGES_CHECKED:
            order = np.argsort(ages)
            _check_never_falls(ages[order], values[order], "failures.function")
        return values.reshape(np.shape(age))[()]

    def inverse(self, failures: Any) -> Any:
        """Return the ages by which those failures are expected, by bisection on the grid. They may be infinite."""
        wanted = np.asarray(failures, dtype=float).ravel()
        above = np.clip(np.searchsorted(self._on_grid, wanted), 1, len(_GRID) - 1)
        low, high, at_low, at_high = _GRID[above - 1], _GRID[above], self._on_grid[above - 1], self._on_grid[above]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = (value := self._call(middle)) < wanted
            low, at_low = np.where(is_short, middle, low), np.where(is_short, value, at_low)
            high, at_high = np.where(is_short, high, middle), np.where(is_short, at_high, value)
        with np.errstate(all="ignore"):
            share = np.clip(np.nan_to_num((wanted - at_low) / (at_high - at_low)), 0, 1)
        return np.where(wanted > self._on_grid[-1], np.inf, low + share * (high - low)).reshape(np.shape(failures))[()]

    def _call(self, ages: Floats) -> Floats:
        with np.errstate(all="ignore"):
            try:
                return np.array(self._function(ages.copy()), dtype=float).reshape(ages.shape)
            except Exception:  # It may be written for one age at a time.
                return np.array([self._call_on_one(age) for age in ages.tolist()], dtype=float)

    def _call_on_one(self, age: float) -> float:
        try:
            return np.asarray(self._function(age), dtype=float).item()
        except OverflowError:
            return math.inf
        except Exception as error:
            cause = f"fails at age {age:.6g} ({type(error).__name__}: {error}); where it is unknown, return NaN"
            raise KeyFault("function", cause) from error


def _check_never_falls(ages: Floats, values: Floats, key: str) -> None:
    falls = np.flatnonzero(values[1:] < values[:-1] * (1 - 1e-9) - 1e-12)
    if len(falls):
        (before, after), (higher, lower) = ages[falls[0] : falls[0] + 2], values[falls[0] : falls[0] + 2]
        fall = f"falls from {higher:.10g} at age {before:.6g} to {lower:.10g} at age {after:.6g}"
        raise KeyFault(key, f"{fall}; it must give the failures expected by each age, not their rate")
