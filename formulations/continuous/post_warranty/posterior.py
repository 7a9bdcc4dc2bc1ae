"""The Bayesian posterior of an uncertain power law, alpha * t^beta, once some units have been observed.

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
from ...core.phrases import format_input
from ..search_bounds import LONGEST_LIFE, NoFeasibleDecision
from .problem import BetaPrior, ObservedUnit, PostWarrantyCase, UncertainPowerLaw


@dataclass(frozen=True)
class Posterior:
    """The posterior: beta has the probabilities `weights`, and given beta, alpha ~ Gamma(shape, exp(log_rates))."""

    betas: Floats
    weights: Floats
    shape: float
    log_rates: Floats

    @property
    def mean_beta(self) -> float:
        return float(self.weights @ self.betas)

    def beta_quantile(self, share: float) -> float:
        return float(self.betas[min(np.searchsorted(np.cumsum(self.weights), share), len(self.betas) - 1)])

    def quantile_of_multiple(self, factors: Floats, share: float) -> float:
        """Return a quantile of alpha * factors[beta], a mixture of gamma distributions, by bisection."""
        if not factors.any():
            return 0.0
        log_scales = np.log(np.maximum(factors, 1e-300)) - self.log_rates
        log_quantiles = log_scales + math.log(max(gammaincinv(self.shape, share), 1e-300))
        low, high = float(log_quantiles.min()), float(log_quantiles.max())
        for _ in range(80):
            middle = (low + high) / 2
            below = self.weights @ gammainc(self.shape, np.exp(np.minimum(middle - log_scales, 700)))
            low, high = (middle, high) if below < share else (low, middle)
        return math.exp(high)


def posterior_after(law: UncertainPowerLaw, observed: Sequence[ObservedUnit]) -> Posterior:
    """Update the law's priors with the observed units' failures."""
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
    return Posterior(betas[is_possible], weights[is_possible] / weights.sum(), shape, log_rates[is_possible])


def _cells(prior: float | BetaPrior) -> tuple[Floats, Floats]:
    """Discretise the prior of beta. Return the cells' midpoints and probabilities, each of shape (points,)."""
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
    """The terms of the sum: smooth laws, or the user's one function."""

    def cumulative(self, age: Any) -> Any:
        return sum(part.cumulative(age) for part in self.parts)

    def intensity(self, age: float) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            return float(sum(part.intensity(np.float64(age)) for part in self.parts))


def wear_of(case: PostWarrantyCase) -> Wear:
    """Return the case's failure law, or the posterior mean of an uncertain one."""
    if not isinstance(case.failures, UncertainPowerLaw):
        return Wear([case.failures])
    posterior = posterior_after(case.failures, case.observed)
    alphas = np.exp(np.log(posterior.weights * posterior.shape) - posterior.log_rates).tolist()
    parts = zip(alphas, posterior.betas.tolist(), strict=True)
    return Wear([PowerLaw.model_construct(alpha=alpha, beta=beta) for alpha, beta in parts if alpha > 0])


def allowed_lives(case: PostWarrantyCase, wear: Wear) -> tuple[float, float]:
    """Return the shortest and the longest life that the limits allow. Raise NoFeasibleDecision if there is none."""
    length, (shortest, longest) = case.warranty.length, case.limits.range_of("life")
    if case.limits.max_intensity is not None:
        longest = min(longest, length + _time_within(wear, case.age_at_expiry, case.limits.max_intensity))
    if max(shortest, length) > longest or longest == 0:
        at_least = "limits.min_life" if shortest > length else "the warranty"
        at_least += f", {format_input(max(shortest, length))}"
        cap = "limits.max_life" if longest == case.limits.max_life else "limits.max_intensity"
        raise NoFeasibleDecision(f"a life is at least {at_least}, and {cap} ends it at {format_input(longest)}")
    return max(shortest, length), longest


def _time_within(wear: Wear, start: float, max_intensity: float) -> float:
    """Return how long from that age the intensity stays within its limit."""
    if wear.intensity(start) > max_intensity:
        return 0.0
    if not _wears(wear):
        return math.inf
    low = start
    high = min(LONGEST_LIFE, *(part.oldest_within(max_intensity) for part in wear.parts if part.trend > 0))
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if wear.intensity(middle) <= max_intensity else (low, middle)
    return low - start


def _wears(wear: Wear) -> bool:
    return any(part.trend > 0 for part in wear.parts)
