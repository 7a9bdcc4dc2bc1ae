"""Monte Carlo simulation of a policy: each run draws its grades, its randomised actions and its failures."""

import math
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints, Rng
from ..core.errors import CheckFailed
from ..core.sampling import DEFAULT_RUNS, Simulation, summarise_sample
from ..evaluation.simulation import SimulatedMachines, draw_repair_costs, largest_repair_cost
from ..evaluation.transitions import initial_state
from .policy import Policy
from .policy_evaluation import PolicyEvaluation

_RUN_PERIODS, _FEWEST_RUNS, _PERIODS_AVERAGED = 2_000_000, 100, 100
# A discounted run stops once all that follows weighs this little.
_TAIL = 1e-7
# Where that takes more periods than this, two short runs stand for one long one.
_MOST_PERIODS, _SHORT_RUN = 4_000, 500


def simulate(evaluation: PolicyEvaluation, rng: Rng, runs: int | None) -> Simulation:
    """Estimate the policy's objective from that many runs. By default, long horizons get fewer."""
    policy, machines, condition = evaluation.policy, evaluation.machines, evaluation.machines.models[0].condition
    growth = 1 + float((machines.real_discount_rate if machines.is_infinite else machines.discount_rate)[0])
    is_average, periods = machines.is_infinite and growth == 1, machines.periods
    if machines.is_infinite:
        periods = _PERIODS_AVERAGED if is_average else math.ceil(-math.log(_TAIL) / math.log(growth))
    is_split = machines.is_infinite and periods > _MOST_PERIODS
    periods = _SHORT_RUN if is_split else periods
    runs = runs or min(DEFAULT_RUNS, max(_RUN_PERIODS // (periods * (1 + is_split)), _FEWEST_RUNS))
    start = initial_state(machines, runs)
    if is_average:
        # A run that starts in the long-run distribution has the right mean at any length. From a wrong one, it drifts.
        long_run = evaluation.long_run / evaluation.long_run.sum()
        start = evaluation.state.at(rng.choice(len(long_run), runs, p=long_run))
    elif condition:
        start = start._replace(grade=rng.choice(len(condition.grades), runs, p=condition.initial_probabilities))

    weights = 1 - np.arange(1, periods + 1) / periods if is_split else np.ones(periods)
    simulated = SimulatedMachines(machines, start)
    costs, largest_repair, largest_period = _run(simulated, policy, growth, weights, rng)
    if is_split:
        # For any T, the cost is that of the first T periods, plus 1 / (1 - discount) times that of period T of a run
        # that starts in the discounted distribution of the states. The weights take the mean over T.
        shares, weight = np.maximum(evaluation.probability, 0), growth / ((growth - 1) * periods)
        later = SimulatedMachines(machines, evaluation.state.at(rng.choice(len(shares), runs, p=shares / shares.sum())))
        rest, repair, period = _run(later, policy, growth, np.full(periods, weight), rng)
        costs, largest_repair, largest_period = costs + rest, max(largest_repair, repair), max(largest_period, period)

    # The error bound allows for one event that the sample missed: a rare failure, grade or randomised action.
    largest_event = largest_repair
    if condition or is_average or is_split or policy.shares.max(axis=1).min() < 1:
        by_grade = (cost for each in machines.models if each.condition for cost in each.condition.operating_cost or ())
        largest_event = max(largest_repair, largest_period, *map(abs, by_grade))
    if is_average:
        is_deterministic = policy.shares.shape[1] == 1 and not condition
        return summarise_sample(costs / periods, largest_event / periods if is_deterministic else largest_event)
    costs += float(machines.models[0].first_price[0] * machines.pay_for_first[0])
    if is_split:
        return replace(
            summarise_sample(costs, largest_event * max(1, growth / ((growth - 1) * periods))), has_spread=False
        )
    discount = growth**-periods
    if not machines.is_infinite:
        return summarise_sample(costs - discount * simulated.close(), largest_event)
    return summarise_sample(costs, largest_event, left_out=discount * largest_period * growth / (growth - 1))


def _run(
    simulated: SimulatedMachines, policy: Policy, growth: float, weights: Floats, rng: Rng
) -> tuple[Floats, float, float]:
    """Run the machines for one period for each weight.

    Return each one's weighted sum of discounted costs, the largest cost of one repair, and that of one period.
    """
    runs = len(simulated.grade)
    costs, discount, largest_repair, largest_period = np.zeros(runs), np.ones(runs), 0.0, 0.0
    for period, weight in enumerate(weights.tolist()):
        entries, grades_found = policy.entries(period, simulated.state), simulated.grade.copy()
        if (entries < 0).any():
            raise CheckFailed("the simulation reached a state for which the policy has no action")
        codes = policy.codes[entries, _draw(policy.shares[entries], rng)]
        paid = discount * simulated.act(codes)
        running_cost, exposures = simulated.run(discount)
        paid += running_cost
        for each in exposures:
            paid[each.positions] += draw_repair_costs(each, rng)
            largest_repair = max(largest_repair, largest_repair_cost(each))
        _draw_next_grades(simulated, codes, grades_found, rng)
        largest_period = max(largest_period, float(np.abs(paid).max() / discount[0]))
        costs, discount = costs + weight * paid, discount / growth
    return costs, largest_repair, largest_period


def _draw_next_grades(simulated: SimulatedMachines, codes: Ints, grades_found: Ints, rng: Rng) -> None:
    action_set = simulated.machines.action_set
    for position, model in enumerate(simulated.machines.models):
        for action, code in action_set.codes.items():
            if model.condition and (taken := (simulated.model == position) & (codes == code)).any():
                probabilities = model.condition.effect(action_set.kind(action), action).probabilities
                simulated.grade[taken] = _draw(probabilities[grades_found[taken]], rng)


def _draw(probabilities: Floats, rng: Rng) -> Ints:
    """Draw a column for each row of the probabilities."""
    totals = probabilities.cumsum(axis=1)
    return (totals <= rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)
