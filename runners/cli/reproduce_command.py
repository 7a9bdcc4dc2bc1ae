"""`wearplan reproduce`."""

from collections import Counter
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

from ..presentation.output import as_json
from ..presentation.table import Table
from .exits import Exit
from .options import AsJson
from .printing import print_table, progress_bar, say

if TYPE_CHECKING:
    from ..studies.reproduction import Verdict


def reproduce(
    paper: Annotated[str | None, typer.Argument(help="One paper; by default all.")] = None, json: AsJson = False
) -> None:
    """Solve the papers' tables afresh: what they print, what is right, and why those differ."""
    from ...data.publications import paper_names, published_values
    from ..studies import reproduction

    figures = [figure for name in ([paper] if paper else paper_names()) for figure in published_values(name)]
    verdicts = []
    with progress_bar(len(figures)) as advance:
        for verdict in reproduction.reproduce(figures):
            verdicts.append(verdict)
            advance(1)
    counts = Counter(each.verdict for each in verdicts)
    if json:
        print(as_json([each.to_dict() for each in verdicts]))
    else:
        for (name, table), rows in groupby(verdicts, lambda each: (each.figure.paper, each.figure.table)):
            print_table(_table(f"{name}, {table}", list(rows)), whole=True)
        print()
        matching, explained, unexplained = (counts[each] for each in ("matches", "differs", "unexplained"))
        say(f"{matching} figures match, {explained} differ for a known reason, and {unexplained} for none.")
    raise typer.Exit(Exit.DISAGREE if counts["unexplained"] else Exit.DONE)


def _table(title: str, verdicts: list["Verdict"]) -> Table:
    reasons = list(dict.fromkeys(each.figure.reason for each in verdicts if each.verdict == "differs"))

    def computed(each: "Verdict") -> str:
        decimals = len(each.figure.printed.partition(".")[2]) + 1
        return f"{each.computed:.{decimals}f}" if isinstance(each.computed, float) else str(each.computed)

    def verdict(each: "Verdict") -> str:
        if each.verdict == "differs":
            return f"differs ({reasons.index(each.figure.reason) + 1})"
        return "matches" if each.verdict == "matches" else "DIFFERS, for no known reason"

    columns = {
        "case": [each.figure.row for each in verdicts],
        "figure": [each.figure.column for each in verdicts],
        "printed": [each.figure.printed for each in verdicts],
        "computed": list(map(computed, verdicts)),
        "verdict": list(map(verdict, verdicts)),
    }
    return Table(title, columns, " ".join(f"({number}) {reason}" for number, reason in enumerate(reasons, 1)))
