"""What follows from an evaluated policy: the states that it reaches, its means by period, and where another differs."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Floats, Ints
from ...mdp.policy import Policy
from ...mdp.policy_evaluation import PolicyEvaluation
from ...mdp.policy_rows import Row, action_fields


def reached_rows(evaluation: PolicyEvaluation) -> list[Row]:
    """Return the policy's rows for the states that it reaches, with every state variable filled in."""
    machines, steps = evaluation.machines, evaluation.steps
    states = evaluation.policy.conditions_in(steps.period, steps.before)
    return [
        state | action_fields(machines, machines.action_set.names[code], share)
        for state, code, share in zip(states, steps.codes.tolist(), evaluation.share.tolist(), strict=True)
    ]


def period_means(evaluation: PolicyEvaluation, count: int) -> Callable[[Floats | Ints], Floats]:
    """Return a function that takes a value for each of `evaluation.steps` and gives its expectation in each period.

    Over an infinite horizon the function gives the first `count` periods, and then the long-run mean.
    """
    if not evaluation.machines.is_infinite:
        return evaluation.mean
    distributions = [evaluation.start]
    while len(distributions) < count:
        distributions.append(distributions[-1] @ evaluation.chain)
    weights = np.array([*distributions, evaluation.long_run])[:, evaluation.node] * evaluation.share
    return lambda by_step: weights @ np.broadcast_to(by_step, len(evaluation.node))


def most_frequent_difference(evaluation: PolicyEvaluation, other: Policy) -> tuple[Row, int, int] | None:
    """Return the most visited state in which the policy takes an action that `other` never does, or None.

    The state comes with the codes of the two policies' actions in it.
    """
    steps = evaluation.steps
    entries = other.entries(steps.period, steps.before)
    differing = np.flatnonzero((entries >= 0) & (other.shares_of(entries, steps.codes) == 0))
    if not len(differing):
        return None
    step = differing[np.argmax(evaluation.occupation[differing])]
    state = evaluation.policy.conditions_in(steps.period[step], steps.before.at([step]))[0]
    return state, int(steps.codes[step]), int(other.codes[entries[step], 0])
