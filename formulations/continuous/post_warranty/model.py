"""The `post_warranty` problem as an NLP. M(t) is the expected number of failures by age t.

    minimise    rate
    subject to  rate * life >= price + cost_in_warranty * covered + cost * (M(age) - M(age at expiry))
                life = warranty + keep_for,   age = age at expiry + keep_for

Time is in units of a typical life, and failures are counted by their cost, in units of a typical cycle's.
"""

import numpy as np

from ...core.modelling import pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..bounded_model import PyomoExpr, add_decision, minimise_scaled, new_model
from ..search_bounds import SearchBounds
from .posterior import allowed_lives, wear_of
from .problem import PostWarrantyCase


def build(case: PostWarrantyCase, bounds: SearchBounds) -> PyomoModel:
    wear, repair, length = wear_of(case), case.repair, case.warranty.length
    time_unit, money_unit = bounds.typical_life, bounds.upper_bound * bounds.typical_life
    start = case.age_at_expiry / time_unit
    # Parts too small to change any digit of the cost would only blur the solver's arithmetic.
    oldest = bounds.max_life - length + case.age_at_expiry
    parts = [part for part in wear.parts if repair.cost * part.cumulative(oldest) > 1e-13 * case.replacement.price]
    repairs = [part.rescaled(time_unit, repair.cost / money_unit) for part in parts]
    covered = case.history.replacements + wear.cumulative(case.age_at_expiry) - wear.cumulative(case.first_age)

    model = new_model("post_warranty")
    scaled = model.scaled
    scaled.life = pyo.Var(bounds=(bounds.min_life / time_unit, bounds.max_life / time_unit), initialize=1.0)
    scaled.rate = pyo.Var(bounds=(0, 1.01), initialize=1.0)
    add_decision(model, "life", scaled.life, time_unit)
    model.keep_for = pyo.Var(domain=pyo.NonNegativeReals, initialize=max(time_unit - length, 0))
    model.scaling_factor[model.keep_for] = 1 / time_unit

    @model.Constraint(doc="A life is the warranty and the time that the unit is kept after it.")
    def cycle(model: PyomoModel) -> PyomoExpr:
        return model.life == length + model.keep_for

    @scaled.Constraint(doc="The cost of a cycle, spread over it.")
    def cost_per_unit_of_time(scaled: PyomoModel) -> PyomoExpr:
        age = scaled.life + (start - length / time_unit)
        later = sum(law.cumulative(age) - float(law.cumulative(start)) for law in repairs)
        certain = float(case.replacement.price + repair.cost_in_warranty * covered) / money_unit
        return scaled.rate * scaled.life >= certain + later

    minimise_scaled(model, scaled.rate, bounds.upper_bound)
    return model


def read(case: PostWarrantyCase, model: PyomoModel) -> Decisions:
    life = float(np.clip(model.life.value, *allowed_lives(case, wear_of(case))))
    keep_for = life - case.warranty.length
    return {"keep_for": keep_for if keep_for > 1e-10 * life else 0.0}
