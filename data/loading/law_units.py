"""Convert the failure laws in an asset table from the unit of time that they were fitted in to the case's period."""

from collections.abc import Mapping

import numpy as np

from ...formulations.core.arrays import Bools, Floats
from ...formulations.core.phrases import format_input
from ...formulations.core.time_units import SECONDS_IN
from ..logs.options import time_unit_named
from ..tables import Table
from ..tables.cells import quoted

UNIT_COLUMN = "failures.time_unit"
UNKNOWN_UNIT = "unknown"

# An age reduction is in whole periods. Rounding that changes it by more than this share is a different overhaul.
LARGEST_ROUNDING = 0.1
_LATEST_FIRST_FAILURE_YEARS = 50
_AGE_REDUCTION = "overhaul.age_reduction"
_TIMED_KEYS = ("failures.alpha", "failures.scale", "failures.intercept", "failures.slope")


def convert_laws(table: Table, numbers: Mapping[str, Floats], period: str) -> dict[str, Floats]:
    """Return the columns of `numbers` that depend on the unit of time, with time in periods.

    `numbers` holds the table's numeric columns by case key, each of shape (n_rows,) with NaN for an empty cell.
    `period` is the case's `time_unit`. The column `failures.time_unit` gives each row's unit, which also holds for its
    `overhaul.age_reduction`. A row without a unit is in periods. Raises CaseError if a unit is unknown or implausible.
    """
    empty = np.full(len(table), np.nan)
    alpha, scale, intercept, slope = (numbers.get(key, empty) for key in _TIMED_KEYS)
    beta = numbers.get("failures.beta", empty)
    ratio = _units_in_period(table, period) if UNIT_COLUMN in table.columns else empty
    with np.errstate(all="ignore"):
        is_unstated = np.isnan(ratio)
        first_failure = np.fmin(np.where(alpha > 0, alpha ** (-1 / beta), np.nan), scale)
        first_failure = np.fmin(first_failure, np.where(slope > 0, np.log1p(slope / np.exp(intercept)) / slope, np.nan))
        _check_plausible(table, np.where(is_unstated, first_failure, np.nan), period)
        ratio = np.where(is_unstated, 1.0, ratio)
        is_converted = ratio != 1
        incomplete = (np.isnan(alpha) != np.isnan(beta)) | (np.isnan(intercept) != np.isnan(slope))
        _refuse(table, is_converted & incomplete, f"a law that is not in {period} needs both of its numbers in the row")
        converted = {
            "failures.alpha": alpha * ratio**beta,  # 1 ** NaN is 1, so a row that takes the case's beta keeps alpha.
            "failures.scale": scale / ratio,
            "failures.intercept": intercept + np.log(ratio),
            "failures.slope": slope * ratio,
        }
    if _AGE_REDUCTION in numbers:
        converted[_AGE_REDUCTION] = _whole_age_reductions(table, numbers[_AGE_REDUCTION] / ratio, is_converted, period)
    return {key: values for key, values in converted.items() if key in numbers}


def _units_in_period(table: Table, period: str) -> Floats:
    """Return how many of each row's unit make one period, with NaN for an empty cell."""
    codes, labels = table.categories(UNIT_COLUMN)
    ratios = np.full(len(labels), np.nan)
    refit = f"fit the log again with --unit {period}"
    for code, label in enumerate(labels.tolist()):
        unit = time_unit_named(label.removeprefix("running "))
        if unit == "hours" and period != "hours":
            cause = f"a law in hours cannot be converted to {period} without the hours of use; {refit}"
            _refuse(table, codes == code, f"{cause} and, for a log of hours, --ages-per-unit")
        elif unit is not None:
            ratios[code] = SECONDS_IN[period] / SECONDS_IN[unit]
        elif label:
            cause = f"the law's unit of time is {quoted(label)}, so it cannot be converted to {period}"
            _refuse(table, codes == code, f"{cause}; write the unit here, or {refit}")
    return ratios[codes]


def _check_plausible(table: Table, first_failure: Floats, period: str) -> None:
    """Refuse laws with no stated unit under which the typical machine would hardly ever fail."""
    years = first_failure * SECONDS_IN[period] / SECONDS_IN["years"]
    if not np.isnan(years).all() and (typical := np.nanmedian(years)) > _LATEST_FIRST_FAILURE_YEARS:
        row = int(np.argmax(years >= typical))
        late = format_input(np.round(years[row]))
        cause = f"with time in {period}, this law expects its first failure after {late} years"
        advice = f'Add a column {UNIT_COLUMN} with its unit, such as "days" or "{period}"'
        raise table.fault(row, None, f"{cause}, so it may be in another unit. {advice}")


def _whole_age_reductions(table: Table, periods: Floats, is_converted: Bools, period: str) -> Floats:
    whole = np.floor(periods + 0.5)
    if (is_far := is_converted & (np.abs(whole - periods) > LARGEST_ROUNDING * periods)).any():
        cause = f"{_AGE_REDUCTION} comes to {periods[is_far][0]:.3g} {period}, which is far from a whole number"
        _refuse(table, is_far, f"{cause}; empty the cell and give it in the case, or plan in a shorter time_unit")
    return np.where(is_converted, whole, periods)


def _refuse(table: Table, wrong: Bools, cause: str) -> None:
    if wrong.any():
        raise table.fault(int(np.argmax(wrong)), UNIT_COLUMN, cause)
