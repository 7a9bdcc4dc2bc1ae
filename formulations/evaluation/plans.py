"""Given plans, followed period by period, priced and checked against the rules.

This reads the machines and not their network, on purpose: the DP and the MILP share the network, so only a second
derivation can show a fault in it. Every answer passes through here before it is reported.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.solution import Decisions
from ..equipment.actions import LETTERS, ActionSet, kinds_of
from ..equipment.limits import Resource
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from .cash_flows import Steps, cash_flows_of, resource_use, terminal_cash_flows
from .transitions import age_shown, by_model, trace
from .violations import Violation, first_violation
from .wear import meter_reading, wear_of


@dataclass(frozen=True)
class PlanEvaluation:
    """Arrays by period and machine, nominal and undiscounted but for `present_cost`. The last row is the final sale."""

    steps: Steps
    action: Ints
    """By kind."""
    state: MachineState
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
    magnitude: Floats
    """By machine."""
    breach: Violation | None
    action_capital: Floats
    """Without the last row, and without the purchase of a machine that is bought on joining."""

    @property
    def age(self) -> Ints:
        return age_shown(self.steps.machines, self.state)

    @property
    def meter(self) -> Floats:
        """The reading before each action, for machines with `[usage]`."""
        return by_model(self.steps.machines, self.state.model, lambda model: meter_reading(model, self.state))

    @property
    def wear(self) -> Floats:
        """The age that failures go by, before each action."""
        return by_model(self.steps.machines, self.state.model, lambda model: wear_of(model, self.state))

    def use(self, measure: Resource) -> Floats:
        """By period and machine."""
        use, machines = resource_use(measure, self.steps, self.action_capital), self.steps.machines
        bought = machines.models[0].name
        if machines.is_bought_on_joining and measure.counts_joining(bought):
            if measure.of != "capital":
                use[0] = resource_use(measure._replace(actions=LETTERS), self.steps, self.action_capital)[0]
            elif bought in (measure.models or [bought]):
                use[0] += _joining_price(machines)
        return use


def codes_of(action_set: ActionSet, decisions: Decisions) -> Ints:
    """One machine's plan as a batch's: codes by period and machine."""
    return np.frombuffer(action_set.encode(decisions), dtype=np.uint8)[:, np.newaxis]


def evaluate_plans(machines: Machines, plans: Ints) -> PlanEvaluation:
    state, running = trace(machines, plans)
    periods = np.arange(machines.periods + 1)[:, np.newaxis]
    steps = Steps(machines, periods[:-1], state.at(slice(-1)), plans, running)
    entries = cash_flows_of(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        value, tax = terminal_cash_flows(machines, state.at(-1))
        other_cost = np.zeros(state.age.shape)
        other_cost[0] = np.where(machines.pay_for_first, machines.price_level(0) * machines.models[0].first_price, 0.0)
        worth = (1 + machines.discount_rate) ** -(periods * 1.0)
        present_cost = worth * (other_cost + _with_end(entries.cost, tax - value))
        magnitude = (worth * (other_cost + _with_end(entries.magnitude, np.abs(value) + np.abs(tax)))).sum(axis=0)
        capital = _with_end(entries.capital)
        for total in (capital[0], present_cost[0], magnitude) if machines.is_bought_on_joining else ():
            total += _joining_price(machines)
    return PlanEvaluation(
        steps=steps,
        action=_with_end(kinds_of(plans)),
        state=state,
        failures=_with_end(entries.failures),
        repair_cost=_with_end(entries.repair_cost),
        operating_cost=_with_end(entries.operating_cost),
        revenue=_with_end(entries.revenue),
        capital=capital,
        resale=_with_end(entries.resale, value),
        tax=np.broadcast_to(0.0, other_cost.shape) if entries.tax is None else _with_end(entries.tax, tax),
        other_cost=other_cost,
        present_cost=present_cost,
        magnitude=magnitude,
        breach=first_violation(steps),
        action_capital=entries.capital,
    )


def _joining_price(machines: Machines) -> Floats:
    return machines.price_level(0) * machines.models[0].price[0]


def _with_end(by_period: Any, end: Any = 0) -> Any:
    whole = np.empty((len(by_period) + 1, by_period.shape[1]), dtype=by_period.dtype)
    whole[:-1], whole[-1] = by_period, end
    return whole


def cash_flow_names(batches: Iterable[Machines]) -> tuple[str, ...]:
    """The money columns of a schedule."""
    tax = ["tax"] * any(model.tax for machines in batches for model in machines.models)
    return ("repair_cost", "operating_cost", "revenue", "capital", "resale", *tax, "other_cost", "present_cost")
