"""The analyst's choice of solver, with its options and the place for its log."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TextIO

from ...formulations.core.errors import CaseError


@dataclass(frozen=True)
class SolverChoice:
    """All that is needed to make a new solver. Each solve needs one, since limits and clocks stick to a used one."""

    name: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    """The analyst's options, under the solver's names for them."""
    log: Literal[True] | Path | TextIO | None = None
    """Where the solver's log goes. True is standard error."""
    interface: type | None = None
    """The class of the analyst's solver object, if they gave one."""
    config: Mapping[str, Any] = field(default_factory=dict)
    """That object's settings that are Pyomo's and not the solver's, such as `executable` and `rel_gap`."""

    @contextmanager
    def opened_log(self) -> Iterator[TextIO | None]:
        """Yield the stream for the solver's log, if there is one. A file is appended to."""
        if not isinstance(self.log, Path):
            yield sys.stderr if self.log is True else self.log
            return
        try:
            with self.log.open("a", encoding="utf-8", buffering=1) as file:
                yield file
        except OSError as error:
            raise CaseError(f"{self.log}: cannot be written: {error.strerror or error}") from None


HIGHS = SolverChoice("highs")
