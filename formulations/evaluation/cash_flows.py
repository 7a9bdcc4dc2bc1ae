"""What given actions cost, as the ledger works it out: from the machines, for any array of periods and standings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..equipment.actions import OVERHAUL, REPLACE, ActionKind, rejuvenates, sells
from ..equipment.equipment_model import EquipmentModel
from ..equipment.limits import Resource
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from .transitions import age_shown, by_model, held
from .wear import at_age, nominal_periods, over_period, wear_of


@dataclass(frozen=True)
class Steps:
    """Actions, with where each finds the machine and where it leaves it. The last axis runs over the machines."""

    machines: Machines
    period: Ints
    before: MachineState
    codes: Ints
    running: MachineState


@dataclass(frozen=True)
class CashFlows:
    """Nominal and undiscounted, but for `cost` and `magnitude`, which are discounted to the period's start."""

    failures: Floats
    repair_cost: Floats
    operating_cost: Floats
    revenue: Floats
    capital: Floats
    resale: Floats
    tax: Floats | None
    tax_on_sale: Any
    """Its part that the old machine's sale gives rise to."""
    cost: Floats
    magnitude: Floats


def cash_flows_of(steps: Steps) -> CashFlows:
    machines, period, before, running = steps.machines, steps.period, steps.before, steps.running
    growth = 1 + machines.discount_rate

    def of_running(figure_of: Callable[[EquipmentModel], Any]) -> Any:
        return by_model(machines, running.model, figure_of)

    def of_sold(figure_of: Callable[[EquipmentModel], Any]) -> Any:
        return np.where(sells(steps.codes), by_model(machines, before.model, figure_of), 0.0)

    with np.errstate(over="ignore", invalid="ignore"):
        failures = of_running(lambda model: _failures(model, running))
        repair_cost = failures * of_running(lambda model: _per_failure(model, running))
        operating_cost = of_running(lambda model: _operating_cost(model, period, running))
        if (level := _cost_level(machines, period, running)) is not None:
            repair_cost, operating_cost = level * repair_cost, level * operating_cost
        revenue = of_running(lambda model: over_period(model.by_age.get("revenue"), model, period, running))
        capital, resale = _capital(steps), of_sold(lambda model: _sale(model, "resale", period, before))
        if machines.inflation:
            at_start, when_paid = machines.price_level(period), machines.price_level(period + machines.running_delay)
            capital, resale = at_start * capital, at_start * resale
            repair_cost, operating_cost, revenue = (when_paid * each for each in (repair_cost, operating_cost, revenue))
        delayed = growth**-machines.running_delay
        cost = capital - resale + delayed * (repair_cost + operating_cost - revenue)
        magnitude = capital + np.abs(resale) + delayed * (repair_cost + np.abs(operating_cost) + revenue)
        tax, on_sale = None, 0.0
        if any(model.tax for model in machines.models):
            rate = of_running(lambda model: model.tax.rate if model.tax else 0.0)
            on_sale = of_sold(lambda model: _tax_on_sale(machines, model, resale, period, before))
            at_once = on_sale - rate * capital * rejuvenates(steps.codes)
            on_running = rate * (revenue - repair_cost - operating_cost)
            at_end = -rate * of_running(lambda model: _written_off(machines, model, period, running))
            tax, cost = at_once + on_running + at_end, cost + at_once + delayed * on_running + at_end / growth
            magnitude = magnitude + np.abs(at_once) + np.abs(at_end)
    return CashFlows(failures, repair_cost, operating_cost, revenue, capital, resale, tax, on_sale, cost, magnitude)


def terminal_cash_flows(machines: Machines, last: MachineState) -> tuple[Floats, Any]:
    """What the machines are worth after the last period, and the tax on their sale."""
    if machines.terminal_values is not None:
        return machines.price_level(machines.periods) * machines.terminal_values.at(last), 0.0
    end = np.array([machines.periods])
    value = by_model(machines, last.model, lambda model: _sale(model, "final_value", end, last))
    value = machines.price_level(machines.periods) * value
    return value, by_model(machines, last.model, lambda model: _tax_on_sale(machines, model, value, end, last))


def resource_use(measure: Resource, steps: Steps, capital: Floats) -> Floats:
    machines, counts = steps.machines, steps.machines.action_set.is_among(steps.codes, measure.actions)
    if measure.models:
        counts = counts & by_model(machines, steps.running.model, lambda model: model.name in measure.models)
    if measure.grades:
        counts = counts & np.isin(machines.grades, measure.grades)[steps.before.grade]
    if measure.of != "quantity":
        age = age_shown(machines, steps.before) * 1.0
        return counts * {"machines": 1.0, "capital": capital, "age": age}[measure.of]

    def quantity(model: EquipmentModel) -> Floats:
        own = model.quantities[measure.quantity]
        if own.by_age.shape[1] == 1:
            listed = in_periods(own.by_age, steps.period) * nominal_periods(model)
        else:
            listed = over_period(own.by_age, model, steps.period, steps.running)
        return own.amount * (1 if model.usage is None else model.usage) * listed

    return counts * by_model(machines, steps.running.model, quantity)


def in_periods(table: Any, period: Ints) -> Any:
    """From an array by period and machine."""
    return table[0] if len(table) == 1 else table[np.clip(period, 0, len(table) - 1), np.arange(table.shape[1])]


def _failures(model: EquipmentModel, running: MachineState) -> Floats:
    if model.law is None:
        return np.zeros(running.age.shape)
    start, end = wear_of(model, running), wear_of(model, running.older())
    failures = model.law.cumulative(end + 0.0) - model.law.cumulative(start + 0.0)
    failures = failures if model.usage is None else failures * model.usage
    return failures * model.condition.by_grade("failure_factor", running.grade) if model.condition else failures


def _per_failure(model: EquipmentModel, running: MachineState) -> Floats:
    is_covered = held(model, running.calendar_age) < model.warranty
    return np.where(is_covered, model.repair_cost_in_warranty, model.repair_cost)


def _operating_cost(model: EquipmentModel, period: Ints, running: MachineState) -> Floats:
    cost = over_period(model.by_age.get("operating_cost"), model, period, running)
    if model.condition:
        cost = cost + nominal_periods(model) * model.condition.by_grade("operating_cost", running.grade)
    return cost if model.usage is None else cost * model.usage


def _cost_level(machines: Machines, period: Ints, running: MachineState) -> Floats | None:
    def level(model: EquipmentModel) -> Any:
        now, figure = machines.first_period + period, 1.0
        if model.escalation is not None:
            figure = figure * (1 + model.escalation) ** now
        if model.improvement is not None:
            figure = figure * (1 - model.improvement) ** (now - held(model, running.calendar_age))
        return figure

    levels = by_model(machines, running.model, level)
    return None if isinstance(levels, float) else levels


def _capital(steps: Steps) -> Floats:
    machines, before, capital = steps.machines, steps.before, np.zeros(steps.codes.shape)

    def extra(model: EquipmentModel, kind: ActionKind, action: str) -> Any:
        return model.condition.effect(kind, action).extra_cost[before.grade] if model.condition else 0.0

    for place, model in enumerate(machines.models):
        for name, kind in model.overhauls.items():
            cost = kind.cost + extra(model, OVERHAUL, name)
            if kind.cost_per_age is not None:
                cost = cost + kind.cost_per_age * wear_of(model, before)
            if kind.cost_by_age is not None:
                cost = cost + at_age(kind.cost_by_age, wear_of(model, before))
            capital = np.where(
                (steps.codes == machines.action_set.codes[name]) & (before.model == place), cost, capital
            )
    for action, place in machines.successors.items():
        price = in_periods(machines.models[place].price, steps.period) + extra(machines.models[place], REPLACE, action)
        capital = np.where(steps.codes == machines.action_set.codes[action], price, capital)
    return capital


def _sale(model: EquipmentModel, name: str, period: Ints, state: MachineState) -> Floats:
    age = wear_of(model, state) if model.resale_by == "age" else state.calendar_age
    if (table := model.by_age.get(name, model.by_age.get("resale"))) is not None:
        value = at_age(table, age)
    else:
        price = _price_paid(model, period, state) if model.resale_of_price_paid else model.first_price
        value = model.resale_first_year * price * (1 - model.resale_decline) ** np.maximum(held(model, age) - 1, 0)
    return value * model.condition.by_grade("resale_factor", state.grade) if model.condition else value


def _price_paid(model: EquipmentModel, period: Ints, state: MachineState) -> Floats:
    return in_periods(model.price, period - held(model, state.calendar_age))


def _tax_basis(machines: Machines, model: EquipmentModel, period: Ints, state: MachineState) -> Floats:
    """Return the nominal amount at which the machine entered the books."""
    basis = _price_paid(model, period, state) if model.tax_basis is None else model.tax_basis
    return basis * machines.price_level(period - held(model, state.calendar_age))


def _written_off(machines: Machines, model: EquipmentModel, period: Ints, running: MachineState) -> Any:
    if (tax := model.tax) is None:
        return 0.0
    periods = held(model, running.calendar_age)
    return _tax_basis(machines, model, period, running) * (tax.book_share(periods) - tax.book_share(periods + 1))


def _tax_on_sale(machines: Machines, model: EquipmentModel, value: Floats, period: Ints, state: MachineState) -> Any:
    if (tax := model.tax) is None:
        return 0.0
    basis, periods = _tax_basis(machines, model, period, state), held(model, state.calendar_age)
    added_back = basis * tax.disallowed_share(periods)
    return tax.rate * added_back + tax.rate_on_gains * (value - basis * tax.book_share(periods) - added_back)
