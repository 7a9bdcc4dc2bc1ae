"""The cost of a cycle by the fixed rule, on arrays or Enclosures."""

from typing import Any

import numpy as np

from ..enclosures import Enclosure, exp, expm1, failures_by, intensity_at, lift, power, total
from .problem import RepairLevelCase
from .quadrature import NODE_COUNTS, Rule, latest_first_failure, rule_for


def plain_cost(case: RepairLevelCase, life: Any, outlives: bool) -> Any:
    """At level 0, where all failures are Poisson."""
    within, after = case.felt_costs
    failures = failures_by(case.failures, life)
    covered = float(case.failures.cumulative(case.warranty.length)) if outlives else 0.0
    return case.replacement.price + (after * (failures - covered) + within * covered if outlives else within * failures)


def upgraded_cost(case: RepairLevelCase, rule: Rule, life: Any, level: Any, outlives: bool, is_long: bool) -> Any:
    """`outlives`: the life is past the warranty. `is_long`: it is past the latest first failure."""
    assert case.upgrade is not None
    law, aversion, (within, after) = case.failures, case.risk_aversion, case.felt_costs
    cover = case.warranty.length if outlives else life
    window = latest_first_failure(case) if is_long else life
    shares, weights = rule.shares[:, np.newaxis], rule.weights[:, np.newaxis]
    first = window * shares
    chances = window * weights * intensity_at(law, first) * exp(-1 * failures_by(law, first))
    at_cover = failures_by(law, cover - level * first if is_long else life * (1 - level * shares))
    if_failed = case.repair.cost_in_warranty + within * (at_cover - failures_by(law, first * (1 - level)))
    if_not = 0.0
    if outlives:
        if_failed = if_failed + after * (failures_by(law, life - level * first) - at_cover)
        if_not = after * (failures_by(law, life) - float(law.cumulative(cover)))
    hazard = failures_by(law, cover)
    if aversion:
        repairs = _certainty_equivalent(aversion, chances, if_failed, hazard, if_not)
    else:
        repairs = total(chances * if_failed) + exp(-1 * hazard) * if_not
    fee = case.upgrade.fixed_cost + case.upgrade.cost_at_full * power(level, case.upgrade.exponent)
    return case.replacement.price + fee + repairs


def _certainty_equivalent(aversion: float, chances: Any, if_failed: Any, hazard: Any, if_not: Any) -> Any:
    """Measured from the outcome that weighs most, so that nothing overflows, or cancels as aversion nears 0."""
    lowest = [each.value.low if isinstance(each, Enclosure) else each for each in (if_failed, if_not, hazard)]
    origin = np.maximum(lowest[0].max(axis=0), lowest[1] - lowest[2] / aversion)
    if np.max(aversion * (lowest[0].max(axis=0) - lowest[0].min(axis=0) + np.abs(lowest[1] - origin))) < 1:
        surplus = total(chances * expm1(aversion * (if_failed - origin))) + exp(-1 * hazard) * expm1(
            aversion * (if_not - origin)
        )
        return origin + lift(surplus, np.log1p, lambda x: 1 / (1 + x), -1.0) * (1 / aversion)
    mean = total(chances * exp(aversion * (if_failed - origin))) + exp(aversion * (if_not - origin) - hazard)
    return origin + lift(mean, np.log, np.reciprocal) * (1 / aversion)


def fitting_rule(case: RepairLevelCase, shortest: float, longest: float, ceiling: float, error: float = 1e-10) -> Rule:
    """The shortest rule that the longest confirms, on a grid of the lives and levels that could be best."""
    length, latest = case.warranty.length, latest_first_failure(case)
    levels = np.linspace(0, 1, 5)

    def rates(nodes: int) -> Any:
        rule, lives = rule_for(case.smooth_law, nodes), np.geomspace(shortest, longest, 7).tolist()
        with np.errstate(all="ignore"):
            costs = [upgraded_cost(case, rule, life, levels, life >= length, life >= latest) / life for life in lives]
        return np.nan_to_num(costs, nan=np.inf)

    reference = rates(NODE_COUNTS[-1])
    matters = reference <= max(4 * ceiling, reference.min())
    enough = (nodes for nodes in NODE_COUNTS if np.abs(rates(nodes)[matters] / reference[matters] - 1).max() < error)
    return rule_for(case.smooth_law, next(enough, NODE_COUNTS[-1]))
