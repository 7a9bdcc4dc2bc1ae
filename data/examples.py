"""The bundled cases and logs. Each file's first line describes it."""

import os
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).parent / "cases"


@dataclass(frozen=True)
class Example:
    name: str
    problem: str
    description: str


@cache
def example_paths() -> dict[str, Path]:
    """Return the file of each bundled case, by the example's name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def list_examples() -> list[Example]:
    examples = []
    for name, path in example_paths().items():
        text = path.read_text(encoding="utf-8")
        examples.append(Example(name, tomllib.loads(text)["problem"], text.splitlines()[0].lstrip("# ")))
    return examples


def log_paths() -> dict[str, Path]:
    """Return the bundled logs by file name. All are made up, and the first line of each says how."""
    return {path.name: path for path in sorted(FOLDER.glob("*.csv")) if path.stem.endswith(("_log", "_export"))}


def find_log(name: str | os.PathLike[str]) -> Path:
    """Return the path of that file if it exists, or else of the bundled log with that name."""
    # Unlike Path's, this test takes any text without raising.
    return Path(name) if os.path.exists(name) else log_paths().get(os.fspath(name), Path(name))  # noqa: PTH110


def files_of(name: str) -> list[Path]:
    """Return the file of a bundled case or log, followed by the tables that it names."""
    if name in log_paths():
        return [log_paths()[name]]
    case = example_paths()[name]
    text = case.read_text(encoding="utf-8")
    return [case, *(path for path in sorted(FOLDER.glob("*.csv")) if f'"{path.name}"' in text)]
