"""The mathematics: each problem, its methods, its Pyomo model and its checks. It reads no file and shows nothing."""

from importlib import import_module
from typing import Any

__all__ = ["build_model"]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    """Offer `build_model` to users. It is a runner, since it reads a case's file, so no formulation may call it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("..runners.models", __name__).build_model
