"""What is done with a case: solving it, checking the answer, and writing it out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparison import compare
    from .evaluation import evaluate
    from .reporting import report
    from .result import Result
    from .solving import solve
    from .studies.sensitivities import sensitivity
    from .studies.sweeps import sweep
    from .studies.warranties import warranty

__all__ = ["Result", "compare", "evaluate", "report", "sensitivity", "solve", "sweep", "warranty"]

_MODULES = {
    "Result": "result",
    "compare": "comparison",
    "evaluate": "evaluation",
    "report": "reporting",
    "sensitivity": "studies.sensitivities",
    "solve": "solving",
    "sweep": "studies.sweeps",
    "warranty": "studies.warranties",
}


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that a command pays only for what it needs."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
