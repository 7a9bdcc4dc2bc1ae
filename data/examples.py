"""The bundled cases. Each file's first line is a comment that describes it."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).parent / "cases"


@dataclass(frozen=True)
class Example:
    name: str
    problem: str
    description: str


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def list_examples() -> list[Example]:
    examples = []
    for name, path in example_paths().items():
        text = path.read_text(encoding="utf-8")
        examples.append(Example(name, tomllib.loads(text)["problem"], text.splitlines()[0].lstrip("# ")))
    return examples
