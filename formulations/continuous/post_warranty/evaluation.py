"""Evaluation of a given time to keep the unit: its cash flows, its cost rate, and their uncertainty."""

import math

import numpy as np

from ...core.solution import EvaluatedCost
from ..sections import intensity_violation
from .posterior import Wear, posterior_after, wear_of
from .problem import PostWarrantyCase, UncertainPowerLaw

CREDIBILITY = 0.95


def phases(case: PostWarrantyCase, keep_for: float, wear: Wear | None = None) -> dict[str, list[float]]:
    """Return columns of times, failures and costs for three phases: free replacement, free repair, and no warranty."""
    wear, warranty, repair = wear or wear_of(case), case.warranty, case.repair
    with np.errstate(over="ignore", invalid="ignore"):
        totals = wear.cumulative(np.array([case.first_age, case.age_at_expiry, case.age_at_expiry + keep_for]))
        failures = np.array([case.history.replacements, *np.diff(totals)])
        repair_costs = failures * [repair.cost_in_warranty, repair.cost_in_warranty, repair.cost]
    capital = np.array([case.replacement.price, 0, 0])
    return {
        "start": [0.0, warranty.replacement_length, warranty.length],
        "end": [warranty.replacement_length, warranty.length, warranty.length + keep_for],
        "failures": failures.tolist(),
        "repair_cost": repair_costs.tolist(),
        "capital": capital.tolist(),
        "cost": (capital + repair_costs).tolist(),
    }


def evaluate(case: PostWarrantyCase, keep_for: float, wear: Wear | None = None) -> EvaluatedCost:
    """Return the cost rate. A caller that evaluates many times passes the case's `wear`, which takes time to find."""
    wear, life = wear or wear_of(case), case.warranty.length + keep_for
    rate = sum(phases(case, keep_for, wear)["cost"]) / life
    peak = max(wear.intensity(case.age_at_expiry + time) for time in (0, keep_for)) if keep_for else 0.0
    overflow = None if math.isfinite(rate) else "the expected number of failures overflows"
    violation = case.limits.violation("life", life) or intensity_violation(case.limits, peak) or overflow
    return EvaluatedCost(rate, rate, violation)


def credible_intervals(case: PostWarrantyCase, law: UncertainPowerLaw, keep_for: float) -> dict[str, list[float]]:
    """Return [posterior mean, low, high] of alpha, beta and the cost rate. The intervals have equal tails."""
    posterior, repair = posterior_after(law, case.observed), case.repair
    life, ends = case.warranty.length + keep_for, ((1 - CREDIBILITY) / 2, (1 + CREDIBILITY) / 2)
    ages = np.array([[case.first_age], [case.age_at_expiry], [case.age_at_expiry + keep_for]])
    per_alpha = np.array([repair.cost_in_warranty, repair.cost]) @ np.diff(ages**posterior.betas, axis=0) / life
    certain = (case.replacement.price + repair.cost_in_warranty * case.history.replacements) / life
    mean_alphas = posterior.weights * posterior.shape * np.exp(-posterior.log_rates)
    repairs = [float(mean_alphas @ per_alpha), *(posterior.quantile_of_multiple(per_alpha, end) for end in ends)]
    ones = np.ones(len(posterior.betas))
    return {
        "alpha": [float(mean_alphas.sum()), *(posterior.quantile_of_multiple(ones, end) for end in ends)],
        "beta": [posterior.mean_beta, *map(posterior.beta_quantile, ends)],
        "cost_rate": [certain + each for each in repairs],
    }
