"""The fitted curve over the mean cumulative function, with a panel for each group."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...data.fitting.diagnostics import fitted_curve, mean_cumulative
from ...data.fitting.results import Fit
from ...formulations.core.errors import CaseWarning
from .figures import BLUE, VERMILION, save_figure, styled

MOST_PANELS = 24
_MOST_STEPS = 2_000


def write_plot(path: Path, fits: Mapping[str, Fit]) -> None:
    """Draw each fit in a panel, whose title is its key in `fits`, and save the figure."""
    if len(fits) > MOST_PANELS:
        message = f"{path} shows the {MOST_PANELS} groups with the most failures, of {len(fits):,}"
        warnings.warn(message, CaseWarning, stacklevel=2)
    titles = sorted(sorted(fits, key=lambda title: -fits[title].failures)[:MOST_PANELS])
    across = min(math.ceil(math.sqrt(len(titles))), 3)
    down = math.ceil(len(titles) / across)
    with styled():
        figure = Figure(figsize=(1.5 + 6 * across, 0.5 + 4.2 * down), layout="constrained")
        for position, title in enumerate(titles, 1):
            _draw(figure.add_subplot(down, across, position), title, fits[title])
        save_figure(figure, path)


def _draw(axes: Axes, title: str, fit: Fit) -> None:
    observed, fitted = mean_cumulative(fit.profile.best), fitted_curve(fit.profile.best)
    assert observed.error is not None
    kept = np.unique(np.linspace(0, len(observed.ages) - 1, _MOST_STEPS).round().astype(int))
    steps = np.append(kept, kept[-1])
    ages = np.concatenate([fitted.ages[:1], observed.ages[kept], fitted.ages[-1:]])
    mean = np.append(0, observed.failures[steps])
    # On the log scale, so that the band stays above 0.
    factor = np.append(1, np.exp(1.96 * observed.error / observed.failures)[steps])
    axes.fill_between(ages, mean / factor, mean * factor, step="post", color=BLUE, alpha=0.15, lw=0, label="95% band")
    axes.step(ages, mean, where="post", color=BLUE, label="the log: mean cumulative failures")
    label = f"the fitted {fit.law} law" + (", with the log's overhauls" if fit.profile.effect else "")
    axes.plot(fitted.ages, fitted.failures, color=VERMILION, linestyle="--", linewidth=2, label=label)
    shown = " ".join(title.split())
    axes.set_title(f"{shown if len(shown) <= 60 else shown[:57] + '...'}\n{fit.formula}", fontsize=10)
    axes.set_xlabel("age" + (f" ({fit.time_unit})" if fit.time_unit else ""))
    axes.set_ylabel("failures of one unit" + (f" since age {ages[0]:.3g}" if ages[0] else ""))
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left", frameon=False)
