"""The mathematics: each problem, its methods, its Pyomo model and its checks. It reads no file and shows nothing."""

from .registry import build_model

__all__ = ["build_model"]
