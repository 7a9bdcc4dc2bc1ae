"""`--extend rules.py`: the analyst's own code, whose failures are reported by its own file and line."""

import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from ...data.tables import read_text
from ...formulations.errors import CaseError
from ...formulations.solving import Extend, Model

LARGEST_SCRIPT_BYTES = 10 * 2**20


def load_rules(path: Path | None) -> Extend | None:
    if path is None:
        return None
    source = read_text(path, LARGEST_SCRIPT_BYTES)
    module = sys.modules["wearplan_rules"] = types.ModuleType("wearplan_rules")
    module.__file__ = str(path)
    with _running(path):
        exec(compile(source, str(path), "exec"), vars(module))
    own_extend = getattr(module, "extend", None)
    if not callable(own_extend):
        raise CaseError(f"{path}: there is no function extend(model)")

    def extend(model: Model) -> None:
        with _running(path):
            own_extend(model)

    return extend


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """Like a script, it may import its neighbours. What it prints goes to standard error, clear of the result."""
    from ..solvers.catalogue import quiet_pyomo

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
