"""A test of the assumption that units with no stated start were observed from new.

Records that begin in mid-life pass for years without a failure, and so for steep wear.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaincc

from ...formulations.core.errors import CaseError
from ..logs.missing_bounds import late_records
from ..logs.options import FitOptions
from ..logs.reader import Log
from ..tables.cells import quoted
from .checks import failures_by_unit
from .likelihood import Likelihood, Profile
from .shapes import SHAPES

_SIGNIFICANCE = 0.01
_LONGEST_SIGNIFICANCE = 0.001
# In a large log, a law that is slightly off is significant too, so the silence must also be long.
_LEAST_EXCESS = 1.5


def check_observed_from_new(profile: Profile, log: Log, options: FitOptions) -> None:
    """Refuse a log whose first failures come too late, under either law, for records that begin at age 0."""
    histories, best = profile.histories, profile.best
    if not (histories.assumed_until > histories.seen_from).any():
        return
    other_shape = SHAPES["power" if best.shape.name == "loglinear" else "loglinear"]
    for likelihood in (lambda: best, lambda: Likelihood(histories, other_shape, profile.effect, best.value)):
        from_new = likelihood()
        shortened = replace(histories, seen_from=histories.assumed_until)
        from_records = Likelihood(shortened, from_new.shape, profile.effect, best.value)
        if not (_log_begins_late if log.is_dated else _units_begin_late)(from_new, from_records):
            return
    if log.first_day is not None:
        raise late_records(histories.source, log.first_day, "the machines would have had several by then", options)
    unit = int(np.argmax(_silences(best, Likelihood(shortened, best.shape, profile.effect, best.value))))
    age = histories.assumed_until[histories.unit[histories.window_spell] == unit].max()
    raise CaseError(
        f"{histories.source}: the records seem to begin in mid-life, which would overstate wear: unit "
        f"{quoted(str(histories.names[unit]))}, for one, has no failure before age {age:,.6g}. Give each unit a "
        f'"start" row or column; or {options.spell("missing_start", "unknown")} to count from its first failure; or '
        f"{options.spell('missing_start', 'new')} if every failure since it was new is here"
    )


def _log_begins_late(from_new: Likelihood, from_records: Likelihood) -> bool:
    """With complete records, leaving out the time before the first failure gains about Exp(1) in log-likelihood."""
    return from_records.peak - from_new.peak > -math.log(_SIGNIFICANCE)


def _units_begin_late(from_new: Likelihood, from_records: Likelihood) -> bool:
    """Test the sum of the units' silences (Fisher's method) and the longest (Bonferroni's)."""
    silences = _silences(from_new, from_records)
    if not (count := np.count_nonzero(silences)):
        return False
    total, standard_error = float(silences.sum()), math.sqrt(from_new.count)
    is_material = total > max(_LEAST_EXCESS * count, count + standard_error)
    is_one_too_long = silences.max() > max(math.log(count / _LONGEST_SIGNIFICANCE), standard_error)
    return bool(is_one_too_long or (is_material and gammaincc(count, total) < _SIGNIFICANCE))


def _silences(from_new: Likelihood, from_records: Likelihood) -> np.ndarray:
    """Return for each unit minus the log of the chance that its first failure is so late, shape (n_units,).

    Given its number of failures, so that units may differ in their rates, this is Exp(1) for a unit seen from new. A
    failure at the unit's end is left out, since it may be the reason for that end.
    """
    histories, units = from_new.histories, len(from_new.histories.names)
    is_last_spell = np.diff(histories.unit, append=-1) != 0
    is_final = histories.ages == np.where(is_last_spell, histories.closes, np.nan)[histories.spell]
    failures = failures_by_unit(from_new)[0] - np.bincount(histories.unit[histories.spell[is_final]], minlength=units)
    whole, recorded = (each.exposures_by_unit(from_new.form) for each in (from_new, from_records))
    is_tested = (failures > 0) & (recorded > 0) & (recorded < whole)
    silences = np.zeros(units)
    silences[is_tested] = failures[is_tested] * np.log(whole[is_tested] / recorded[is_tested])
    return silences
