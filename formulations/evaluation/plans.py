"""Plan evaluation: the cash-flow schedule of given plans, and the first rule that they violate.

Every solution passes through here before it is reported. It reads the machines and never the DP's network.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.solution import Decisions
from ..equipment.actions import ActionSet, kinds_of
from ..equipment.limits import Resource
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from .cash_flows import CashFlows, Steps, cash_flows_of, joining_price, resource_use, terminal_cash_flows, upfront_cost
from .transitions import age_shown, by_model, meter_reading, states_along, wear_of
from .violations import Violation, first_violation


@dataclass(frozen=True)
class PlanEvaluation:
    """The cash-flow schedules of a batch's plans.

    Arrays have shape (periods + 1, machines), and the last row is the terminal value. Amounts are nominal and
    undiscounted, except `present_cost`.
    """

    steps: Steps
    action: Ints
    """The code of each action's kind."""
    state: MachineState
    """The state before the action."""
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
    """The sum of the absolute values of the terms of the present cost, of shape (machines,)."""
    violation: Violation | None
    step_cash_flows: CashFlows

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

    def use(self, resource: Resource) -> Floats:
        """Return the plans' use of a resource, of shape (periods, machines)."""
        return resource_use(resource, self.steps, self.step_cash_flows)


def codes_of(action_set: ActionSet, decisions: Decisions) -> Ints:
    """Return one machine's plan as action codes, of shape (periods, 1)."""
    return np.frombuffer(action_set.encode(decisions), dtype=np.uint8)[:, np.newaxis]


def evaluate_plans(machines: Machines, plans: Ints) -> PlanEvaluation:
    """Evaluate a plan for each machine, given as action codes of shape (periods, machines)."""
    state, running = states_along(machines, plans)
    periods = np.arange(machines.periods + 1)[:, np.newaxis]
    steps = Steps(machines, periods[:-1], state.at(slice(-1)), plans, running)
    flows = cash_flows_of(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        value, tax = terminal_cash_flows(machines, state.at(-1))
        upfront = np.zeros(state.age.shape)
        upfront[0] = upfront_cost(machines)
        discount = (1 + machines.discount_rate) ** -(periods * 1.0)
        present_cost = discount * (upfront + _with_end(flows.cost, tax - value))
        magnitude = (discount * (upfront + _with_end(flows.magnitude, np.abs(value) + np.abs(tax)))).sum(axis=0)
        # A purchase on joining is capital, and `replacement.pay_for_first` is not.
        capital, other_cost = _with_end(flows.capital), upfront
        capital[0] += joining_price(machines)
        other_cost[0] -= joining_price(machines)
    return PlanEvaluation(
        steps=steps,
        action=_with_end(kinds_of(plans)),
        state=state,
        failures=_with_end(flows.failures),
        repair_cost=_with_end(flows.repair_cost),
        operating_cost=_with_end(flows.operating_cost),
        revenue=_with_end(flows.revenue),
        capital=capital,
        resale=_with_end(flows.resale, value),
        tax=np.broadcast_to(0.0, other_cost.shape) if flows.tax is None else _with_end(flows.tax, tax),
        other_cost=other_cost,
        present_cost=present_cost,
        magnitude=magnitude,
        violation=first_violation(steps),
        step_cash_flows=flows,
    )


def _with_end(by_period: Any, end: Floats | float = 0) -> Any:
    whole = np.empty((len(by_period) + 1, by_period.shape[1]), dtype=by_period.dtype)
    whole[:-1], whole[-1] = by_period, end
    return whole


def cash_flow_names(batches: Iterable[Machines]) -> tuple[str, ...]:
    """Return the names of the schedule's columns of money. There is one for tax only if some machine is taxed."""
    tax = ["tax"] * any(model.tax for machines in batches for model in machines.models)
    return ("repair_cost", "operating_cost", "revenue", "capital", "resale", *tax, "other_cost", "present_cost")
