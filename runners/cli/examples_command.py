"""`wearplan examples`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...data import CaseError
from ...data.examples import example_paths, files_of, list_examples, log_paths
from ...formulations.core.phrases import listed
from ..presentation.output import as_json, check_destination, write_text
from ..presentation.table import Table
from .options import AsJson
from .printing import print_table, say


def examples(
    name: Annotated[str | None, Argument(help="The case or log to print.")] = None,
    into: Annotated[
        Path | None, Option(metavar="FOLDER", help="Save it there instead, with the files that it names.")
    ] = None,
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
