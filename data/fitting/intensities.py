"""The failure intensities that can be fitted, and how overhauls change them.

Each is exp(level) * g(t; form), with time scaled so that the oldest age is 1 and a fit does not depend on the unit:

    power law (Crow, 1974)              g(t) = beta * t^(beta - 1),    form = log(beta)
    log-linear (Cox and Lewis, 1966)    g(t) = exp(slope * (t - 1)),   form = slope

A form of 0 is a constant rate, and a positive one is wear. After overhauls, the intensity in a spell is a mixture: the
sum over its components of weight * g(virtual age). An `age_reduction` takes a fixed amount off the virtual age, down to
0, and an `age_reduction_share` takes a share off (model II of Kijima, 1989); both have one component. With an
`improvement` p (Zhang and Jardine, 1998), each overhaul undoes the interval before it with weight p, so that k
overhauls make 2^k components. At equal intervals that is the binomial mixture of the `lifecycle` problem.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...formulations.core.arrays import Floats, Ints
from ..logs.histories import Histories


class Intensity(ABC):
    name: str
    bounds: tuple[float, float]
    """The range of the form. A maximum at either end means that the log does not determine the law."""

    @abstractmethod
    def transform(self, ages: Floats) -> Floats:
        """Return the transform of scaled ages in which log g is linear."""

    @abstractmethod
    def log_coefficients(self, form: float) -> tuple[float, float]:
        """Return the intercept and slope of log g as a function of the transformed age."""

    @abstractmethod
    def integral(self, form: float, opens: Floats, closes: Floats) -> Floats:
        """Return the integral of g over each interval, whose ends are given as transformed ages."""

    @abstractmethod
    def parameters(self, level: float | Floats, form: float | Floats, scale: float) -> dict[str, Any]:
        """Return the law's parameters as a case names them, in the log's unit. `scale` is the oldest age."""


class Power(Intensity):
    name = "power"
    bounds = (float(np.log(0.01)), float(np.log(100)))

    def transform(self, ages: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(ages)

    def log_coefficients(self, form: float) -> tuple[float, float]:
        return form, float(np.expm1(form))

    def integral(self, form: float, opens: Floats, closes: Floats) -> Floats:
        beta = np.exp(form)
        return np.exp(beta * closes) * -np.expm1(beta * (opens - closes))

    def parameters(self, level: float | Floats, form: float | Floats, scale: float) -> dict[str, Any]:
        beta = np.exp(form)
        with np.errstate(over="ignore"):
            alpha, life = np.exp(level - beta * np.log(scale)), scale * np.exp(-level / beta)
        return {"alpha": alpha, "beta": beta, "scale": life, "shape": beta}


class LogLinear(Intensity):
    name = "loglinear"
    bounds = (-600.0, 600.0)

    def transform(self, ages: Floats) -> Floats:
        return ages - 1

    def log_coefficients(self, form: float) -> tuple[float, float]:
        return 0.0, form

    def integral(self, form: float, opens: Floats, closes: Floats) -> Floats:
        if form == 0:
            return closes - opens
        return np.exp(form * (closes if form > 0 else opens)) * -np.expm1(abs(form) * (opens - closes)) / abs(form)

    def parameters(self, level: float | Floats, form: float | Floats, scale: float) -> dict[str, Any]:
        return {"intercept": level - form - np.log(scale), "slope": form / scale}


INTENSITIES: dict[str, Intensity] = {"power": Power(), "weibull": Power(), "loglinear": LogLinear()}
KEYS = {"power": ("alpha", "beta"), "weibull": ("scale", "shape"), "loglinear": ("intercept", "slope")}


_NODES = 12


@dataclass(frozen=True)
class Mixture:
    """The components of every spell's mixture, in order of spell. Each array has shape (n_components,)."""

    spell: Ints
    weight: Floats
    age: Floats
    """The virtual age at which the spell opens."""


def largest_effect(histories: Histories, effect: str) -> float:
    """Return the value of the effect at which every overhaul makes its unit as good as new."""
    if effect != "age_reduction":
        return 1.0
    before = np.flatnonzero(histories.overhauls_before) - 1
    return float((histories.closes - histories.opens)[before].max())


def mixture_of(histories: Histories, effect: str | None, value: float) -> Mixture:
    """Return the mixture in each spell, where the overhauls' `effect` has that value."""
    count, ranks = len(histories.unit), histories.overhauls_before
    if effect is None or value == 0:
        return Mixture(np.arange(count), np.ones(count), histories.opens)
    lengths = histories.closes - histories.opens
    by_rank = np.split(np.argsort(ranks, kind="stable"), np.cumsum(np.bincount(ranks))[:-1])[1:]
    if effect != "improvement":
        ages = np.zeros(count)
        for spells in by_rank:
            before = ages[spells - 1] + lengths[spells - 1]
            ages[spells] = np.maximum(before - value, 0) if effect == "age_reduction" else (1 - value) * before
        return Mixture(np.arange(count), np.ones(count), ages)

    # Column 0 is the component that is as good as new, which is kept exact: there the power law is least smooth.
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
    has_weight = weights > 0
    return Mixture(np.nonzero(has_weight)[0], weights[has_weight], ages[has_weight])


def _gauss_rule(ages: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Reduce each row's mixture to 12 components by Gaussian quadrature in log age (Golub and Welsch, 1969)."""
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
