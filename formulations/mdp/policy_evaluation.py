"""A given policy, followed to every state that it can lead to, priced and checked against the rules.

Like the ledger of plans, whose entries it uses, this reads the machines and not their network.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints
from ..core.solution import EvaluatedCost
from ..equipment.limits import Limit
from ..equipment.machines import Machines
from ..equipment.planning import Planning
from ..equipment.state import MachineState
from ..evaluation.cash_flows import CashFlows, Steps, cash_flows_of, resource_use, terminal_cash_flows
from ..evaluation.transitions import apply_actions, initial_state
from ..evaluation.violations import NO_FEASIBLE_FUTURE, first_violation
from .chains import Chain, solver_of
from .policy import Policy
from .policy_rows import state_text

# A limit on a mean is met by real shares, which a solver finds to about this share of one machine's largest use.
_SLACK = 1e-9
OLDEST_AGE_FOLLOWED = 4_096


class InfeasiblePolicy(Exception):
    """The policy breaks a rule, or cannot be followed. The message says where."""


@dataclass(frozen=True)
class PolicyEvaluation:
    """The nodes that a policy reaches, each a standing in a period, and the steps that it takes from them.

    With no end, all nodes are in period 0. Otherwise those of the last period take no step.
    """

    policy: Policy
    period: Ints
    state: MachineState
    start: Floats
    steps: Steps
    node: Ints
    """By step, like `share`."""
    share: Floats
    moves: Any
    """Sparse: from each step, the chance of each node."""

    @property
    def machines(self) -> Machines:
        return self.policy.machines

    @property
    def discount(self) -> float:
        """With no end, all steps are valued in period 0's money, so the factor is real."""
        machines = self.machines
        return float(1 / (1 + (machines.real_discount_rate if machines.is_infinite else machines.discount_rate)[0]))

    @cached_property
    def entries(self) -> CashFlows:
        return cash_flows_of(self.steps)

    @cached_property
    def chances(self) -> Any:
        """From node to node."""
        steps = np.arange(len(self.node))
        return sparse.csr_array((self.share, (self.node, steps)), shape=(len(self.start), len(steps))) @ self.moves

    @cached_property
    def long_run(self) -> Floats:
        """With no end: the share of all periods that is spent at each node."""
        return Chain(self.chances).long_run(self.start)

    @cached_property
    def presence(self) -> Floats:
        """By node: its chance. With no end, its share of all periods, each weighted as its costs are."""
        if not self.machines.is_infinite:
            presence, ends = self.start.copy(), np.searchsorted(self.period, np.arange(self.machines.periods + 2))
            for first, stop, last in zip(ends, ends[1:], ends[2:], strict=False):
                presence[stop:last] = presence[first:stop] @ self.chances[first:stop, stop:last]
            return presence
        if self.discount == 1:
            return self.long_run
        return solver_of(self.chances, self.discount).solve((1 - self.discount) * self.start, "T")

    def mean(self, by_step: Any) -> Any:
        """By period."""
        return np.bincount(self.steps.period, self.presence[self.node] * self.share * by_step, self.machines.periods)

    @cached_property
    def ending(self) -> tuple[Floats, Floats, Floats]:
        """For each node after the last period: its chance, the machine's value, and the tax on its sale."""
        last = self.period == self.machines.periods
        return self.presence[last], *np.broadcast_arrays(*terminal_cash_flows(self.machines, self.state.at(last)))  # pyright: ignore[reportReturnType]

    @property
    def upfront_cost(self) -> float:
        """An average over all time does not feel it."""
        is_paid = self.machines.pay_for_first[0] and not (self.machines.is_infinite and self.discount == 1)
        return float(self.machines.models[0].first_price[0]) * bool(is_paid)

    @cached_property
    def cost_and_magnitude(self) -> tuple[float, float]:
        with np.errstate(over="ignore", invalid="ignore"):
            totals = np.array([self.mean(self.entries.cost), self.mean(self.entries.magnitude)])
            if self.machines.is_infinite:
                totals = totals[:, 0] / (1 - self.discount or 1)
            else:
                chance, value, tax = self.ending
                totals = np.column_stack([totals, [chance @ (tax - value), chance @ (np.abs(tax) + np.abs(value))]])
                totals = totals @ self.discount ** np.arange(self.machines.periods + 1.0)
        return float(totals[0] + self.upfront_cost), float(totals[1] + self.upfront_cost)

    def use(self, limit: Limit) -> tuple[Floats, float]:
        """By period, the mean or else the most that it may come to; and by how much that may pass the limit."""
        uses = resource_use(limit.resource, self.steps, self.entries)
        if limit.is_expected:
            return self.mean(uses), _SLACK * float(uses.max())
        most = np.zeros(self.machines.periods)
        np.maximum.at(most, self.steps.period, uses)
        return most, 0.0

    def evaluate(self, case: Planning, limits: Sequence[Limit]) -> EvaluatedCost:
        uses = map(self.use, limits)
        breaches = (limit.first_violation(use, case, slack) for limit, (use, slack) in zip(limits, uses, strict=True))
        violation = min(filter(None, breaches), default=(0, None))[1]
        return EvaluatedCost(*self.cost_and_magnitude, violation and violation.replace("the plan", "the policy"))


def evaluate_policy(policy: Policy) -> PolicyEvaluation:
    """Raises Unfit."""
    machines, numbers = policy.machines, dict[tuple[int, ...], int]()
    condition, oldest = machines.models[0].condition, max(OLDEST_AGE_FOLLOWED, policy.last_told["age"])
    first_chances = np.ones(1) if condition is None else condition.initial_probabilities
    first = initial_state(machines, int(np.count_nonzero(first_chances)))._replace(grade=np.flatnonzero(first_chances))

    def numbered(period: int, state: MachineState) -> Ints:
        keys = np.column_stack([np.full(len(state.age), period), *policy.remembered(state)]).tolist()
        for key in map(tuple, keys):
            if key not in numbers:
                numbers[key] = len(numbers)
                waiting.append(key)
        return np.array([numbers[tuple(key)] for key in keys])

    waiting: list[tuple[int, ...]] = []
    layers, count = [], 0
    numbered(0, first)
    while waiting and (period := waiting[0][0]) < machines.periods:
        nodes, state = np.arange(len(numbers) - len(waiting), len(numbers)), MachineState(*np.array(waiting).T[1:])
        waiting.clear()
        lane, share, steps = _steps_from(policy, period, state)
        if machines.is_infinite and state.age.max() > oldest:
            raise InfeasiblePolicy(f"the policy keeps a machine past age {oldest:,}, so its cost is not worked out")
        step, grade = np.nonzero(chances := next_grades(steps))
        targets = numbered(period + (not machines.is_infinite), steps.running.older().at(step)._replace(grade=grade))
        layers.append((nodes[lane], share, steps.codes, count + step, targets, chances[step, grade]))
        count += len(lane)

    node, share, codes, sources, targets, chances = map(np.concatenate, zip(*layers, strict=True))
    periods, *columns = np.array(list(numbers)).T
    ends = MachineState(*columns).at(periods == machines.periods)
    if machines.terminal_values is not None and np.isneginf(machines.terminal_values.at(ends)).any():
        raise InfeasiblePolicy(f"the policy can end in a state that has no way on, but {NO_FEASIBLE_FUTURE}")
    before = MachineState(*columns).at(node)
    return PolicyEvaluation(
        policy,
        periods,
        MachineState(*columns),
        np.pad(first_chances[first.grade], (0, len(numbers) - len(first.grade))),
        Steps(machines, periods[node], before, codes, apply_actions(machines, before, codes)),
        node,
        share,
        sparse.csr_array((chances, (sources, targets)), shape=(count, len(numbers))),
    )


def next_grades(steps: Steps) -> Floats:
    """By step: the chance of each grade at the next inspection."""
    machines = steps.machines
    chances = np.ones((len(steps.codes), max(len(machines.grades), 1)))
    for place, model in enumerate(machines.models):
        for code in np.unique(steps.codes[steps.running.model == place]).tolist() if model.condition else ():
            assert model.condition is not None
            action, own = machines.action_set.names[code], (steps.codes == code) & (steps.running.model == place)
            chances[own] = model.condition.effect(machines.action_set.kind(action), action).probabilities[
                steps.before.grade[own]
            ]
    return chances


def _steps_from(policy: Policy, period: int, state: MachineState) -> tuple[Ints, Floats, Steps]:
    """Which of those standings each step leaves, and in what share of cases."""

    def place(lane: Any) -> str:
        return state_text(policy.conditions_in(period, state.at([lane]))[0])

    if ((entries := policy.entries(period, state)) < 0).any():
        raise InfeasiblePolicy(f"the policy has no action for {place(np.argmin(entries))}, which it can lead to")
    lane, option = np.nonzero(policy.shares[entries])
    before, codes = state.at(lane), policy.codes[entries[lane], option]
    steps = Steps(
        policy.machines, np.full(len(lane), period), before, codes, apply_actions(policy.machines, before, codes)
    )
    if violation := first_violation(steps, "policy"):
        raise InfeasiblePolicy(f"for {place(lane[violation.machine])}, {violation.cause}")
    return lane, policy.shares[entries[lane], option], steps
