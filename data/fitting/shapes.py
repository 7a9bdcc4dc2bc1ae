"""Each law as exp(level) * g(t; form), with time scaled so that the oldest age is 1.

    power       g(t) = beta * t^(beta - 1),    form = log(beta)
    loglinear   g(t) = exp(slope * (t - 1)),   form = slope

A form of 0 is a constant rate, and a higher one is wear. In scaled time a fit is the same in years as in seconds.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...formulations.core.arrays import Floats


class Shape(ABC):
    name: str
    bounds: tuple[float, float]
    """Of the form. A maximum on one of them means that the log settles no law."""

    @abstractmethod
    def clock(self, ages: Floats) -> Floats:
        """The function of age in which log g is linear."""

    @abstractmethod
    def line(self, form: float) -> tuple[float, float]:
        """The intercept and slope of log g on that clock."""

    @abstractmethod
    def between(self, form: float, opens: Floats, closes: Floats) -> Floats:
        """The integral of g, between readings of that clock."""

    @abstractmethod
    def parameters(self, level: Any, form: Any, scale: float) -> dict[str, Any]:
        """As a case writes them, in the log's own time."""


class Power(Shape):
    name = "power"
    bounds = (float(np.log(0.01)), float(np.log(100)))

    def clock(self, ages: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(ages)

    def line(self, form: float) -> tuple[float, float]:
        return form, float(np.expm1(form))

    def between(self, form: float, opens: Floats, closes: Floats) -> Floats:
        beta = np.exp(form)
        return np.exp(beta * closes) * -np.expm1(beta * (opens - closes))

    def parameters(self, level: Any, form: Any, scale: float) -> dict[str, Any]:
        beta = np.exp(form)
        with np.errstate(over="ignore"):
            alpha, life = np.exp(level - beta * np.log(scale)), scale * np.exp(-level / beta)
        return {"alpha": alpha, "beta": beta, "scale": life, "shape": beta}


class LogLinear(Shape):
    name = "loglinear"
    bounds = (-600.0, 600.0)

    def clock(self, ages: Floats) -> Floats:
        return ages - 1

    def line(self, form: float) -> tuple[float, float]:
        return 0.0, form

    def between(self, form: float, opens: Floats, closes: Floats) -> Floats:
        if form == 0:
            return closes - opens
        return np.exp(form * (closes if form > 0 else opens)) * -np.expm1(abs(form) * (opens - closes)) / abs(form)

    def parameters(self, level: Any, form: Any, scale: float) -> dict[str, Any]:
        return {"intercept": level - form - np.log(scale), "slope": form / scale}


SHAPES: dict[str, Shape] = {"power": Power(), "weibull": Power(), "loglinear": LogLinear()}
KEYS = {"power": ("alpha", "beta"), "weibull": ("scale", "shape"), "loglinear": ("intercept", "slope")}
