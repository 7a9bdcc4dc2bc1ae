"""Runs the script that `--extend` names, and reports its errors by file and line."""

import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from ...data.tables import read_text
from ...formulations.core.errors import CaseError
from ...formulations.core.solver import Extend, PyomoModel

LARGEST_SCRIPT_BYTES = 10 * 2**20


@dataclass(eq=False)
class ExtendScript:
    """A script's `extend` function. It is pickled as text, so that a sweep's workers do not need the file."""

    path: Path
    source: str

    def load(self) -> Extend:
        """Run the script and return its `extend`. Each Pyomo model gets a new run, since it may use up an iterator."""
        module = sys.modules["wearplan_rules"] = types.ModuleType("wearplan_rules")
        module.__file__ = str(self.path)
        with _running(self.path):
            exec(compile(self.source, str(self.path), "exec"), vars(module))
        if not callable(extend := getattr(module, "extend", None)):
            raise CaseError(f"{self.path}: there is no function extend(model)")
        return extend

    def __call__(self, model: PyomoModel) -> object:
        extend = self.load()
        with _running(self.path):
            return extend(model)


def load_script(path: Path | None) -> Extend | None:
    if path is None:
        return None
    script = ExtendScript(path, read_text(path, LARGEST_SCRIPT_BYTES))
    # A broken script is reported before any work is done.
    script.load()
    return script


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """Let the script import from its folder, send what it prints to standard error, and turn errors into CaseError."""
    from ..solvers.console import quiet_pyomo

    folder = str(path.parent.absolute())
    sys.path.append(folder)
    try:
        with quiet_pyomo(), redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        cause = " ".join(str(error).split())[:400]
        if isinstance(error, SyntaxError) and error.filename == str(path):
            lines, cause = [error.lineno], error.msg
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise CaseError(f"{place}: {type(error).__name__}: {cause}") from error
    finally:
        sys.path.remove(folder)
