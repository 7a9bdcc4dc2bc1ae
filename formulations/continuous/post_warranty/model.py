"""The `post_warranty` problem as an NLP. M(t) is the expected number of failures by age t.

minimise    cost_rate
subject to  cost_rate * life = price + cost_in_warranty * covered + repair_cost * (M(age) - M(age at expiry))
            life = warranty + keep_for,   age = age at expiry + keep_for
"""

import numpy as np

from ...core.modelling import pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..components import PyomoExpr, add_life_and_cost, add_repair_cost, constraint, new_model, variable
from ..search_bounds import SearchBounds
from .posterior import allowed_lives, wear_of
from .problem import PostWarrantyCase


def build(case: PostWarrantyCase, bounds: SearchBounds) -> PyomoModel:
    wear, length, expiry = wear_of(case), case.warranty.length, case.age_at_expiry
    time_unit, money_unit = bounds.typical_life, bounds.upper_bound * bounds.typical_life
    typical_failures = float(wear.cumulative(time_unit - length + expiry))
    failure_unit = money_unit / case.repair.cost if case.repair.cost else typical_failures or 1.0
    # Parts too small to change any digit of the failures would only blur the solver's arithmetic.
    parts = [each for each in wear.parts if each.cumulative(bounds.max_life - length + expiry) > 1e-13 * failure_unit]
    laws = [part.rescaled(time_unit, 1 / failure_unit) for part in parts]
    covered = float(case.history.replacements + wear.cumulative(expiry) - wear.cumulative(case.first_age))

    model = new_model("post_warranty", case.repair)
    add_life_and_cost(model, case.replacement.price, bounds)
    model.keep_for = variable(
        model, time_unit, initialize=max(time_unit - length, 0), doc="How long the unit is kept after the warranty."
    )
    age = model.life / time_unit + (expiry - length) / time_unit
    later = sum(law.cumulative(age) - float(law.cumulative(expiry / time_unit)) for law in laws)
    model.failures_under_warranty = pyo.Expression(expr=covered, doc="The replacements and repairs under warranty.")
    model.failures = pyo.Expression(expr=covered + failure_unit * later, doc="The failures expected in one life.")
    model.capital = pyo.Expression(expr=model.inputs.price, doc="The spending on the purchase.")
    add_repair_cost(model)

    @constraint(model, doc="A life is the warranty and the time that the unit is kept after it.")
    def cycle() -> PyomoExpr:
        return model.life == length + model.keep_for

    @constraint(model, doc="The cost of a life is spread over it.")
    def cost_per_unit_of_time() -> PyomoExpr:
        certain = (model.capital + model.inputs.cost_in_warranty * covered) / money_unit
        repairs = model.inputs.repair_cost * (failure_unit / money_unit) * later
        return model.cost_rate / bounds.upper_bound * (model.life / time_unit) - certain - repairs == 0

    return model


def read(case: PostWarrantyCase, model: PyomoModel) -> Decisions:
    life = float(np.clip(model.life.value, *allowed_lives(case, wear_of(case))))
    keep_for = life - case.warranty.length
    return {"keep_for": keep_for if keep_for > 1e-10 * life else 0.0}
