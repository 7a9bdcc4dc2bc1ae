"""Solve a case, cross-check and evaluate solutions, run what-if studies, and write reports."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..formulations.core.errors import CheckFailed
    from .comparison import compare
    from .evaluation import evaluate
    from .reporting import report
    from .result import Result
    from .solving import solve
    from .studies.sensitivities import sensitivity
    from .studies.sweeps import sweep
    from .studies.warranties import warranty
    from .verification import verify

__all__ = [
    "CheckFailed",
    "Result",
    "compare",
    "evaluate",
    "report",
    "sensitivity",
    "solve",
    "sweep",
    "verify",
    "warranty",
]

_MODULES = {
    "CheckFailed": "..formulations.core.errors",
    "Result": ".result",
    "compare": ".comparison",
    "evaluate": ".evaluation",
    "report": ".reporting",
    "sensitivity": ".studies.sensitivities",
    "solve": ".solving",
    "sweep": ".studies.sweeps",
    "verify": ".verification",
    "warranty": ".studies.warranties",
}


def __getattr__(name: str) -> object:
    """Import a public name on first use, so that a command pays only for what it needs."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
