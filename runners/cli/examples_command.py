"""`wearplan examples`."""

from dataclasses import asdict
from typing import Annotated

from typer import Argument

from ...data import CaseError
from ...data.examples import example_paths, list_examples
from ...formulations.family import Table
from ...formulations.wording import listed
from ..output import as_json
from .options import AsJson
from .printing import print_table


def examples(name: Annotated[str | None, Argument(help="The example to print.")] = None, json: AsJson = False) -> None:
    """List the bundled cases, or print one to start from."""
    paths = example_paths()
    if name is not None and name not in paths:
        raise CaseError(f'there is no example "{name}"; choose {listed(paths, "or", most=30)}')
    rows = [asdict(example) for example in list_examples() if name in (None, example.name)]
    if json:
        print(as_json(rows))
    elif name is None:
        print_table(Table("", {key: [row[key] for row in rows] for key in rows[0]}))
    else:
        print(paths[name].read_text(encoding="utf-8"), end="")
