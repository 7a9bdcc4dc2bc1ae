"""The commands on what is bundled with wearplan: `examples` and `reproduce`."""

from collections import Counter
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument

from ...data import CaseError
from ...data.examples import example_paths, files_of, list_examples, log_paths
from ...formulations.core.phrases import listed
from ..presentation.output import as_json, check_destination, write_text
from ..presentation.table import Table
from .exits import Exit
from .options import AsJson, Text, option
from .printing import print_table, progress_bar, say

if TYPE_CHECKING:
    from ..studies.reproduction import Verdict


def examples(
    name: Annotated[Text, Argument(help="Name the case or log to print. Without a name, all are listed.")] = None,
    into: Annotated[Path | None, option("FOLDER", "Save the example there, with the files that it names.")] = None,
    json: AsJson = False,
) -> None:
    """List the bundled cases and logs, or print one to start from."""
    paths = example_paths() | log_paths()
    if name is not None and name not in paths:
        raise CaseError(f'there is no example "{name}"; choose {listed(paths, "or", most=30)}')
    rows = [asdict(example) for example in list_examples() if name in (None, example.name)]
    if into is not None:
        if name is None:
            raise CaseError("--into saves one example; give its name")
        _save(files_of(name), into)
    elif json:
        print(as_json(rows))
    elif name is None:
        print_table(Table("", {key: [row[key] for row in rows] for key in rows[0]}))
        print()
        say(f"Made-up logs, for wearplan fit: {listed(log_paths())}.")
    else:
        print(paths[name].read_text(encoding="utf-8"), end="")


def _save(files: list[Path], folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CaseError(f"{folder}: the folder cannot be made: {error.strerror}") from None
    for file in files:
        check_destination(folder / file.name, [file.suffix], [])
        if (folder / file.name).exists():
            raise CaseError(f"{folder / file.name}: this file exists, so nothing was saved. Choose another folder")
    for file in files:
        write_text(folder / file.name, file.read_text(encoding="utf-8"))
    say(f"Saved {listed(folder / file.name for file in files)}.")


def reproduce(
    paper: Annotated[Text, Argument(help="Name one paper. The default is all of them.")] = None, json: AsJson = False
) -> None:
    """Recompute the papers' tables, and explain any differences."""
    from ...data.publications import paper_names, published_values
    from ..studies import reproduction

    values = [value for name in ([paper] if paper else paper_names()) for value in published_values(name)]
    verdicts = []
    with progress_bar(len(values)) as advance:
        for verdict in reproduction.reproduce(values):
            verdicts.append(verdict)
            advance(1)
    counts = Counter(each.verdict for each in verdicts)
    if json:
        print(as_json([each.to_dict() for each in verdicts]))
    else:
        for (name, table), rows in groupby(verdicts, lambda each: (each.figure.paper, each.figure.table)):
            print_table(_verdict_table(f"{name}, {table}", list(rows)), whole=True)
        print()
        matching, explained, unexplained = (counts[each] for each in ("matches", "differs", "unexplained"))
        say(f"{matching} numbers match, {explained} differ for a known reason, and {unexplained} are unexplained.")
    raise typer.Exit(Exit.DISAGREE if counts["unexplained"] else Exit.DONE)


def _verdict_table(title: str, verdicts: list["Verdict"]) -> Table:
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
        "quantity": [each.figure.column for each in verdicts],
        "printed": [each.figure.printed for each in verdicts],
        "computed": list(map(computed, verdicts)),
        "verdict": list(map(verdict, verdicts)),
    }
    return Table(title, columns, " ".join(f"({number}) {reason}" for number, reason in enumerate(reasons, 1)))
