"""The families in continuous time, worked from their definitions by recursion and plain quadrature."""

import math
from functools import cache

import numpy as np
import pyomo.environ as pyo
from horizon_by_hand import failures_by
from scipy.integrate import quad
from scipy.optimize import minimize_scalar


def intensity(law, age):
    if law["law"] == "loglinear":
        return math.exp(law["intercept"] + law["slope"] * age)
    return law.get("beta", law.get("shape")) * failures_by(law, age) / age


def lifecycle_failures(law, life, overhauls, improvement, until):
    """By Pascual and Ortega's equation 10, applied to the cumulative intensity."""
    interval = life / (overhauls + 1)

    @cache
    def cumulative(done, whole, part):
        if done == 0:
            return failures_by(law, whole * interval + part)
        return improvement * cumulative(done - 1, whole - 1, part) + (1 - improvement) * cumulative(
            done - 1, whole, part
        )

    spans = [min(max(until - done * interval, 0), interval) for done in range(overhauls + 1)]
    return sum(cumulative(done, done, span) - cumulative(done, done, 0) for done, span in enumerate(spans) if span)


def lifecycle_rate(case, life, overhauls, improvement=None):
    law, repair, warranty, overhaul = case["failures"], case["repair"], case["warranty"], case.get("overhaul", {})
    improvement = overhaul.get("improvement", 0) if improvement is None else improvement
    failures = lifecycle_failures(law, life, overhauls, improvement, life)
    if warranty.get("negotiate"):
        covered = min(failures, failures_by(law, warranty["length"]))
    else:
        covered = lifecycle_failures(law, life, overhauls, improvement, warranty["length"])
    each = overhaul.get("cost", 0)
    if isinstance(each, dict):
        each = each["at_zero"] * math.exp(improvement * math.log(each["at_full"] / each["at_zero"]))
    repairs = repair["cost_in_warranty"] * covered + repair["cost"] * (failures - covered)
    return (case["replacement"]["price"] + overhauls * each + repairs) / life


def repair_level_rate(case, life, level):
    law, aversion, upgrade = case["failures"], case.get("risk_aversion", 0), case["upgrade"]
    within, after, cover = (
        case["repair"]["cost_in_warranty"],
        case["repair"]["cost"],
        min(life, case["warranty"]["length"]),
    )

    def outcome(certain, mean_within, mean_after):
        if aversion == 0:
            return certain + within * mean_within + after * mean_after
        return math.exp(
            aversion * certain + math.expm1(aversion * within) * mean_within + math.expm1(aversion * after) * mean_after
        )

    def if_first_at(age):
        start, middle, end = (failures_by(law, time - level * age) for time in (age, cover, life))
        return outcome(within, middle - start, end - middle) * intensity(law, age) * math.exp(-failures_by(law, age))

    mean = quad(if_first_at, 0, cover, epsabs=0, epsrel=1e-10)[0] if cover else 0
    mean += math.exp(-failures_by(law, cover)) * outcome(0, 0, failures_by(law, life) - failures_by(law, cover))
    fee = (upgrade["fixed_cost"] + upgrade["cost_at_full"] * level ** upgrade["exponent"]) * (level > 0)
    return (case["replacement"]["price"] + fee + (math.log(mean) / aversion if aversion else mean)) / life


def least_on(rate, low, high, points=40):
    """The least of a function with perhaps several dips: a grid, refined around its best point."""
    grid = np.geomspace(low, high, points)
    rates = [rate(point) for point in grid]
    best = int(np.argmin(rates))
    around = grid[max(best - 1, 0)], grid[min(best + 1, points - 1)]
    return min(
        rates[best], minimize_scalar(rate, bounds=around, method="bounded", options={"xatol": 1e-9 * around[0]}).fun
    )


def rule(expression):
    return lambda model: model.add_component("rule", pyo.Constraint(expr=expression(model)))
