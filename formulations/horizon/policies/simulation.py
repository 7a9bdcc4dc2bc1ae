"""Monte-Carlo runs of a policy: each run draws its own grades, actions and failures, in the plans' own accounts."""

import math

import numpy as np

from ...arrays import Floats, Ints, Rng
from ...sampling import DEFAULT_RUNS, Simulation, summarise
from ..accounts.standing import initial_standing
from ..simulation import Yard, dearest_failure, pay_lane_by_lane
from .ledger import Course
from .policy import Policy

_RUN_PERIODS, _LEAST_RUNS, _PERIODS_AVERAGED = 2_000_000, 100, 100
# A discounted run stops once all that follows weighs this little.
_TAIL = 1e-7


def simulate(course: Course, rng: Rng, runs: int | None) -> Simulation:
    policy, machines, condition = course.policy, course.machines, course.machines.models[0].condition
    growth = 1 + float((machines.real_discount_rate if machines.is_endless else machines.discount_rate)[0])
    is_average, periods = machines.is_endless and growth == 1, machines.periods
    if machines.is_endless:
        periods = _PERIODS_AVERAGED if is_average else math.ceil(-math.log(_TAIL) / math.log(growth))
    runs = runs or min(DEFAULT_RUNS, max(_RUN_PERIODS // periods, _LEAST_RUNS))
    start = initial_standing(machines, runs)
    if is_average:
        # From the long run itself, a stretch of any length has the right mean. From a wrong one, it would drift.
        start = course.standing.at(rng.choice(len(course.start), runs, p=course.long_run / course.long_run.sum()))
    elif condition:
        start = start._replace(grade=rng.choice(len(condition.grades), runs, p=condition.initial_chances))

    yard, costs, worth, dearest, dearest_period = Yard(machines, start), np.zeros(runs), np.ones(runs), 0.0, 0.0
    for period in range(periods):
        entries, found = policy.entries(period, yard.standing), yard.grade.copy()
        if (entries < 0).any():
            raise ValueError("the simulation reached a state for which the policy has no action")
        codes = policy.codes[entries, _draw(policy.shares[entries], rng)]
        paid = worth * yard.act(codes)
        running, exposures = yard.run(worth)
        paid += running
        for each in exposures:
            paid[each.lanes] += pay_lane_by_lane(each, rng)
            dearest = max(dearest, dearest_failure(each))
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
        return summarise(costs / periods, step / (periods if policy.shares.shape[1] == 1 and not condition else 1))
    costs += float(machines.models[0].first_price[0] * machines.pay_for_first[0])
    if not machines.is_endless:
        return summarise(costs - worth * yard.close(), step)
    return summarise(costs, step, left_out=float(worth[0]) * dearest_period * growth / (growth - 1))


def _inspect(yard: Yard, codes: Ints, found: Ints, rng: Rng) -> None:
    """Draws the grades that the next inspection finds."""
    for place, model in enumerate(yard.machines.models):
        for action, code in yard.machines.menu.codes.items() if model.condition else ():
            if model.condition and len(own := np.flatnonzero((yard.model == place) & (codes == code))):
                chances = model.condition.effect(yard.machines.menu.kind(action), action).chances
                yard.grade[own] = _draw(chances[found[own]], rng)


def _dearest_grade(policy: Policy) -> float:
    conditions = (model.condition for model in policy.machines.models if model.condition)
    return max((abs(cost) for condition in conditions for cost in condition.operating_cost or ()), default=0.0)


def _draw(chances: Floats, rng: Rng) -> Ints:
    """A column for each row."""
    totals = chances.cumsum(axis=1)
    return (totals <= rng.random((len(chances), 1)) * totals[:, -1:]).sum(axis=1)
