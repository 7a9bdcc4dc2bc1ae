"""Three tests of a fit, and the curves that show it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ...formulations.core.arrays import Floats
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
    """The likelihood ratio against a constant rate, under which the overhauls' effect has no meaning either."""
    best = profile.best
    statistic = max(2 * (best.peak - best.at(0.0)) / inflation, 0.0)
    p_value = float(chdtrc(2 if profile.effect else 1, statistic))
    verdict = "no clear trend" if p_value >= SIGNIFICANCE else "wear" if best.form > 0 else "improving"
    return Check(verdict, statistic, p_value)


def goodness_of_fit(best: Likelihood) -> Check:
    """The deviance over bands of age with equally many failures, less what a change of the law's numbers explains."""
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
    """Seen, and expected under the fitted law."""
    histories = best.histories
    seen = np.bincount(histories.unit[histories.spell], minlength=len(histories.names))
    exposures = best.exposures_by_unit(best.form)
    return seen.astype(float), exposures * best.count / exposures.sum()


def units_differ(best: Likelihood) -> Check:
    """The score test for a random factor on each unit's rate: are two failures too often on the same unit?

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
    """Nelson's estimate of the failures of one unit by each age, which assumes no law, and its Poisson error."""
    histories = best.histories
    ages, counts = np.unique(histories.ages, return_counts=True)
    opens, closes = np.sort(histories.seen_from), np.sort(histories.seen_to)
    at_risk = np.maximum(np.searchsorted(opens, ages) - np.searchsorted(closes, ages), 1)
    return Curve(ages, np.cumsum(counts / at_risk), np.sqrt(np.cumsum(counts / at_risk**2)))


def fitted_curve(best: Likelihood, points: int = 200) -> Curve:
    """What the law expects of that estimate, given when the units were seen and overhauled."""
    histories = best.histories
    ages = np.linspace(histories.seen_from.min(), best.scale, points)
    failures = np.diff([best.exposures(best.form, age).sum() for age in ages]) * np.exp(best.best_level(best.form))
    at_risk = np.diff([np.clip(age, histories.seen_from, histories.seen_to).sum() for age in ages]) / np.diff(ages)
    return Curve(ages, np.cumsum([0.0, *(failures / np.where(at_risk > 1e-6, at_risk, np.inf))]))
