"""What a fleet's plan is measured against: the plan without limits, and the replacement policy of a planner.

That policy replaces each machine when it reaches its economic life. When a limit does not allow them all, the oldest go
first and the others wait. It overhauls only what can neither be kept nor replaced.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.solution import Baseline, baseline_of
from ..equipment.actions import ABSENT, KEEP, LETTERS, OVERHAUL, REPLACE
from ..equipment.limits import Limit, exceeds
from ..equipment.machines import Machines
from ..equipment.state_caps import earliest_sale_of
from ..evaluation.fixed_age import NEVER_ACT
from ..mdp.economic_life import economic_lives
from ..network.builder import build_network
from ..network.network import Network, in_period
from ..network.optimal_plans import solve_batch
from ..network.resources import use_by_action
from .assets import batches_holding
from .components.limits import limits_of
from .evaluation import Plans, evaluate_fleet
from .problem import FleetCase

BUYS_BEFORE_THE_SALE = "It takes no account of the final sale, which may explain part of the saving."
_MOST_MODELS_TRIED = 6


@dataclass(frozen=True)
class AgePolicy:
    """A policy that replaces machines by age. Each array has shape (periods, assets)."""

    ages: Ints
    """From this age on, the machine is due for replacement."""
    purchases: Ints
    """The code of what is bought, if it can be. Otherwise, or at 0, it is the first purchase that is allowed."""


def unconstrained_plans(case: FleetCase) -> tuple[Plans, Floats]:
    """Return each asset's optimal plan without the limits, and its present cost for one machine."""
    size = len(case.assets)
    codes, costs = np.full((case.periods, size), ABSENT, dtype=np.uint8), np.zeros(size)
    for batch in case.batches:
        optima, codes[batch.periods, batch.rows] = solve_batch(batch.machines)
        costs[batch.rows] = optima * (1 + case.discount_rate) ** -batch.first_period
    return Plans(np.arange(size), case.assets.counts, codes), costs


def economic_life_policy(case: FleetCase) -> AgePolicy:
    """Return the policy that buys the model with the least equivalent annual cost and keeps it for its economic life.

    Both are worked out in an asset's first period, and again whenever the models on offer change.
    """
    shape = (case.periods, len(case.assets))
    policy = AgePolicy(np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.uint8))
    for batch in case.batches:
        machines = batch.machines
        offers = (model.on_offer[:, 0] for model in machines.models[1:] if model.on_offer is not None)
        changes = {period + 1 for offered in offers for period in np.flatnonzero(np.diff(offered)).tolist()}
        for first, stop in pairwise([0, *sorted(changes), machines.periods]):
            lives = economic_lives(machines, first)
            periods = slice(batch.first_period + first, batch.first_period + stop)
            policy.ages[periods, batch.rows], policy.purchases[periods, batch.rows] = lives.age, lives.action
    return policy


def fixed_age_policy(case: FleetCase, age: int) -> AgePolicy:
    shape = (case.periods, len(case.assets))
    return AgePolicy(np.broadcast_to(age, shape), np.broadcast_to(np.uint8(0), shape))


def oldest_first(case: FleetCase, policy: AgePolicy | None = None) -> Plans:
    """Return the plans of a policy, by default that of the economic life. They may break a limit or a rule.

    Where there are models, the policy is also tried with each of them as the purchase, and the cheapest try that keeps
    the limits is returned.
    """
    policy, every = policy or economic_life_policy(case), limits_of(case)
    # A limit that also counts machines that are kept cannot be met by waiting.
    limits = [each for each in every if KEEP.letter not in each.resource.actions and np.isfinite(each.upper).all()]
    choosable = dict.fromkeys(
        name for action_set in case.assets.action_sets if len(action_set.models) > 1 for name in action_set.models
    )
    options = [_apply_policy(case, limits, policy)]
    for name in list(choosable)[:_MOST_MODELS_TRIED]:
        codes = case.assets.codes_of(name)
        options.append(_apply_policy(case, limits, replace(policy, purchases=np.where(codes, codes, policy.purchases))))
    if len(options) == 1:
        return options[0]
    totals = [evaluate_fleet(case, plans, every).total for plans in options]
    return options[min(range(len(options)), key=lambda at: (totals[at].violation is not None, totals[at].cost))]


def _apply_policy(case: FleetCase, limits: list[Limit], policy: AgePolicy) -> Plans:
    """Apply a policy period by period. The machines that are due are replaced oldest first, as the limits allow."""
    rows = np.repeat(np.arange(len(case.assets)), case.assets.counts)
    parts = [
        (positions, batch, build_network(batch.machines)) for positions, batch in batches_holding(case.batches, rows)
    ]
    codes, states = np.full((case.periods, len(rows)), ABSENT, dtype=np.uint8), np.zeros(len(rows), dtype=int)
    weights = [np.broadcast_to(limit.weights, len(case.assets))[rows] for limit in limits]
    used, extra_wear = np.zeros(len(limits)), np.zeros(len(rows))
    must_wait = np.zeros(codes.shape, dtype=bool)
    for positions, batch, _ in parts:
        extra_wear[positions] = _periods_of_extra_wear(batch.machines)
        must_wait[batch.periods, positions] = _awaits_commitment(batch.machines)
    for period in range(case.periods):
        serving = [
            (positions, network, period - batch.first_period)
            for positions, batch, network in parts
            if batch.periods.start <= period < batch.periods.stop
        ]
        ages, offers = np.zeros(len(rows)), np.zeros((len(LETTERS), len(rows)), dtype=np.uint8)
        uses = np.zeros((len(LETTERS), len(limits), len(rows)))
        for positions, network, local_period in serving:
            states[positions] = states[positions] if local_period else network.start
            ages[positions] = network.ages[states[positions]]
            preferred = policy.purchases[period, rows[positions]]
            offers[:, positions], uses[:, :, positions] = _allowed_actions(
                network, local_period, states[positions], preferred, limits
            )
        kinds = [LETTERS.index(kind.letter) for kind in (KEEP, OVERHAUL, REPLACE)]
        keep, overhaul, purchase = offers[kinds]
        keeping, overhauling, replacing = (uses[kind] for kind in kinds)
        is_old = (ages + extra_wear >= policy.ages[period, rows]) & ~must_wait[period]
        is_due = (purchase > 0) & (is_old | (keep == 0))
        queue = np.flatnonzero(is_due)[np.argsort(-ages[is_due], kind="stable")]
        # A machine that joins the fleet is paid for even though it is kept.
        waiting_uses, is_taken = np.where(keep > 0, keeping, overhauling), np.ones(len(queue), dtype=bool)
        for number, limit in enumerate(limits):
            used[number] = used[number] * (limit.span != "period") + waiting_uses[number] @ weights[number]
            extra = ((replacing[number] - waiting_uses[number]) * weights[number])[queue] * is_taken
            upper = limit.upper[min(period, len(limit.upper) - 1)]
            is_taken &= _fitting(extra, keep[queue] == 0, used[number], upper)
        replaced = queue[is_taken]
        used += [(replacing[at] - waiting_uses[at])[replaced] @ weights[at][replaced] for at in range(len(limits))]
        actions = np.where((keep > 0) | (overhaul == 0), KEEP.code, overhaul)
        actions[replaced], extra_wear[replaced] = purchase[replaced], 0
        for positions, network, _ in serving:
            codes[period, positions] = actions[positions]
            after = np.select(
                [actions[positions] == each.code for each in network.actions],
                [each.move.to[states[positions]] for each in network.actions],
            )
            states[positions] = np.minimum(network.ageing.to[after], network.size - 1)
    return Plans(rows, np.ones(len(rows), dtype=int), codes).merged()


def _awaits_commitment(machines: Machines) -> Bools:
    """Return by period and machine whether a purchase would leave it too young for a later commitment to act."""
    youngest = max(max(earliest_sale_of(model), int(model.min_age.max())) for model in machines.models)
    awaits = np.zeros((machines.periods, machines.count), dtype=bool)
    for committed in (each.where for each in machines.forbidden if each.action == KEEP.letter):
        for ahead in range(1, min(youngest, machines.periods)):
            awaits[:-ahead] |= committed[ahead:]
    return awaits


def _periods_of_extra_wear(machines: Machines) -> Floats | int:
    """Return by how many periods of its present use each machine's meter is ahead of its age, or behind it."""
    if (meter := machines.models[0].meter) is None:
        return 0
    is_used = meter.per_period > 0
    return np.round(meter.reading / np.where(is_used, meter.per_period, 1) - meter.read_at) * is_used


def _allowed_actions(
    network: Network, period: int, states: Ints, preferred: Ints, limits: list[Limit]
) -> tuple[Ints, Floats]:
    """Return by kind of action and machine the code of an allowed action, or 0; and by limit too, what it uses."""
    machines, shape = np.arange(len(states)), (network.size, len(states))
    codes = np.zeros((len(LETTERS), len(states)), dtype=np.uint8)
    uses = np.zeros((len(LETTERS), len(limits), len(states)))
    running = np.broadcast_to(in_period(network.running_cost, period), shape)
    for action in network.actions:
        cost = np.broadcast_to(action.cost(period), shape)[states, machines] + running[action.move.to[states], machines]
        kind = LETTERS.index(action.kind.letter)
        is_taken = np.isfinite(cost) & ((codes[kind] == 0) | (preferred == action.code))
        codes[kind, is_taken] = action.code
        for use, limit in zip(uses[kind], limits, strict=True):
            amounts = use_by_action(limit.resource, network, action)
            amount = 0 if amounts is None else np.broadcast_to(in_period(amounts, period), shape)[states, machines]
            np.copyto(use, amount, where=is_taken)
    return codes, uses


def _fitting(uses: Floats, is_forced: Bools, used: float, upper: float) -> Bools:
    """Return which of a queue fit under a limit: the forced ones, and then in order each that what is left allows."""
    is_taken = is_forced | (uses <= 0)
    used, waiting = used + uses[is_taken].sum(), np.flatnonzero(~is_taken)
    while len(waiting := waiting[~exceeds(used + uses[waiting], upper)]):
        totals = used + np.cumsum(uses[waiting])
        count = int((~exceeds(totals, upper)).sum())
        is_taken[waiting[:count]], used, waiting = True, totals[count - 1], waiting[count:]
    return is_taken


# In machines times periods. A batch's period costs as much as this many machines do, however small the batch.
_WORK_FOR_EVERY_AGE, _BATCH_OVERHEAD = 5_000_000, 500
_FIRST_AGES = 4


def fleet_baselines(case: FleetCase, note: Callable[[Plans, Baseline], None] = lambda *tried: None) -> list[Baseline]:
    """Return the costs of never acting, of replacing at the economic life, and of the best fixed age.

    `note` receives each policy's plans and cost as soon as it has been tried.
    """
    limits = limits_of(case)
    caveats = " When a limit is reached, the oldest go first and the others wait." if limits else ""
    caveats += f" {BUYS_BEFORE_THE_SALE}" if case.end_value == "sale" else ""

    def evaluated(name: str, plans: Plans, remark: str = "") -> Baseline:
        baseline = baseline_of(name, evaluate_fleet(case, plans, limits).total, remark)
        note(plans, baseline)
        return baseline

    kept = np.where(case.in_service, KEEP.code, ABSENT).astype(np.uint8)
    baselines = [
        evaluated(NEVER_ACT, Plans(np.arange(len(case.assets)), case.assets.counts, kept)),
        evaluated("Replace at the economic life", oldest_first(case), f"The life with the least annual cost.{caveats}"),
    ]
    if len(case.assets.class_names) > 1:
        return baselines  # No planner would replace sedans and fire engines at one age.

    def at(age: int) -> Baseline:
        name = f"Replace at a fixed age of {age}" + (", as the limits allow" if limits else "")
        return evaluated(name, oldest_first(case, fixed_age_policy(case, age)))

    oldest = max(
        int(np.minimum(each.machines.initial_age + each.machines.periods - 1, model.max_age).max())
        for each in case.batches
        for model in each.machines.models
    )
    oldest = max(oldest, 1)
    work = case.periods * (int(case.assets.counts.sum()) + _BATCH_OVERHEAD * len(case.batches))
    work *= (1 + len(case.action_set.models)) ** 2
    best, tried = _best_age(at, oldest, try_all=work * oldest <= _WORK_FOR_EVERY_AGE)
    if best.cost is not None:
        remark = "The best fixed age." if tried == oldest else f"The best of {tried} ages tried."
        best = replace(best, remark=remark + caveats)
    return [*baselines, best]


def _best_age(at: Callable[[int], Baseline], oldest: int, try_all: bool) -> tuple[Baseline, int]:
    """Return the cheapest fixed-age baseline, and how many ages were tried.

    Unless all are tried, the intervals beside the best age so far are halved until none is left.
    """
    ages = set(range(1, oldest + 1) if try_all else np.geomspace(1, oldest, _FIRST_AGES).round().astype(int).tolist())
    baselines: dict[int, Baseline] = {}
    while True:
        baselines |= {age: at(age) for age in ages}
        known = sorted(baselines, reverse=True)  # Where the limits make young ages tie, the oldest says the most.
        best = int(np.argmin([math.inf if baselines[age].cost is None else baselines[age].cost or 0 for age in known]))
        ages = {(known[best] + neighbour) // 2 for neighbour in known[max(best - 1, 0) : best + 2]} - baselines.keys()
        if not ages:
            return baselines[known[best]], len(baselines)
