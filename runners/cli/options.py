"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...formulations.core.errors import CaseError

CaseName = Annotated[str, Argument(metavar="CASE", help="A case file, or the name of an example.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the case; repeatable. none removes it."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON, at full precision.")]
Out = Annotated[Path | None, Option(metavar="PATH", help="Also write a .json, .csv or .xlsx file.")]
Tables = Annotated[
    list[str] | None,
    Option("--table", metavar="NAME", help="Show this table too, such as policy; a .csv then holds it."),
]
SolverName = Annotated[str | None, Option(metavar="NAME", help="Any solver that Pyomo knows.")]
Gap = Annotated[float | None, Option(metavar="FRACTION", help="Stop once proved this near the optimum.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Stop a method after this long.")]
Rules = Annotated[
    Path | None, Option("--extend", metavar="RULES.py", help="A file whose extend(model) adds your rules.")
]
Seed = Annotated[int, Option(metavar="N", help="The seed of all random draws.")]


def read_share(text: str | None) -> float | None:
    try:
        return None if text is None else float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise CaseError(f'--regret is a share such as 0.01 or 1%, not "{text}"') from None
