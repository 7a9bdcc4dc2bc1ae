"""Quantify the uncertainty of a fit, by profile-likelihood intervals and by draws from the posterior.

A 95% interval is a parameter's range over all laws whose log-likelihood is within 1.92 of the best (Wilks, 1938).
Where units differ, the losses of log-likelihood in the form and in the level are each divided by their dispersion.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import chdtri, lambertw

from ...formulations.core.arrays import Floats, Rng
from .diagnostics import Dispersion
from .likelihood import Likelihood, Profile

CONFIDENCE = 0.95
_DROP = float(chdtri(1, 1 - CONFIDENCE)) / 2
_DROP_DRAWN = 9.0  # Laws less likely than this hold about 1 draw in 10,000.
_EFFECTS_IN_INTERVAL, _EFFECTS_DRAWN = 17, 48
_POISSON = Dispersion()


def intervals_of(profile: Profile, dispersion: Dispersion = _POISSON) -> dict[str, tuple[float, float]]:
    """Return the 95% interval of each parameter, by its name in a case."""
    threshold, intervals, slices = profile.best.peak - _DROP * dispersion.form, {}, [profile.best]
    if profile.effect:
        low, high = intervals[profile.effect] = profile.effects_above(threshold)
        slices += map(profile.given, _spread(low, high, _EFFECTS_IN_INTERVAL).tolist())
    edges = [edge for each in slices if each.peak > threshold + 1e-9 for edge in _edges(each, threshold, dispersion)]
    ranges = {name: np.concatenate([edge[name] for edge in edges]) for name in edges[0]}
    return {name: (float(values.min()), float(values.max())) for name, values in ranges.items()} | intervals


def _edges(likelihood: Likelihood, threshold: float, dispersion: Dispersion) -> Iterator[dict[str, Floats]]:
    """Yield the parameters along the lower and the upper edge of the confidence set, at one value of the effect."""
    forms, levels, heights = _traced(likelihood, threshold, 12, 801)
    # A level that is x above the best one loses n * (exp(x) - 1 - x).
    loss = np.maximum(heights - threshold, 0) / dispersion.form * dispersion.level / likelihood.count
    for branch, side in ((0, -1), (-1, 1)):
        exact = -1 - loss - lambertw(-np.exp(-1 - np.maximum(loss, 1e-6)), branch).real
        shift = np.where(loss < 1e-6, side * np.sqrt(2 * loss) - loss / 3, exact)
        yield likelihood.intensity.parameters(levels + shift, forms, likelihood.scale)


def _traced(likelihood: Likelihood, threshold: float, degree: int, points: int) -> tuple[Floats, Floats, Floats]:
    """Return forms above the threshold, with their best levels and log-likelihoods by Chebyshev interpolation."""
    ends = likelihood.forms_above(threshold)
    nodes, forms = _spread(*ends, degree + 1).tolist(), _spread(*ends, points)
    levels = [likelihood.best_level(form) for form in nodes]
    heights = [likelihood.at(form, level) for form, level in zip(nodes, levels, strict=True)]
    return forms, Chebyshev.fit(nodes, levels, degree)(forms), Chebyshev.fit(nodes, heights, degree)(forms)


def _spread(low: float, high: float, count: int) -> Floats:
    """Return Chebyshev points from `low` to `high`. They crowd at the ends, where the confidence set curves most."""
    return low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def draw(profile: Profile, count: int, rng: Rng, dispersion: Dispersion = _POISSON) -> list[dict[str, float]]:
    """Draw parameters from the posterior under flat priors: the form and effect on a grid, the level as a log-gamma."""
    threshold, slices = profile.best.peak - _DROP_DRAWN * dispersion.form, [profile.best]
    if profile.effect:
        edges = np.linspace(*profile.effects_above(threshold), _EFFECTS_DRAWN + 1)
        slices = [profile.given(value) for value in ((edges[1:] + edges[:-1]) / 2).tolist()]
        slices = [each for each in slices if each.peak > threshold + 1e-6] or [profile.best]
    traces = [_traced(each, threshold, 24, 401) for each in slices]
    masses = np.array(
        [np.exp((heights - profile.best.peak) / dispersion.form) * np.gradient(forms) for forms, _, heights in traces]
    )
    cells = rng.choice(masses.size, count, p=masses.ravel() / masses.sum())
    failures = profile.best.count / dispersion.level
    shifts = np.log(rng.gamma(failures, size=count) / failures)
    draws = []
    for which, place, shift in zip(*np.unravel_index(cells, masses.shape), shifts, strict=True):
        forms, levels, _ = traces[which]
        law = profile.intensity.parameters(levels[place] + shift, forms[place], profile.best.scale)
        effect = {profile.effect: slices[which].value} if profile.effect else {}
        draws.append({name: float(value) for name, value in law.items()} | effect)
    return draws
