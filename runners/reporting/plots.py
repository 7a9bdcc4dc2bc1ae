"""A result's plots by name: the family's own, and the simulated cost."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...formulations.charts import Chart, Panel, Series
from ...formulations.errors import CaseError
from ...formulations.sampling import Simulation
from ...formulations.wording import figure, listed
from ..result import Result, answer_of, family_for
from .one_method import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIMULATION = "simulation"
_MOST_BINS = 40


def plot(result: Result, name: str | None, simulation: Simulation | None = None) -> "Figure":
    from .drawing import draw

    names = [*family_for(result).charts, SIMULATION]
    if name is not None and name not in names:
        raise CaseError(f'there is no plot "{name}" for this problem; choose {listed(names, "or")}')
    if result.objective is None:
        raise CaseError("the result has no plan, so it has no plots")
    for each in names if name is None else [name]:
        if (chart := _chart(result, each, simulation)) is not None:
            return draw(chart)
    raise CaseError(f'this result has nothing to show in the plot "{name or names[0]}"')


def charts_of(result: Result, simulation: Simulation | None) -> Iterator[tuple[str, Chart]]:
    for name in [*family_for(result).charts, SIMULATION]:
        if (chart := _chart(result, name, simulation)) is not None:
            yield name, chart


def _chart(result: Result, name: str, simulation: Simulation | None) -> Chart | None:
    if name == SIMULATION:
        return _distribution(result, simulation or simulate(result))
    return family_for(result).charts[name](result.case, answer_of(result))


def _distribution(result: Result, simulation: Simulation) -> Chart | None:
    """None where chance plays no part."""
    costs = simulation.costs
    low, high = np.percentile(costs, [0.1, 99.9]).tolist()
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        return None
    bins = min(_MOST_BINS, int(2 * simulation.runs**0.5))
    width, step = (high - low) / bins, float(np.diff(np.unique(costs.round(9 - int(np.log10(high - low))))).min())
    # Where costs come in whole failures, bins of any other width would show a comb that is not there.
    width = step * max(round(width / step), 1)
    edges = np.arange(low - step / 2, high + width, width)
    counts, _ = np.histogram(costs, edges)
    family, ends = family_for(result), [simulation.percentile_5, simulation.percentile_95]
    series = [
        Series("", "bars", "other", edges[:-1] + width / 2, 100 * counts / simulation.runs),
        Series(f"reported: {family.objective_text(result.objective or 0)}", "rule", "plan", [result.objective]),
        Series("9 in 10 runs fall between", "rule", "limit", ends),
    ]
    caption = (
        f"The plan was played out {simulation.runs:,} times with random failures. Nine in ten runs cost from "
        f"{figure(ends[0])} to {figure(ends[1])}. This takes the inputs as right: errors in them are not in the spread."
    )
    x_label = "cost per unit of time, over one life" if family.objective_is_rate else "cost of one run"
    return Chart("How far chance may move the cost", caption, [Panel(x_label, "% of runs", series)])
