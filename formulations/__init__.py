"""The mathematics: no files, no printing and no pandas."""

from .registry import build_model

__all__ = ["build_model"]
