"""`wearplan report`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ...data import CaseError, read_case
from ...formulations.core.phrases import listed
from ..presentation.output import check_destination, refuse_other_file
from ..presentation.registry import presenter_of
from .delivery import warn_of
from .exits import Exit
from .options import CaseName, Gap, Rules, Seed, Settings, SolverName, TimeLimit
from .printing import progress_line, say
from .rules import load_rules

_PICTURE_ENDINGS = (".png", ".svg", ".pdf")


def report(
    source: CaseName,
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="The .html file, by default report.html; with --plot, a .png, .svg or .pdf."),
    ] = None,
    plot: Annotated[str | None, Option(metavar="NAME", help="Write only this plot, such as capital.")] = None,
    method: Annotated[str | None, Option(metavar="NAME", help="Use this method alone, with no cross-check.")] = None,
    solver: SolverName = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    extend: Rules = None,
    runs: Annotated[int | None, Option(metavar="N", help="How many runs to simulate.")] = None,
    seed: Seed = 0,
    settings: Settings = None,
) -> None:
    """Write a report for the person who signs, as one HTML file."""
    from .. import reporting
    from ..presentation.report.plots import SIMULATION
    from ..presentation.report.verdicts import check_of, why_no_plan

    case = read_case(source, settings)
    inputs = (*case.files, *([str(extend)] if extend else []))
    if plot is not None and plot not in (names := [*presenter_of(case).charts, SIMULATION]):
        raise CaseError(f'there is no plot "{plot}" for this problem; choose {listed(names, "or")}')
    if out is None:
        out = Path("report.html")
        refuse_other_file(out, "a wearplan report", _is_report, "Name another with --out")
    check_destination(out, reporting.ENDINGS if plot is None else _PICTURE_ENDINGS, inputs)
    how = {"method": method, "solver": solver, "gap": gap, "time_limit": time_limit, "extend": load_rules(extend)}
    with progress_line() as progress:
        made = replace(reporting.report(case, seed=seed, runs=runs, progress=progress, **how), inputs=inputs)
        progress("drawing")
        if plot is None:
            made.write(out)
        elif made.result is not None:
            from ..presentation.figures import write_figure
            from ..presentation.report.drawing import styled

            metadata = {"Software": None} if out.suffix.lower() == ".png" else None
            with styled():
                write_figure(made.plot(plot), out, dpi=100, metadata=metadata)
    comparison, result = made.comparison, made.result
    warn_of(result)
    if result is not None:
        say(presenter_of(case).recommend(case, result.decisions))
    elif comparison.agree is not False:
        say(" ".join(why_no_plan(comparison.results)))
    say(check_of(comparison).headline)
    typer.echo(f"Wrote {out}." if plot is None or result else f"{out} was not written.", err=True)
    raise typer.Exit(Exit.DISAGREE if comparison.agree is False else Exit.NO_PLAN if result is None else Exit.DONE)


def _is_report(html: str) -> bool:
    return ": wearplan report</title>" in html
