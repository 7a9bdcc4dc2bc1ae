"""For each input: the range in which the decision holds, what takes over, and what a tenth more or less costs."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ...data.loading.reading import as_case, document_of
from ...formulations.core.errors import CaseError
from ...formulations.core.solver import Extend
from ...formulations.registry import parametric_of
from ..methods import CaseLike, Progress, make_request, solve_case
from ..presentation.registry import presenter_of
from ..presentation.results import records
from ..presentation.table import Table
from ..result import FORMAT, Result, uninterrupted
from ..uncertainty import check_regret
from .ranges import Probe

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COLUMNS = (
    "input",
    "value",
    "is_factor",
    "low",
    "high",
    "below",
    "above",
    "less",
    "more",
    "change_if_less",
    "change_if_more",
)
_MOST_BARS = 25


@dataclass(frozen=True, eq=False)
class Sensitivity:
    result: Result
    regret: float
    """The share by which the decision may be dearer than the best and still hold."""
    rows: Table = field(repr=False)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each input, the most telling first."""
        import pandas as pd

        return pd.DataFrame(dict(self.rows.columns))

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "result": self.result.to_dict(), "regret": self.regret, "inputs": records(self.rows)}

    def plot(self) -> "Figure":
        """The tornado: how the least cost moves with each input."""
        from matplotlib.figure import Figure

        from ..presentation.figures import PALETTE, styled

        rows = records(self.rows)[:_MOST_BARS][::-1]
        with styled():
            figure = Figure(figsize=(9, 1.6 + 0.42 * len(rows)), layout="constrained")
            axes = figure.add_subplot()
            for offset, side, words, colour in (
                (0.19, "less", "10% less", PALETTE[0]),
                (-0.19, "more", "10% more", PALETTE[1]),
            ):
                changes = [row[f"change_if_{side}"] for row in rows]
                bars = axes.barh(
                    [place + offset for place in range(len(rows))],
                    [each or 0 for each in changes],
                    0.38,
                    color=colour,
                    label=words,
                )
                notes = [
                    "not allowed, or no plan" if change is None else f"{'x ' * row['is_factor']}{row[side]:,.6g}"
                    for row, change in zip(rows, changes, strict=True)
                ]
                axes.bar_label(bars, notes, fontsize=7, padding=2)
            axes.set_yticks(range(len(rows)), [row["input"] for row in rows])
            axes.axvline(0, color="black", linewidth=0.8)
            axes.margins(x=0.15)
            name = presenter_of(self.result.case).objective_name.removeprefix("the ")
            axes.set_xlabel(f"change in the least {name}, with the decision made again")
            axes.set_title("Which inputs move the cost most")
            axes.legend(loc="lower right", title="whole numbers move by 1 at least", title_fontsize=8)
        return figure


def sensitivity(
    case: CaseLike,
    *,
    regret: float | None = None,
    keys: list[str] | None = None,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Move each numeric input, or those in `keys`, with the others held.

    By default a plan or option holds while it is optimal, and a real decision or a fleet's plan while it is within 1%.
    """
    case = as_case(case)
    parametric = parametric_of(case)
    regret = 0.01 * parametric.has_regret if regret is None else regret
    check_regret(regret)
    inputs = {each.key: each for each in parametric.inputs(case, document_of(case))}
    if unknown := [key for key in keys or () if key not in inputs]:
        raise CaseError(f"{unknown[0]} is not one of this case's numeric inputs: {', '.join(inputs)}")
    request = make_request(solver, 0.0 if gap is None and regret == 0 else gap, time_limit, extend, 0, None)
    best, rows = uninterrupted(solve_case(case, request)), []
    for number, key in enumerate(dict.fromkeys(keys or inputs) if best.objective is not None else (), 1):
        if progress:
            progress(f"input {number} of {len(keys or inputs)}: {key}")
        rows.append(_row_of(Probe(best, inputs[key], replace(request, effort=parametric.effort), regret)))
    rows.sort(key=lambda row: -max(abs(change or 0) for change in row[-2:]))
    return Sensitivity(
        best, regret, Table("", {name: [row[place] for row in rows] for place, name in enumerate(_COLUMNS)})
    )


def _row_of(probe: Probe) -> tuple[Any, ...]:
    own, cost = probe.input, probe.best.objective or 0.0
    step = max(1, round(abs(own.value) / 10)) if own.is_whole else abs(own.value) * 0.1
    moved = [own.value - step, own.value + step]
    leasts = [probe.least_at(value) if step else cost for value in moved]
    changes = [None if least is None or not math.isfinite(least) else least - cost for least in leasts]
    low, high = probe.end(-1), probe.end(1)
    return own.key, own.value, own.is_factor, low.value, high.value, low.beyond, high.beyond, *moved, *changes
