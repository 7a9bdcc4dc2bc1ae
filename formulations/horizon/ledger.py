"""Given plans, followed period by period, priced and checked against the rules.

This reads the machines and not their network, on purpose: the DP and the MILP share the network, so only a second
derivation can show a fault in it. Every answer passes through here before it is reported.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..family import Decisions
from .accounts.breaches import Breach, first_breach
from .accounts.entries import Steps, closing, entries_of, use_of
from .accounts.standing import Standing, age_shown, by_model, trace
from .accounts.wear import reading_of, wear_of
from .actions import KINDS, Menu, kinds_of
from .limits import Measure
from .machines import Machines


@dataclass(frozen=True)
class Ledger:
    """Arrays by period and machine, nominal and undiscounted but for `present_cost`. The last row is the final sale."""

    steps: Steps
    action: Ints
    """By kind."""
    standing: Standing
    """Before the action."""
    failures: Floats
    repair_cost: Floats
    operating_cost: Floats
    revenue: Floats
    capital: Floats
    resale: Floats
    tax: Floats
    other_cost: Floats
    present_cost: Floats
    turnover: Floats
    """By machine."""
    breach: Breach | None
    action_capital: Floats
    """Without the last row, and without the purchase of a machine that is bought on joining."""

    @property
    def age(self) -> Ints:
        return age_shown(self.steps.machines, self.standing)

    @property
    def meter(self) -> Floats:
        """The reading before each action, for machines with `[usage]`."""
        return by_model(self.steps.machines, self.standing.model, lambda model: reading_of(model, self.standing))

    @property
    def wear(self) -> Floats:
        """The age that failures go by, before each action."""
        return by_model(self.steps.machines, self.standing.model, lambda model: wear_of(model, self.standing))

    def use(self, measure: Measure) -> Floats:
        """By period and machine."""
        use, machines = use_of(measure, self.steps, self.action_capital), self.steps.machines
        bought = machines.models[0].name
        if machines.is_bought_on_joining and measure.counts_joining(bought):
            if measure.of != "capital":
                use[0] = use_of(measure._replace(actions=KINDS), self.steps, self.action_capital)[0]
            elif bought in (measure.models or [bought]):
                use[0] += _joining_price(machines)
        return use


def codes_of(menu: Menu, decisions: Decisions) -> Ints:
    """One machine's plan as a batch's: codes by period and machine."""
    return np.frombuffer(menu.encode(decisions), dtype=np.uint8)[:, np.newaxis]


def follow(machines: Machines, plans: Ints) -> Ledger:
    standing, running = trace(machines, plans)
    periods = np.arange(machines.periods + 1)[:, np.newaxis]
    steps = Steps(machines, periods[:-1], standing.at(slice(-1)), plans, running)
    entries = entries_of(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        value, tax = closing(machines, standing.at(-1))
        other_cost = np.zeros(standing.age.shape)
        other_cost[0] = np.where(machines.pay_for_first, machines.price_level(0) * machines.models[0].first_price, 0.0)
        worth = (1 + machines.discount_rate) ** -(periods * 1.0)
        present_cost = worth * (other_cost + _with_end(entries.cost, tax - value))
        turnover = (worth * (other_cost + _with_end(entries.turnover, np.abs(value) + np.abs(tax)))).sum(axis=0)
        capital = _with_end(entries.capital)
        for total in (capital[0], present_cost[0], turnover) if machines.is_bought_on_joining else ():
            total += _joining_price(machines)
    return Ledger(
        steps=steps,
        action=_with_end(kinds_of(plans)),
        standing=standing,
        failures=_with_end(entries.failures),
        repair_cost=_with_end(entries.repair_cost),
        operating_cost=_with_end(entries.operating_cost),
        revenue=_with_end(entries.revenue),
        capital=capital,
        resale=_with_end(entries.resale, value),
        tax=np.broadcast_to(0.0, other_cost.shape) if entries.tax is None else _with_end(entries.tax, tax),
        other_cost=other_cost,
        present_cost=present_cost,
        turnover=turnover,
        breach=first_breach(steps),
        action_capital=entries.capital,
    )


def _joining_price(machines: Machines) -> Floats:
    return machines.price_level(0) * machines.models[0].price[0]


def _with_end(by_period: Any, end: Any = 0) -> Any:
    whole = np.empty((len(by_period) + 1, by_period.shape[1]), dtype=by_period.dtype)
    whole[:-1], whole[-1] = by_period, end
    return whole
