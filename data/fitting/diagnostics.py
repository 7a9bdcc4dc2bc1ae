"""Test a fit for trend, misfit, differences between units and records that begin late, and give curves to plot."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, gammaincc

from ...formulations.core.arrays import Floats
from ...formulations.core.errors import CaseError
from ..logs.options import FitOptions
from ..logs.reader import Log
from ..logs.timeline import late_records
from ..tables.cells import quoted
from .intensities import INTENSITIES
from .likelihood import Likelihood, Profile

SIGNIFICANCE = 0.05
_FAILURES_IN_BAND, _MOST_BANDS = 4, 10


@dataclass(frozen=True)
class Check:
    """A test's outcome. It has no numbers where the log is too small for it."""

    verdict: str
    statistic: float | None = None
    p_value: float | None = None

    @property
    def rejects(self) -> bool:
        return self.p_value is not None and self.p_value < SIGNIFICANCE


def trend(profile: Profile, inflation: float = 1.0) -> Check:
    """Test for a trend by the likelihood ratio against a constant rate, divided by the variance `inflation`."""
    best = profile.best
    statistic = max(2 * (best.peak - best.at(0.0)) / inflation, 0.0)
    p_value = float(chdtrc(2 if profile.effect else 1, statistic))
    verdict = "no clear trend" if p_value >= SIGNIFICANCE else "wear" if best.form > 0 else "improving"
    return Check(verdict, statistic, p_value)


def goodness_of_fit(best: Likelihood) -> Check:
    """Test the fit by its deviance over age bands with equally many failures, net of the fitted parameters."""
    ages = np.sort(best.histories.ages)
    bands = min(len(ages) // _FAILURES_IN_BAND, _MOST_BANDS)
    last = np.arange(1, bands) * len(ages) // max(bands, 1) - 1
    # An edge lies halfway to the next distinct age, so that ages rounded to whole units stay fair.
    following = np.searchsorted(ages, ages[last], side="right")
    last, following = last[following < len(ages)], following[following < len(ages)]
    edges = np.unique((ages[last] + ages[following]) / 2)

    def expected(form: float) -> Floats:
        totals = [0.0, *(best.exposures(form, edge).sum() for edge in edges), best.exposures(form).sum()]
        return np.diff(totals) * len(ages) / totals[-1]

    if len(edges) < 2 or (means := expected(best.form)).min() <= 0:
        return Check("too few failures to test")
    seen = np.diff(np.searchsorted(ages, [-np.inf, *edges, np.inf]))
    residuals = np.sign(seen - means) * np.sqrt(np.maximum(2 * (seen * np.log(seen / means) - seen + means), 0))
    changes = np.column_stack([means, (expected(best.form + 1e-4) - means) / 1e-4]) / np.sqrt(means)[:, np.newaxis]
    statistic = float(((residuals - changes @ np.linalg.lstsq(changes, residuals)[0]) ** 2).sum())
    p_value = float(chdtrc(len(seen) - 2, statistic))
    return Check("the law does not fit" if p_value < SIGNIFICANCE else "no sign of misfit", statistic, p_value)


def failures_by_unit(best: Likelihood) -> tuple[Floats, Floats]:
    """Return each unit's observed failures and those expected under the fitted law, each of shape (n_units,)."""
    histories = best.histories
    seen = np.bincount(histories.unit[histories.spell], minlength=len(histories.names))
    exposures = best.exposures_by_unit(best.form)
    return seen.astype(float), exposures * best.count / exposures.sum()


def units_differ(best: Likelihood) -> Check:
    """Test whether the units' rates differ, by the score test for a random factor (frailty) on each rate.

    Given their total the counts are multinomial. The score is matched to a chi-square by three moments, which
    holds for two units with many failures as for many units with few.
    """
    seen, expected = failures_by_unit(best)
    count, shares = best.count, expected / best.count
    squares, cubes, fourths = (float((shares**power).sum()) for power in (2, 3, 4))
    spread, skew = squares - 2 * cubes + squares**2, cubes - 3 * fourths + 3 * squares * cubes - squares**3
    if len(seen) < 2 or count < 2 * _FAILURES_IN_BAND or spread < 1e-12 or skew <= 0:
        return Check("only one unit" if len(seen) < 2 else "too few failures to test")
    pairs = seen @ seen - count - 2 * (count - 1) * (seen @ shares) + count * (count - 1) * squares
    score, freedom = float(pairs / np.sqrt(2 * count * (count - 1) * spread)), spread**3 / skew**2
    p_value = float(chdtrc(freedom, max(freedom + score * np.sqrt(2 * freedom), 0)))
    return Check("the units differ" if p_value < SIGNIFICANCE else "no sign that they differ", score, p_value)


@dataclass(frozen=True)
class Dispersion:
    """The factors by which differences between units raise the variance of the estimated level and form."""

    level: float = 1.0
    form: float = 1.0


def dispersion_of(best: Likelihood) -> Dispersion:
    """Return the ratios of the sandwich variances, with each unit as a cluster, to those of the Poisson model."""
    seen, expected = failures_by_unit(best)
    # The residuals sum to 0, which takes the same share off both their variances.
    poisson = float(expected @ (1 - expected / best.count))
    level = float(((seen - expected) ** 2).sum()) / poisson
    step = 1e-3 * float(np.hypot(1, best.form))
    below, above = best.by_unit(best.form - step), best.by_unit(best.form + step)
    information = (2 * best.peak - below.sum() - above.sum()) / step**2 * poisson / best.count
    form = float((((above - below) / (2 * step)) ** 2).sum() / information) if information > 0 else 1.0
    return Dispersion(max(level, 1.0), max(form, 1.0))


@dataclass(frozen=True)
class Curve:
    ages: Floats
    failures: Floats
    error: Floats | None = None


def mean_cumulative(best: Likelihood) -> Curve:
    """Return the nonparametric mean cumulative failures by age (Nelson, 1988), with Poisson standard errors."""
    histories = best.histories
    ages, counts = np.unique(histories.ages, return_counts=True)
    opens, closes = np.sort(histories.seen_from), np.sort(histories.seen_to)
    at_risk = np.maximum(np.searchsorted(opens, ages) - np.searchsorted(closes, ages), 1)
    return Curve(ages, np.cumsum(counts / at_risk), np.sqrt(np.cumsum(counts / at_risk**2)))


def fitted_curve(best: Likelihood, points: int = 200) -> Curve:
    """Return the mean cumulative failures that the law predicts, given when units were observed and overhauled."""
    histories = best.histories
    ages = np.linspace(histories.seen_from.min(), best.scale, points)
    failures = np.diff([best.exposures(best.form, age).sum() for age in ages]) * np.exp(best.best_level(best.form))
    at_risk = np.diff([np.clip(age, histories.seen_from, histories.seen_to).sum() for age in ages]) / np.diff(ages)
    return Curve(ages, np.cumsum([0.0, *(failures / np.where(at_risk > 1e-6, at_risk, np.inf))]))


_SIGNIFICANCE = 0.01
_LONGEST_SIGNIFICANCE = 0.001
# In a large log, a law that is slightly off is significant too, so the delay must also be long.
_LEAST_EXCESS = 1.5


def check_observed_from_new(profile: Profile, log: Log, options: FitOptions) -> None:
    """Refuse a log whose first failures come too late, under either law, for records that begin at age 0.

    Records that begin in mid-life look like years without a failure, and so like steep wear.
    """
    histories, best = profile.histories, profile.best
    if not (histories.assumed_until > histories.seen_from).any():
        return
    other = INTENSITIES["power" if best.intensity.name == "loglinear" else "loglinear"]
    shortened = replace(histories, seen_from=histories.assumed_until)
    for intensity in (best.intensity, other):
        from_new = best if intensity is best.intensity else Likelihood(histories, intensity, profile.effect, best.value)
        from_records = Likelihood(shortened, from_new.intensity, profile.effect, best.value)
        if not (_log_begins_late if log.is_dated else _units_begin_late)(from_new, from_records):
            return
    if log.first_day is not None:
        raise late_records(histories.source, log.first_day, "the machines would have had several by then", options)
    from_records = Likelihood(shortened, best.intensity, profile.effect, best.value)
    unit = int(np.argmax(_first_failure_delays(best, from_records)))
    age = histories.assumed_until[histories.unit[histories.window_spell] == unit].max()
    raise CaseError(
        f"{histories.source}: the records seem to begin in mid-life, which would overstate wear: unit "
        f"{quoted(str(histories.names[unit]))}, for one, has no failure before age {age:,.6g}. Give each unit a "
        f'"start" row or column; or {options.spell("missing_start", "unknown")} to count from its first failure; or '
        f"{options.spell('missing_start', 'new')} if every failure since it was new is here"
    )


def _log_begins_late(from_new: Likelihood, from_records: Likelihood) -> bool:
    """Test the gain in log-likelihood from dropping the time before the first failure: about Exp(1) if complete."""
    return from_records.peak - from_new.peak > -math.log(_SIGNIFICANCE)


def _units_begin_late(from_new: Likelihood, from_records: Likelihood) -> bool:
    """Test the sum of the units' delays by Fisher's method, and the longest with Bonferroni's correction."""
    delays = _first_failure_delays(from_new, from_records)
    if not (count := np.count_nonzero(delays)):
        return False
    total, standard_error = float(delays.sum()), math.sqrt(from_new.count)
    is_material = total > max(_LEAST_EXCESS * count, count + standard_error)
    is_one_too_long = delays.max() > max(math.log(count / _LONGEST_SIGNIFICANCE), standard_error)
    return bool(is_one_too_long or (is_material and gammaincc(count, total) < _SIGNIFICANCE))


def _first_failure_delays(from_new: Likelihood, from_records: Likelihood) -> Floats:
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
    delays = np.zeros(units)
    delays[is_tested] = failures[is_tested] * np.log(whole[is_tested] / recorded[is_tested])
    return delays
