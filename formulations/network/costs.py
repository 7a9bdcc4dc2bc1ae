"""What the steps of a network cost, in the states of one model. With age a, held for h periods, in period j:

run      (usage * (1 + escalation)^j * (1 - improvement)^(j - h) * (repairs(a) + operating(a)) - revenue(a))
         * (1 - tax rate)  -  tax rate * what is written off in the period
overhaul cost(a) + cost_per_age * a
sell     resale(a, or the calendar age), taxed on its gain over the book value

With a meter, a is the wear, and what goes by age while running is integrated over the period's stretch of it.
All is in period 0's money. The books hold the nominal price paid, whose real value falls by inflation in each period.
"""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..equipment.keys import overhaul_key
from .model_states import ModelStates
from .network import END, RUN

# Far below a float's range, so that costs and their squares stay finite.
MOST_FAILURES = 1e100


def running(group: ModelStates) -> Floats:
    """Discounted to the period's start."""
    machines, model = group.machines, group.model
    cost = np.zeros(group.age.shape)
    if model.law is not None:
        per_failure = np.where(group.is_covered, model.repair_cost_in_warranty, model.repair_cost)
        cost = group.by_grade("failure_factor", _failures(group)) * per_failure
    if "operating_cost" in model.by_age:
        cost = cost + group.over_period(model.by_age["operating_cost"], "by_age.operating_cost")
    if model.condition is not None:
        cost = cost + group.in_proportion_to_use(model.condition.by_grade("operating_cost", group.attribute("grade")))
    if model.usage is not None:
        cost = cost * model.usage
    if model.escalation is not None:
        cost = cost * (1 + model.escalation) ** (machines.first_period + _periods(group))
    if model.improvement is not None:
        cost = cost * (1 - model.improvement) ** np.maximum(machines.first_period + _periods(group) - group.held, 0)
    if "revenue" in model.by_age:
        cost = cost - group.over_period(model.by_age["revenue"], "by_age.revenue")
    if machines.running_delay:
        cost = cost * (1 / (1 + machines.real_discount_rate)) ** machines.running_delay
    if (tax := model.tax) is None:
        return cost
    written_off = _tax_basis(group, _periods(group)) * (tax.book_share(group.held) - tax.book_share(group.held + 1))
    return (1 - tax.rate) * cost - tax.rate * written_off / (1 + machines.discount_rate)


def overhaul(group: ModelStates, name: str) -> Floats:
    if (kind := group.model.overhauls.get(name)) is None:
        return np.zeros((1, 1, 1))
    cost = kind.cost[np.newaxis, np.newaxis]
    if kind.cost_per_age is not None:
        cost = cost + kind.cost_per_age * group.wear
    if kind.cost_by_age is not None:
        cost = cost + group.at_age(kind.cost_by_age, group.wear, f"{overhaul_key(name)}.cost", name)
    return cost


def sale(group: ModelStates, step: str) -> Floats:
    """Before tax, on a replacement or at the END. Nothing is ever sold at age 0."""
    model, name = group.model, "final_value" if step == END else "resale"
    age = group.wear if model.resale_by == "age" else group.calendar_age
    if listed := name if name in model.by_age else "resale" if "resale" in model.by_age else None:
        value = group.at_age(model.by_age[listed], age, f"by_age.{listed}", step, model.resale_by)
    else:
        price = _price_paid(group, _time_of(group, step)) if model.resale_of_price_paid else model.first_price
        value = (
            model.resale_first_year * price * (1 - model.resale_decline) ** np.maximum(group.since_bought(age) - 1, 0)
        )
    return group.by_grade("resale_factor", value)


def tax_on_sale(group: ModelStates, value: Floats, step: str = "R") -> Floats:
    if (tax := group.model.tax) is None:
        return np.zeros((1, 1, 1))
    basis, disallowed = _tax_basis(group, _time_of(group, step)), tax.disallowed_share(group.held)
    gain = value - basis * (tax.book_share(group.held) + disallowed)
    return tax.rate_on_gains * gain + tax.rate * basis * disallowed


def quantity(group: ModelStates, name: str) -> Floats:
    own = group.model.quantities[name]
    table, amount = own.by_age, own.amount * (1 if group.model.usage is None else group.model.usage)
    if table.shape[1] == 1:
        return group.in_proportion_to_use(amount * table[:, :, np.newaxis])
    return amount * group.over_period(table, f"quantities.{name}.by_age")


def _failures(group: ModelStates) -> Floats:
    law, ages = group.model.law, group.age[0, :, 0]
    assert law is not None
    with np.errstate(over="ignore", invalid="ignore"):
        if group.meter is None:
            # States of one age share their failures, so the law is read once at each age.
            totals = law.cumulative(np.arange(ages[-1] + 2.0)[np.newaxis, :, np.newaxis])
            before, after = totals[:, :-1], totals[:, 1:]
            if len(group.states.variables) > 1 or len(ages) != ages[-1] + 1:
                before, after = before[:, ages], after[:, ages]
        else:
            before, after = law.cumulative(group.wear), law.cumulative(group.wear_after)
        failures = after - before
    if after.max() <= MOST_FAILURES:
        return failures
    listed, unknown = hasattr(law, "per_period"), ~(after <= MOST_FAILURES)
    group.note_gap("failures.per_period" if listed else "failures", RUN, unknown, overflows=not listed)
    return np.where(unknown, 0.0, failures)


def _periods(group: ModelStates) -> Any:
    return np.arange(group.machines.periods)[:, np.newaxis, np.newaxis]


def _time_of(group: ModelStates, step: str) -> Any:
    return group.machines.periods if step == END else _periods(group)


def _price_paid(group: ModelStates, now: Any) -> Floats:
    prices = group.model.price
    return prices[0] if len(prices) == 1 else prices[np.clip(now - group.held, 0, len(prices) - 1)[:, :, 0]]


def _tax_basis(group: ModelStates, now: Any) -> Floats:
    basis = _price_paid(group, now) if group.model.tax_basis is None else group.model.tax_basis
    return basis / (1 + group.machines.inflation) ** group.held if group.machines.inflation else basis
