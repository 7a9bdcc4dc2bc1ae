"""What is believed of an uncertain power law, alpha * t^beta, once some units have been observed.

Given beta, alpha has a gamma distribution. After n failures at ages t, on units seen from ages s until ages u,

    shape = prior shape + n,    rate(beta) = prior rate + sum of (u^beta - s^beta)
    P(beta) is proportional to  prior(beta) * beta^n * (product of t)^(beta - 1) / rate(beta)^shape

This is Jung's equation 3.12 for all the data at once, so the order of the units does not matter. It is kept in logs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, gammainc, gammaincinv, logsumexp

from ...core.arrays import Floats
from ...core.failures import PowerLaw
from .problem import BetaPrior, ObservedUnit, PostWarrantyCase, UncertainPowerLaw

CREDIBILITY = 0.95


@dataclass(frozen=True)
class Belief:
    betas: Floats
    weights: Floats
    shape: float
    log_rates: Floats

    def beta_quantile(self, share: float) -> float:
        return float(self.betas[min(np.searchsorted(np.cumsum(self.weights), share), len(self.betas) - 1)])

    def quantile_of_multiple(self, factors: Floats, share: float) -> float:
        """Of alpha times a factor that depends on beta: a mixture of gamma distributions."""
        if not factors.any():
            return 0.0
        log_scales = np.log(np.maximum(factors, 1e-300)) - self.log_rates
        own = log_scales + math.log(max(gammaincinv(self.shape, share), 1e-300))
        low, high = float(own.min()), float(own.max())
        for _ in range(80):
            middle = (low + high) / 2
            below = self.weights @ gammainc(self.shape, np.exp(np.minimum(middle - log_scales, 700)))
            low, high = (middle, high) if below < share else (low, middle)
        return math.exp(high)


def belief_after(law: UncertainPowerLaw, observed: Sequence[ObservedUnit]) -> Belief:
    betas, masses = _cells(law.beta)
    log_ages = np.log([age for unit in observed for age in unit.failure_ages])
    exposures = np.outer(np.log([unit.until for unit in observed]), betas)
    exposures += np.log1p(-np.power.outer([unit.since / unit.until for unit in observed], betas))
    log_rates: Any = logsumexp(np.vstack([exposures, np.full(len(betas), math.log(law.alpha.rate))]), axis=0)
    shape = law.alpha.shape + len(log_ages)
    with np.errstate(divide="ignore"):
        logs = np.log(masses) + len(log_ages) * np.log(betas) + (betas - 1) * log_ages.sum() - shape * log_rates
    weights = np.exp(logs - logs.max())
    is_possible = weights > 0
    return Belief(betas[is_possible], weights[is_possible] / weights.sum(), shape, log_rates[is_possible])


def _cells(prior: float | BetaPrior) -> tuple[Floats, Floats]:
    if not isinstance(prior, BetaPrior):
        return np.array([prior]), np.ones(1)
    edges = np.linspace(0, 1, prior.points + 1)
    below, above = betainc(prior.a, prior.b, edges), betainc(prior.b, prior.a, 1 - edges)
    # In the upper tail, differences of the distribution function would cancel to 0.
    masses = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    return prior.low + (prior.high - prior.low) * (edges[:-1] + edges[1:]) / 2, masses


@dataclass(frozen=True)
class Wear:
    """The expected failures, as a sum of laws: one if wear is known, and one for each beta if not.

    Its intensity falls and then rises, or does just one of those, by Descartes' rule of signs.
    """

    parts: Sequence[Any]
    """Smooth laws, or the analyst's one function."""

    def cumulative(self, age: Any) -> Any:
        return sum(part.cumulative(age) for part in self.parts)

    def intensity(self, age: float) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            return float(sum(part.intensity(np.float64(age)) for part in self.parts))


def wear_of(case: PostWarrantyCase) -> Wear:
    if not isinstance(case.failures, UncertainPowerLaw):
        return Wear([case.failures])
    belief = belief_after(case.failures, case.observed)
    alphas = np.exp(np.log(belief.weights * belief.shape) - belief.log_rates).tolist()
    parts = zip(alphas, belief.betas.tolist(), strict=True)
    return Wear([PowerLaw.model_construct(alpha=alpha, beta=beta) for alpha, beta in parts if alpha > 0])
