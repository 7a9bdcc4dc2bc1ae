"""Monte-Carlo runs of a policy: each run draws its own grades, actions and failures, in the plans' own accounts."""

import math

import numpy as np

from ..core.arrays import Floats, Ints, Rng
from ..core.sampling import DEFAULT_RUNS, Simulation, summarise_sample
from ..evaluation.simulation import SimulatedMachines, draw_repair_costs, largest_repair_cost
from ..evaluation.transitions import initial_state
from .policy import Policy
from .policy_evaluation import PolicyEvaluation

_RUN_PERIODS, _LEAST_RUNS, _PERIODS_AVERAGED = 2_000_000, 100, 100
# A discounted run stops once all that follows weighs this little.
_TAIL = 1e-7


def simulate(evaluation: PolicyEvaluation, rng: Rng, runs: int | None) -> Simulation:
    policy, machines, condition = evaluation.policy, evaluation.machines, evaluation.machines.models[0].condition
    growth = 1 + float((machines.real_discount_rate if machines.is_infinite else machines.discount_rate)[0])
    is_average, periods = machines.is_infinite and growth == 1, machines.periods
    if machines.is_infinite:
        periods = _PERIODS_AVERAGED if is_average else math.ceil(-math.log(_TAIL) / math.log(growth))
    runs = runs or min(DEFAULT_RUNS, max(_RUN_PERIODS // periods, _LEAST_RUNS))
    start = initial_state(machines, runs)
    if is_average:
        # From the long run itself, a stretch of any length has the right mean. From a wrong one, it would drift.
        start = evaluation.state.at(
            rng.choice(len(evaluation.start), runs, p=evaluation.long_run / evaluation.long_run.sum())
        )
    elif condition:
        start = start._replace(grade=rng.choice(len(condition.grades), runs, p=condition.initial_probabilities))

    yard, costs, worth, dearest, dearest_period = (
        SimulatedMachines(machines, start),
        np.zeros(runs),
        np.ones(runs),
        0.0,
        0.0,
    )
    for period in range(periods):
        entries, found = policy.entries(period, yard.state), yard.grade.copy()
        if (entries < 0).any():
            raise ValueError("the simulation reached a state for which the policy has no action")
        codes = policy.codes[entries, _draw(policy.shares[entries], rng)]
        paid = worth * yard.act(codes)
        running, exposures = yard.run(worth)
        paid += running
        for each in exposures:
            paid[each.positions] += draw_repair_costs(each, rng)
            dearest = max(dearest, largest_repair_cost(each))
        _inspect(yard, codes, found, rng)
        costs, worth, dearest_period = (
            costs + paid,
            worth / growth,
            max(dearest_period, float(np.abs(paid).max() / worth[0])),
        )

    # A rare grade, or a rare turn of the policy, may be missing from the sample as a rare failure may.
    is_certain = not condition and policy.shares.max(axis=1).min() == 1 and not is_average
    step = dearest if is_certain else max(dearest, dearest_period, _dearest_grade(policy))
    if is_average:
        return summarise_sample(
            costs / periods, step / (periods if policy.shares.shape[1] == 1 and not condition else 1)
        )
    costs += float(machines.models[0].first_price[0] * machines.pay_for_first[0])
    if not machines.is_infinite:
        return summarise_sample(costs - worth * yard.close(), step)
    return summarise_sample(costs, step, left_out=float(worth[0]) * dearest_period * growth / (growth - 1))


def _inspect(yard: SimulatedMachines, codes: Ints, found: Ints, rng: Rng) -> None:
    """Draws the grades that the next inspection finds."""
    for place, model in enumerate(yard.machines.models):
        for action, code in yard.machines.action_set.codes.items() if model.condition else ():
            if model.condition and len(own := np.flatnonzero((yard.model == place) & (codes == code))):
                chances = model.condition.effect(yard.machines.action_set.kind(action), action).probabilities
                yard.grade[own] = _draw(chances[found[own]], rng)


def _dearest_grade(policy: Policy) -> float:
    conditions = (model.condition for model in policy.machines.models if model.condition)
    return max((abs(cost) for condition in conditions for cost in condition.operating_cost or ()), default=0.0)


def _draw(chances: Floats, rng: Rng) -> Ints:
    """A column for each row."""
    totals = chances.cumsum(axis=1)
    return (totals <= rng.random((len(chances), 1)) * totals[:, -1:]).sum(axis=1)
