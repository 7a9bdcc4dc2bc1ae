"""The files that a case points to."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...formulations.core.errors import KeyFault
from ..tables import TableOptions
from ..tables.options import CHOICES
from .documents import Document
from .faults import shown

TABLE_OPTIONS = ("sheet", "decimal", "date_order", "hidden_rows", "encoding")
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


@dataclass
class Links:
    """Finds files beside a case, and remembers them and their content."""

    folder: Path
    files: list[Path] = field(default_factory=list)
    kept: dict[Any, Any] = field(default_factory=dict)
    """What was read from them, so that a revised case needs no file again."""

    def path(self, key: str, name: Any) -> Path:
        if not isinstance(name, str) or not name or "\0" in name:
            raise KeyFault(key, f"must be a file's name in quotes, not {shown(name)}")
        path = self.folder / name
        if not _is_file(path):
            # A case written on Windows may be read anywhere.
            path = self.folder / name.replace("\\", "/")
        if not _is_file(path) and (typed := name.translate(_ESCAPES)) != name:
            raise KeyFault(
                key, f'there is no file "{typed}": in double quotes a backslash is an escape; write / for it'
            )
        if not _is_file(path):
            raise KeyFault(key, f"there is no file {path}; a path in a case is relative to the case")
        self.files.append(path)
        return path


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def take_table_options(section: Document, prefix: str) -> TableOptions:
    """Remove from a case's table the keys that say how to read the file that it names."""
    given = {name: section.pop(name, None) for name in TABLE_OPTIONS}
    for name, (first, second) in CHOICES.items():
        if given[name] not in (None, first, second):
            raise KeyFault(prefix + name, f'must be "{first}" or "{second}", not {shown(given[name])}')
    if isinstance(given["sheet"], bool) or not isinstance(given["sheet"], str | int | None):
        raise KeyFault(f"{prefix}sheet", f"must be a sheet's name or number, not {shown(given['sheet'])}")
    if not isinstance(given["encoding"], str | None):
        raise KeyFault(f"{prefix}encoding", f'must be a name such as "cp1250", not {shown(given["encoding"])}')
    return TableOptions(**given, spelling=prefix + "{}")
