"""The `repair_level` problem as a MINLP.

    minimise    rate
    subject to  rate * life >= price + fixed_cost * upgraded + cost_at_full * level^exponent + repairs
                repairs     >= the repairs of a life of this length, integrated over the first failure's age
                level       <= upgraded

The integral has another form when the life ends under warranty, so the life lies in one of up to three stretches, each
with a binary and a length variable. A risk-averse owner's repairs R satisfy E[exp(r (cost - R))] <= 1.
Time is in units of a typical life, and money in those of a typical cycle.
"""

import math

import numpy as np

from ...core.failures import ShapedLaw, is_symbolic
from ...core.modelling import pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..bounded_model import PyomoExpr, add_decision, minimise_scaled, new_model
from ..search_bounds import SearchBounds
from .evaluation import repair_cost
from .formula import QuadratureRule, fitting_rule, latest_first_failure, smooth_ranges
from .problem import RepairLevelCase, allowed_lives

# Below this, the mean and variance give the certainty equivalent to 1e-7, and exponentials would cancel.
_SLIGHT_AVERSION = 1e-3


def build(case: RepairLevelCase, bounds: SearchBounds) -> PyomoModel:
    time_unit, money_unit = bounds.typical_life, bounds.upper_bound * bounds.typical_life
    low, high = allowed_lives(case)
    # A margin keeps a cut at the edge of the bounds from leaving a stretch too thin for the solver.
    stretches = smooth_ranges(case, max(low, 0.99 * bounds.min_life), min(high, 1.01 * bounds.max_life))
    rule = quadrature_rule(case, bounds)

    model = new_model("repair_level")
    scaled = model.scaled
    model.level = pyo.Var(bounds=(0, 1 if case.upgrade else 0), initialize=0.5 if case.upgrade else 0)
    model.upgraded = pyo.Var(domain=pyo.Binary, initialize=1, doc="1 if the upgrade's fixed fee is paid.")
    scaled.life = pyo.Var(bounds=(stretches[0][0] / time_unit, stretches[-1][1] / time_unit), initialize=1.0)
    scaled.stretches = pyo.RangeSet(0, len(stretches) - 1)
    scaled.ends_in = pyo.Var(scaled.stretches, domain=pyo.Binary, doc="1 for the stretch in which the life ends.")
    scaled.length = pyo.Var(
        scaled.stretches,
        bounds=lambda _, stretch: tuple(end / time_unit for end in stretches[stretch]),
        initialize=lambda _, stretch: sum(stretches[stretch]) / 2 / time_unit,
        doc="The life if it ends in that stretch; else the stretch's start.",
    )
    max_repairs = {
        each: max(1.01 * end / time_unit, 2 * _highest_repair_cost(case, start) / money_unit)
        for each, (start, end) in enumerate(stretches)
    }
    scaled.repairs = pyo.Var(scaled.stretches, bounds=lambda _, stretch: (0, max_repairs[stretch]), initialize=0.5)
    scaled.rate = pyo.Var(bounds=(0, 1.01), initialize=1.0)
    add_decision(model, "life", scaled.life, time_unit)

    @scaled.Constraint(doc="Any level above 0 pays the fixed fee.")
    def fee_is_due(scaled: PyomoModel) -> PyomoExpr:
        return model.level <= model.upgraded

    @scaled.Constraint(doc="The life ends in one stretch.")
    def one_stretch(scaled: PyomoModel) -> PyomoExpr:
        return pyo.quicksum(scaled.ends_in.values()) == 1

    @scaled.Constraint(scaled.stretches, doc="The other stretches stay at their starts.")
    def unused_stretch(scaled: PyomoModel, stretch: int) -> PyomoExpr:
        start, end = scaled.length[stretch].bounds
        return scaled.length[stretch] <= start + (end - start) * scaled.ends_in[stretch]

    @scaled.Constraint(doc="The life is the length of the stretch that it ends in.")
    def life_in_stretch(scaled: PyomoModel) -> PyomoExpr:
        return scaled.life == sum(
            length - length.lb * (1 - scaled.ends_in[each]) for each, length in scaled.length.items()
        )

    @scaled.Constraint(scaled.stretches, doc="The certainty equivalent of a life's repairs.")
    def repairs_in_stretch(scaled: PyomoModel, stretch: int) -> PyomoExpr:
        outcomes = _outcomes(
            case, rule, scaled.length[stretch], model.level, stretches[stretch][0], time_unit, money_unit
        )
        repairs, aversion = scaled.repairs[stretch], case.risk_aversion * money_unit
        if len(outcomes) > 1 and aversion > _SLIGHT_AVERSION:
            disutility = sum(pyo.exp(log_chance + aversion * (cost - repairs)) for log_chance, cost in outcomes)
            # The chances add up to 1 but for the rule's error, which a slight aversion would magnify.
            whole = 1 if aversion > 0.1 else sum(pyo.exp(log_chance) for log_chance, _ in outcomes)
            return (disutility - whole) / min(aversion, 1) <= 0
        mean = sum(pyo.exp(log_chance) * cost for log_chance, cost in outcomes)
        if len(outcomes) > 1 and aversion:
            mean += aversion / 2 * sum(pyo.exp(log_chance) * (cost - repairs) ** 2 for log_chance, cost in outcomes)
        return repairs >= mean

    @scaled.Constraint(doc="The cost of a life, spread over it.")
    def cost_per_unit_of_time(scaled: PyomoModel) -> PyomoExpr:
        capital: PyomoExpr = case.replacement.price / money_unit
        if upgrade := case.upgrade:
            capital += (
                upgrade.fixed_cost / money_unit * model.upgraded
                + upgrade.cost_at_full / money_unit * model.level**upgrade.exponent
            )
        return scaled.rate * scaled.life >= capital + pyo.sum_product(scaled.ends_in, scaled.repairs)

    minimise_scaled(model, scaled.rate, bounds.upper_bound)
    return model


def quadrature_rule(case: RepairLevelCase, bounds: SearchBounds) -> QuadratureRule | None:
    """Return the quadrature rule for the model, or None if the level cannot change the failures."""
    if case.upgrade is None or case.warranty.length == 0 or case.smooth_law.trend == 0 or case.repair.cost == 0:
        return None
    return fitting_rule(case, bounds.min_life, bounds.max_life, bounds.upper_bound, 1e-8)


def _highest_repair_cost(case: RepairLevelCase, life: float) -> float:
    return max(repair_cost(case, life, level) for level in (0.0, 1.0))


def _outcomes(
    case: RepairLevelCase,
    rule: QuadratureRule | None,
    life: PyomoExpr,
    level: PyomoExpr,
    start: float,
    time_unit: float,
    money_unit: float,
) -> list[tuple[PyomoExpr, PyomoExpr]]:
    """Return (log probability, repair cost) for each age of the first failure, for a life in the given stretch."""
    law = case.smooth_law.rescaled(time_unit)
    within, after = (cost / money_unit for cost in case.risk_adjusted_costs)
    outlives, is_long = start >= case.warranty.length, start >= latest_first_failure(case)
    cover = case.warranty.length / time_unit if outlives else life

    def bill(cost: float, age: PyomoExpr) -> PyomoExpr:
        """Return cost * H(age), with the cost inside the law so that no coefficient is too small or too large."""
        value = case.smooth_law.rescaled(time_unit, cost).cumulative(age) if cost else 0.0
        return float(value) if isinstance(value, np.ndarray | np.floating) else value

    if_not = bill(after, life) - bill(after, cover) if outlives else 0.0
    if rule is None:
        return [(0.0, bill(within, cover) + if_not)]
    window = latest_first_failure(case) / time_unit if is_long else life
    outcomes = [(-bill(1.0, cover), if_not)]
    for share, weight in zip(rule.shares.tolist(), rule.weights.tolist(), strict=True):
        first = share * window
        if isinstance(law, ShapedLaw):
            # A power's factors come apart, which leaves the solver functions of one variable.
            hazard = share**law.exponent * bill(1.0, window)
            density = math.log(law.exponent * float(law.cumulative(1.0))) + (law.exponent - 1) * math.log(share)
            log_chance = math.log(weight) + density + law.exponent * pyo.log(window) - hazard
            at_first = share**law.exponent * bill(within, window) * (1 - level) ** law.exponent
        else:
            log_chance = math.log(weight) + pyo.log(window) + law.intercept + law.slope * first - bill(1.0, first)
            at_first = bill(within, first * (1 - level))
        if outlives:
            at_end = bill(after, life - level * first) - bill(after - within, cover - level * first)
        elif isinstance(law, ShapedLaw) and not is_long:
            at_end = bill(within, life) * (1 - level * share) ** law.exponent
        else:
            at_end = bill(within, life - level * first)
        outcomes.append((log_chance, case.repair.cost_in_warranty / money_unit + at_end - at_first))
    # The solver takes a chance below 1e-9 for 0 in some steps and not in others, which can cut off the optimum.
    return [
        (log_chance, cost) for log_chance, cost in outcomes if is_symbolic(log_chance) or log_chance > math.log(1e-9)
    ]


def read(case: RepairLevelCase, model: PyomoModel) -> Decisions:
    level = float(np.clip(model.level.value or 0, 0, 1)) * round(model.upgraded.value)
    level = 0.0 if level < 1e-12 else 1.0 if math.isclose(level, 1, abs_tol=1e-12) else level
    return {"life": float(np.clip(model.life.value, *allowed_lives(case))), "level": level}
