"""The values that the papers print, and the known reasons why some of them are wrong."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..formulations.core.errors import CaseError
from ..formulations.core.phrases import listed

FOLDER = Path(__file__).parent / "published"


@dataclass(frozen=True)
class PublishedValue:
    """One number from a table of a paper, with the bundled example and the changes to it that reproduce the number.

    `reason` explains a known discrepancy. It is accepted only if the changes in `imitation` reproduce the printed
    value, or if the result equals `right`, the value worked out independently.
    """

    paper: str
    table: str
    row: str
    column: str
    example: str
    changes: dict[str, Any]
    given: dict[str, Any]
    """The decisions to evaluate. If there are none, the optimum is used."""
    quantity: str
    printed: str
    reason: str | None
    imitation: dict[str, Any] | None
    right: str | None


def paper_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def published_values(paper: str) -> Iterator[PublishedValue]:
    """Yield the values of every table held for a paper, which is named by any of its authors."""
    matching = [name for name in paper_names() if paper.lower() in (name, *name.split("-"))]
    if not matching:
        raise CaseError(f'no tables are held for "{paper}"; choose {listed(paper_names(), "or")}')
    document = tomllib.loads((FOLDER / f"{matching[0]}.toml").read_text(encoding="utf-8"))
    for table in document["tables"]:
        for number, value in enumerate(table["values"]):
            changes = table.get("set", {}) | ({table["vary"]: value} if "vary" in table else value)
            row = f"{table['vary']} = {value}" if "vary" in table else table["labels"][number]
            for column in table["columns"]:
                reason, imitations = column.get("reason"), column.get("imitate")
                imitation = imitations[number % len(imitations)] if imitations else None
                yield PublishedValue(
                    paper=matching[0],
                    table=table["name"],
                    row=row,
                    column=column.get("label", column["quantity"]),
                    example=document["example"],
                    changes=changes,
                    given=column.get("given", {}),
                    quantity=column["quantity"],
                    printed=column["printed"].split()[number],
                    reason=reason and document["reasons"][reason],
                    imitation=imitation and document["imitations"][imitation],
                    right=column["right"].split()[number] if "right" in column else None,
                )
