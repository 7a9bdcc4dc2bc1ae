"""The `repair_level` problem as a MINLP.

    minimise    cost_rate
    subject to  cost_rate * life = price + fixed_cost * upgraded + cost_at_full * level^exponent + repairs
                repairs          = the repairs of a life of this length, integrated over the first failure's age
                level           <= upgraded

The integral has another form when the life ends under warranty, so the life lies in one of up to three stretches, each
with a binary and a length variable. A risk-averse owner's repairs R satisfy E[exp(r (cost - R))] = 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.failures import ShapedLaw, is_symbolic
from ...core.modelling import pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..components import PyomoExpr, add_input, add_life_and_cost, add_repair_cost, constraint, new_model, variable
from ..search_bounds import SearchBounds
from .formula import QuadratureRule, fitting_rule, latest_first_failure, smooth_ranges
from .problem import RepairLevelCase, allowed_lives

# Below this, the mean and variance give the certainty equivalent to 1e-7, and exponentials would cancel.
_SLIGHT_AVERSION = 1e-3
_LEAST_LEVEL = 1e-5


class _Outcome(NamedTuple):
    """An age of the first failure, or none under warranty, with the failures expected given it, in typical units."""

    log_chance: PyomoExpr
    first: int
    """It is 1 if there is a first failure under warranty. The other fields count the later ones."""
    by_cover_end: PyomoExpr
    by_life_end: PyomoExpr
    before: PyomoExpr
    """The value of H from which the other two count."""

    def cost(self, first: PyomoExpr, within: PyomoExpr, after: PyomoExpr) -> PyomoExpr:
        """Return the sum of the failures at those prices: the first, later ones under warranty, and the rest."""
        if self.by_life_end is self.by_cover_end:
            return self.first * first + within * self.by_cover_end - within * self.before
        later = after * self.by_life_end - (after - within) * self.by_cover_end
        return self.first * first + later - within * self.before


def build(case: RepairLevelCase, bounds: SearchBounds) -> PyomoModel:
    time_unit, money_unit = bounds.typical_life, bounds.upper_bound * bounds.typical_life
    (low, high), typical_cost = allowed_lives(case), case.risk_adjusted_costs[1]
    failure_unit = money_unit / typical_cost if typical_cost else float(case.smooth_law.cumulative(time_unit)) or 1.0
    # A margin keeps a cut at the edge of the bounds from leaving a stretch too thin for the solver.
    stretches = smooth_ranges(case, max(low, 0.99 * bounds.min_life), min(high, 1.01 * bounds.max_life))
    rule = quadrature_rule(case, bounds)

    model = new_model("repair_level", case.repair)
    add_life_and_cost(model, case.replacement.price, bounds)
    _add_upgrade(case, model)
    inputs, aversion = model.inputs, case.risk_aversion
    within, after = (_risk_adjusted(aversion, cost) for cost in (inputs.cost_in_warranty, inputs.repair_cost))
    model.stretches = pyo.RangeSet(0, len(stretches) - 1, doc="The ranges of the life in which one formula holds.")
    model.ends_in = pyo.Var(model.stretches, domain=pyo.Binary, doc="1 for the stretch in which the life ends.")
    model.length = variable(
        model,
        time_unit,
        model.stretches,
        bounds=dict(enumerate(stretches)),
        initialize={number: sum(ends) / 2 for number, ends in enumerate(stretches)},
        doc="The life if it ends in that stretch, and otherwise the stretch's start.",
    )
    model.repairs = variable(
        model, money_unit, model.stretches, doc="The certainty equivalent of the repairs in a life of that length."
    )
    outcomes = {
        number: _outcomes(case, rule, model.length[number] / time_unit, model.level, start, time_unit, failure_unit)
        for number, (start, _) in enumerate(stretches)
    }

    @constraint(model, doc="The life ends in one stretch.")
    def one_stretch() -> PyomoExpr:
        return pyo.quicksum(model.ends_in.values()) == 1

    @constraint(model, model.stretches, doc="The other stretches stay at their starts.")
    def unused_stretch(stretch: int) -> PyomoExpr:
        start, end = stretches[stretch]
        return model.length[stretch] <= start + (end - start) * model.ends_in[stretch]

    @constraint(model, doc="The life is the length of the stretch that it ends in.")
    def life_in_stretch() -> PyomoExpr:
        lengths = model.length.items()
        return model.life == sum(length - length.lb * (1 - model.ends_in[each]) for each, length in lengths)

    @constraint(model, model.stretches if bounds.max_cost < math.inf else [], doc="The search domain implies this.")
    def most_repairs(stretch: int) -> PyomoExpr:
        start, end = stretches[stretch]
        # No level adds more failures than the first one itself.
        if_unused = (within + after) * (1 + float(case.smooth_law.cumulative(start)))
        return model.repairs[stretch] <= model.search_domain.max_cost * end + if_unused

    @constraint(model, model.stretches, doc="The certainty equivalent of a life's repairs.")
    def repairs_in_stretch(stretch: int) -> PyomoExpr:
        share = failure_unit / money_unit
        prices = inputs.cost_in_warranty / money_unit, within * share, after * share
        costs = [(each.log_chance, each.cost(*prices)) for each in outcomes[stretch]]
        return _surplus(model.repairs[stretch] / money_unit, costs, aversion * money_unit) == 0

    @constraint(model, doc="The cost of a life is spread over it.")
    def cost_per_unit_of_time() -> PyomoExpr:
        repairs = sum(model.ends_in[each] * (model.repairs[each] / money_unit) for each in model.stretches)
        spread = model.cost_rate / bounds.upper_bound * (model.life / time_unit)
        return spread - model.capital / money_unit - repairs == 0

    def expected_failures(uncovered_weight: float) -> PyomoExpr:
        return failure_unit * sum(
            model.ends_in[stretch]
            * sum(pyo.exp(each.log_chance) * each.cost(1 / failure_unit, 1.0, uncovered_weight) for each in possible)
            for stretch, possible in outcomes.items()
        )

    model.failures = pyo.Expression(expr=expected_failures(1.0), doc="The failures expected in one life.")
    model.failures_under_warranty = pyo.Expression(expr=expected_failures(0.0), doc="Those under warranty.")
    add_repair_cost(model)
    return model


def _add_upgrade(case: RepairLevelCase, model: PyomoModel) -> None:
    """Add the level, and `model.capital` with its fee."""
    upgrade, fee = case.upgrade, 0.0
    model.level = pyo.Var(
        bounds=(0, 1 if upgrade else 0), initialize=0.5 if upgrade else 0, doc="The level of the first repair."
    )
    model.upgraded = pyo.Var(domain=pyo.Binary, initialize=1, doc="1 if the upgrade's fixed fee is paid.")
    model.fee_is_due = pyo.Constraint(expr=model.level <= model.upgraded, doc="Any level above 0 pays the fixed fee.")
    model.definitions.no_idle_fee = pyo.Constraint(
        expr=model.level >= _LEAST_LEVEL * model.upgraded, doc="Level 0 does not pay it."
    )
    if upgrade:
        add_input(model, "fixed_cost", upgrade.fixed_cost, "The fee for any level above 0.")
        add_input(model, "cost_at_full", upgrade.cost_at_full, "The further cost of level 1.")
        fee = model.inputs.fixed_cost * model.upgraded + model.inputs.cost_at_full * model.level**upgrade.exponent
    model.capital = pyo.Expression(expr=model.inputs.price + fee, doc="The spending on the purchase and the upgrade.")


def _risk_adjusted(aversion: float, cost: PyomoExpr) -> PyomoExpr:
    """Return (exp(aversion * cost) - 1) / aversion, by its Taylor series where the difference would cancel."""
    if not aversion:
        return cost
    exponent = aversion * cost
    if 0 < pyo.value(exponent) < 1e-6:
        return cost * (1 + exponent / 2 + exponent**2 / 6)
    return (pyo.exp(exponent) - 1) / aversion


def _surplus(repairs: PyomoExpr, costs: list[tuple[PyomoExpr, PyomoExpr]], aversion: float) -> PyomoExpr:
    """Return an expression that rises with `repairs`, and is 0 at the certainty equivalent of (log chance, cost)."""
    if len(costs) > 1 and aversion > _SLIGHT_AVERSION:
        disutility = sum(pyo.exp(log_chance + aversion * (cost - repairs)) for log_chance, cost in costs)
        # The chances add up to 1 but for the rule's error, which a slight aversion would magnify.
        whole = 1 if aversion > 0.1 else sum(pyo.exp(log_chance) for log_chance, _ in costs)
        return (whole - disutility) / min(aversion, 1)
    mean = sum(pyo.exp(log_chance) * cost for log_chance, cost in costs)
    if len(costs) > 1 and aversion:
        mean += aversion / 2 * sum(pyo.exp(log_chance) * (cost - repairs) ** 2 for log_chance, cost in costs)
    return repairs - mean


def quadrature_rule(case: RepairLevelCase, bounds: SearchBounds) -> QuadratureRule | None:
    """Return the quadrature rule for the model, or None if the level cannot change the failures."""
    if case.upgrade is None or case.warranty.length == 0 or case.smooth_law.trend == 0:
        return None
    if not case.repair.cost:
        # The failures must be right even where they are free.
        cost = case.replacement.price / (float(case.smooth_law.cumulative(bounds.typical_life)) or 1.0)
        case = case.model_copy(update={"repair": case.repair.model_copy(update={"cost": cost}), "risk_aversion": 0})
    return fitting_rule(case, bounds.min_life, bounds.max_life, bounds.max_cost, 1e-8)


def _outcomes(
    case: RepairLevelCase,
    rule: QuadratureRule | None,
    life: PyomoExpr,
    level: PyomoExpr,
    start: float,
    time_unit: float,
    failure_unit: float,
) -> list[_Outcome]:
    """Return the outcomes of a life, given in typical lives, that ends in the stretch with that start."""
    law = case.smooth_law.rescaled(time_unit)
    outlives, is_long = start >= case.warranty.length, start >= latest_first_failure(case)
    cover = case.warranty.length / time_unit if outlives else life

    def failures_by(age: PyomoExpr, unit: float = failure_unit) -> PyomoExpr:
        """Return H(age) / unit, with the unit inside the law so that no coefficient is too small or too large."""
        value = case.smooth_law.rescaled(time_unit, 1 / unit).cumulative(age)
        return value if is_symbolic(value) else float(value)

    at_cover = failures_by(cover)
    at_end = failures_by(life) if outlives else at_cover
    if rule is None:
        return [_Outcome(0.0, 0, at_cover, at_end, 0.0)]
    window = latest_first_failure(case) / time_unit if is_long else life
    outcomes = [_Outcome(-failures_by(cover, 1.0), 0, 0.0, at_end - at_cover if outlives else 0.0, 0.0)]
    for share, weight in zip(rule.shares.tolist(), rule.weights.tolist(), strict=True):
        first = share * window
        if isinstance(law, ShapedLaw):
            # A power's factors come apart, which leaves the solver functions of one variable.
            hazard = share**law.exponent * failures_by(window, 1.0)
            density = math.log(law.exponent * float(law.cumulative(1.0))) + (law.exponent - 1) * math.log(share)
            log_chance = math.log(weight) + density + law.exponent * pyo.log(window) - hazard
            at_first = share**law.exponent * failures_by(window) * (1 - level) ** law.exponent
        else:
            density = law.intercept + law.slope * first - failures_by(first, 1.0)
            log_chance = math.log(weight) + pyo.log(window) + density
            at_first = failures_by(first * (1 - level))
        if isinstance(law, ShapedLaw) and not is_long:
            at_cover = failures_by(life) * (1 - level * share) ** law.exponent
        else:
            at_cover = failures_by(cover - level * first)
        at_end = failures_by(life - level * first) if outlives else at_cover
        outcomes.append(_Outcome(log_chance, 1, at_cover, at_end, at_first))
    # The solver takes a chance below 1e-9 for 0 in some steps and not in others, which can cut off the optimum.
    return [each for each in outcomes if is_symbolic(each.log_chance) or each.log_chance > math.log(1e-9)]


def read(case: RepairLevelCase, model: PyomoModel) -> Decisions:
    level = float(np.clip(model.level.value or 0, 0, 1)) * round(model.upgraded.value)
    level = 0.0 if level < 1e-12 else 1.0 if math.isclose(level, 1, abs_tol=1e-12) else level
    return {"life": float(np.clip(model.life.value, *allowed_lives(case))), "level": level}
