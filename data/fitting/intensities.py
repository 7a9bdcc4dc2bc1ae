"""Each law as exp(level) * g(t; form), with time scaled so that the oldest age is 1.

    power       g(t) = beta * t^(beta - 1),    form = log(beta)
    loglinear   g(t) = exp(slope * (t - 1)),   form = slope

A form of 0 is a constant rate, and a higher one is wear. In scaled time a fit is the same in years as in seconds.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...formulations.core.arrays import Floats, Ints
from ..logs.histories import Histories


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


_NODES = 12


@dataclass(frozen=True)
class Parts:
    """Those of one spell stand together, in the order of the spells."""

    spell: Ints
    weight: Floats
    age: Floats
    """The virtual age at which the spell opens."""


def largest_effect(histories: Histories, effect: str) -> float:
    """The value at which every overhaul makes its unit as good as new."""
    if effect != "age_reduction":
        return 1.0
    before = np.flatnonzero(histories.overhauls_before) - 1
    return float((histories.closes - histories.opens)[before].max())


def parts_of(histories: Histories, effect: str | None, value: float) -> Parts:
    count, ranks = len(histories.unit), histories.overhauls_before
    if effect is None or value == 0:
        return Parts(np.arange(count), np.ones(count), histories.opens)
    lengths = histories.closes - histories.opens
    by_rank = np.split(np.argsort(ranks, kind="stable"), np.cumsum(np.bincount(ranks))[:-1])[1:]
    if effect != "improvement":
        ages = np.zeros(count)
        for spells in by_rank:
            before = ages[spells - 1] + lengths[spells - 1]
            ages[spells] = np.maximum(before - value, 0) if effect == "age_reduction" else (1 - value) * before
        return Parts(np.arange(count), np.ones(count), ages)

    # Column 0 is the part that is as good as new, which is kept exact: there the power law is least smooth.
    ages, weights = np.zeros((2, count, _NODES + 1))
    weights[:, 0] = 1
    for rank, spells in enumerate(by_rank):
        width = min(2**rank, _NODES + 1)
        age, weight = ages[spells - 1, :width], weights[spells - 1, :width]
        age = np.hstack([age[:, 1:], age + lengths[spells - 1, np.newaxis]])
        weights[spells, 0] = value * weight[:, 0]
        weight = np.hstack([value * weight[:, 1:], (1 - value) * weight])
        if age.shape[1] > _NODES:
            age, weight = _gauss_rule(age, weight)
        ages[spells, 1 : age.shape[1] + 1], weights[spells, 1 : age.shape[1] + 1] = age, weight
    is_part = weights > 0
    return Parts(np.nonzero(is_part)[0], weights[is_part], ages[is_part])


def _gauss_rule(ages: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each row, few parts with the same first 23 moments of log age, by Lanczos and Golub-Welsch."""
    logs, mass = np.log(ages), weights.sum(axis=1, keepdims=True)
    basis = np.zeros((len(ages), _NODES + 1, ages.shape[1]))
    basis[:, 0] = np.sqrt(weights / np.where(mass > 0, mass, 1))
    jacobi = np.zeros((len(ages), _NODES + 1, _NODES + 1))
    for step in range(_NODES):
        vector = logs * basis[:, step]
        jacobi[:, step, step] = (vector * basis[:, step]).sum(axis=1)
        for _ in range(2):
            vector -= np.einsum("rk,rkn->rn", np.einsum("rkn,rn->rk", basis, vector), basis)
        # With few distinct ages the basis ends early, and the nodes that are left get no weight.
        norm = np.linalg.norm(vector, axis=1)
        norm[norm < 1e-9] = 0
        jacobi[:, step + 1, step] = norm
        basis[:, step + 1] = vector / np.where(norm > 0, norm, np.inf)[:, np.newaxis]
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1, :-1])
    nodes = np.clip(nodes, logs.min(axis=1, keepdims=True), logs.max(axis=1, keepdims=True))
    return np.exp(nodes), mass * vectors[:, 0] ** 2
