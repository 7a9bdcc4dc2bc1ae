"""Policy evaluation: the states that a given policy reaches, its cost, and whether it keeps the rules.

It rests on plan evaluation, and so is independent of the network on which policies are found.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints
from ..core.solution import EvaluatedCost
from ..equipment.limits import Limit
from ..equipment.planning import Planning
from ..equipment.state import MachineState
from ..evaluation.cash_flows import Steps, terminal_cash_flows
from ..evaluation.transitions import apply_actions
from ..evaluation.violations import NO_FEASIBLE_FUTURE, first_violation
from .arcs import StateGraph, explore
from .chains import MarkovChain, factorise
from .policy import Policy
from .policy_rows import state_text

# A solver meets an expected-value constraint to about this share of one machine's largest use.
_SLACK = 1e-9
OLDEST_AGE_EVALUATED = 4_096


class InfeasiblePolicy(Exception):
    """The policy violates a rule, or has no action for a state that it reaches. The message says where."""


@dataclass(frozen=True, eq=False)
class PolicyEvaluation(StateGraph):
    """The nodes that a policy reaches, and the steps that it takes from them."""

    policy: Policy
    share: Floats
    """The probability of taking each step at its node, shape (steps,)."""

    @cached_property
    def chain(self) -> sparse.csr_array:
        """The policy's transition matrix, shape (nodes, nodes)."""
        return sparse.csr_array(self.leaving * self.share) @ self.transitions

    @cached_property
    def long_run(self) -> Floats:
        """The share of an infinite horizon's periods that is spent at each node, shape (nodes,)."""
        return MarkovChain(self.chain).long_run(self.start)

    @cached_property
    def probability(self) -> Floats:
        """The probability of each node. Over an infinite horizon, its mean over periods weighted as their costs are."""
        if self.is_average:
            return self.long_run
        if self.machines.is_infinite:
            return factorise(self.chain, self.discount).solve((1 - self.discount) * self.start, "T")
        probability, firsts = self.start.copy(), np.searchsorted(self.period, np.arange(self.machines.periods + 2))
        for first, stop, last in zip(firsts, firsts[1:], firsts[2:], strict=False):
            probability[stop:last] = probability[first:stop] @ self.chain[first:stop, stop:last]
        return probability

    @property
    def occupation(self) -> Floats:
        """The occupation measure: the probability of each step, shape (steps,)."""
        return self.probability[self.node] * self.share

    def mean(self, by_step: Floats | Ints) -> Floats:
        """Return the expectation of an amount in each period, shape (periods,)."""
        return np.asarray(np.bincount(self.steps.period, self.occupation * by_step, self.machines.periods), float)

    @cached_property
    def ending(self) -> tuple[Floats, Floats, Floats]:
        """The probability of each node after the last period, the machine's value there, and the tax on its sale."""
        is_last = self.period == self.machines.periods
        value, tax = np.broadcast_arrays(*terminal_cash_flows(self.machines, self.state.at(is_last)))
        return self.probability[is_last], value, tax

    @cached_property
    def cost_and_magnitude(self) -> tuple[float, float]:
        """The objective, and the sum of the absolute values of its terms, by which tolerances are scaled."""
        with np.errstate(over="ignore", invalid="ignore"):
            totals = np.array([self.mean(self.cash_flows.cost), self.mean(self.cash_flows.magnitude)])
            if self.machines.is_infinite:
                totals = totals[:, 0] if self.is_average else totals[:, 0] / (1 - self.discount)
            else:
                probability, value, tax = self.ending
                at_end = [probability @ (tax - value), probability @ (np.abs(tax) + np.abs(value))]
                totals = np.column_stack([totals, at_end]) @ self.discount ** np.arange(self.machines.periods + 1.0)
        return float(totals[0] + self.upfront_cost), float(totals[1] + self.upfront_cost)

    def use(self, limit: Limit) -> tuple[Floats, float]:
        """Return each period's expected use, or for a hard limit its largest, and by how much it may pass the limit."""
        uses = self.use_by_step(limit.resource)
        if limit.is_expected:
            return self.mean(uses), _SLACK * float(uses.max())
        most = np.zeros(self.machines.periods)
        np.maximum.at(most, self.steps.period, uses)
        return most, 0.0

    def evaluate(self, case: Planning, limits: Sequence[Limit]) -> EvaluatedCost:
        """Return the cost, with the earliest violation of a limit."""
        uses = map(self.use, limits)
        violations = (each.first_violation(use, case, slack) for each, (use, slack) in zip(limits, uses, strict=True))
        violation = min(filter(None, violations), default=(0, None))[1]
        return EvaluatedCost(*self.cost_and_magnitude, violation and violation.replace("the plan", "the policy"))


def evaluate_policy(policy: Policy) -> PolicyEvaluation:
    """Apply a policy in every state that it can reach. Raise InfeasiblePolicy where it fails."""
    machines = policy.machines
    graph = explore(machines, lambda states: (capped := policy.capped(states), capped), partial(_steps_of, policy))
    ends = graph.state.at(graph.period == machines.periods)
    if machines.terminal_values is not None and np.isneginf(machines.terminal_values.at(ends)).any():
        raise InfeasiblePolicy(f"the policy can end in a state that has no way on, but {NO_FEASIBLE_FUTURE}")
    share = policy.shares_of(policy.entries(graph.steps.period, graph.steps.before), graph.steps.codes)
    return PolicyEvaluation(**vars(graph), policy=policy, share=share)


def _steps_of(policy: Policy, period: int, states: MachineState) -> tuple[Ints, Steps]:
    """Return the steps that the policy takes in those states, after the position of the state that each leaves."""

    def name_of(position: int) -> str:
        return state_text(policy.conditions_in(period, states.at([position]))[0])

    machines, entries = policy.machines, policy.entries(period, states)
    if (entries < 0).any():
        raise InfeasiblePolicy(f"the policy has no action for {name_of(int(entries.argmin()))}, which it can lead to")
    position, option = np.nonzero(policy.shares[entries])
    before, codes = states.at(position), policy.codes[entries[position], option]
    steps = Steps(machines, np.full(len(position), period), before, codes, apply_actions(machines, before, codes))
    if violation := first_violation(steps, "policy"):
        raise InfeasiblePolicy(f"for {name_of(position[violation.machine])}, {violation.cause}")
    if machines.is_infinite and states.age.max() > (oldest := max(OLDEST_AGE_EVALUATED, policy.thresholds["age"])):
        raise InfeasiblePolicy(f"the policy keeps a machine past age {oldest:,}, so its cost is not worked out")
    return position, steps
