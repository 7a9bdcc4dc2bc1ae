"""How an endless horizon gets by with so many states, where no rule limits a model's age.

Ages are counted up to a working age A, and a machine that runs on stays there. Running never gets cheaper with age and
resale never rises, so this flatters old machines, provided that an overhaul at A could do no better by leaving the
machine anywhere that an older one might land. The optimum is then a lower bound. It is the true optimum from every
state that the policy never leads on to running at A, or if nothing depends on the age by then. A is doubled until all
this holds from the start.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools
from ...errors import KeyFault
from ..ages import build_network
from ..diagnosis import first_gap
from ..equipment.columns import NO_LIMIT
from ..equipment.memory import ageless_from, has_no_last_age, last_threshold_of, list_lengths_of, trend_of
from ..limits import Limit
from ..machines import Machines
from ..states.reachable import State
from .iteration import Stationary, iterate
from .process import Process, process_of

OLDEST_WORKING_AGE = 4_096
_YOUNGEST_WORKING_AGE = 16
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Endless:
    machines: Machines
    """With the working age in their memory."""
    process: Process
    solved: Stationary | None
    """None if the process has no policy."""
    is_exact: Bools
    """By state: whether its value and its action are the true ones."""


def needs_no_check(machines: Machines) -> bool:
    """Whether some working age is exact for every policy, and so under any limits or added rules too."""
    return all(
        ageless_from(model) is not None and not any(any(kind.rejuvenation) for kind in model.overhauls.values())
        for model in filter(has_no_last_age, machines.models)
    )


def solve_endless(machines: Machines, limits: Sequence[Limit] = (), starts: Sequence[State] = ()) -> Endless:
    """From the machines' own start, and from those. KeyFault if the case must name a last age or give longer lists."""
    open_ended = list(filter(has_no_last_age, machines.models))
    for model in open_ended:
        if trend_of(model) not in (0, 1):
            cause = "missing: with no end, failures that do not rise with age leave no age to stop at"
            raise KeyFault(f"{model.prefix}rules.max_age", cause)
    age = max(_ages_to_pass(machines, starts)) + 1 if open_ended else NO_LIMIT
    if open_ended:
        ageless = [ageless_from(model) or 0 for model in open_ended]
        age = max(age, *ageless) if needs_no_check(machines) else max(age, _YOUNGEST_WORKING_AGE)
    oldest = max(OLDEST_WORKING_AGE, 2 * age)
    while True:
        capped = replace(machines, memory=machines.memory._replace(age=age))
        network = build_network(capped, limits, starts=starts)
        if gap := first_gap(network, network.numbers_of(starts) if starts else None):
            raise gap[1]
        process = process_of(capped, network)
        if not process.has_policy:
            return Endless(capped, process, None, process.is_live)
        solved, is_start = iterate(process), process.start > 0
        is_start[network.numbers_of(starts) if starts else []] = True
        flattered, unbounded = _doubtful_states(capped, process, solved)
        reached = process.spread(is_start, solved.shares)
        if not (doubtful := unbounded | (flattered & reached)).any():
            return Endless(capped, process, solved, ~process.leading_to(flattered, solved.shares))
        if (age := 2 * age) > oldest:
            model = machines.models[network.states["model"][doubtful][0] if "model" in network.states else 0]
            cause = f"missing: it may pay to run a machine past age {age // 2:,}, so give a last age"
            raise KeyFault(f"{model.prefix}rules.max_age", cause)


def _doubtful_states(machines: Machines, process: Process, solved: Stationary) -> tuple[Bools, Bools]:
    """At the working age: where the policy gains from it, and where an older machine might do better."""
    network, oldest = process.network, machines.memory.age
    ages, (flattered, unbounded) = network.states["age"], np.zeros((2, network.size), dtype=bool)
    places = network.states.get("model", np.zeros_like(ages))
    for state in np.flatnonzero((ages == oldest) & process.is_live).tolist():
        model = machines.models[places[state]]
        is_ageless = (ageless_from(model) or NO_LIMIT) <= oldest
        for position, choice in enumerate(network.choices):
            is_taken, landing = solved.shares[position, state] > 0, int(choice.move.to[state])
            flattered[state] |= is_taken and choice.kind != "R" and ages[landing] == oldest and not is_ageless
            kind = model.overhauls.get(choice.name)
            if kind and any(kind.rejuvenation) and kind.rejuvenation.share < 1 and process.safe[0][position, state]:
                extra = _extra_if_older(process, solved, position, state)
                unbounded[state] |= extra.min() < 0
                flattered[state] |= is_taken and is_ageless and extra.max() > 0
    return flattered, unbounded


def _extra_if_older(process: Process, solved: Stationary, position: int, state: int) -> np.ndarray:
    """What that overhaul would cost beyond the best choice, for each age at which it might leave the machine."""
    network, grades = process.network, process.network.grade_count
    choice, states = network.choices[position], network.states
    landing = int(choice.move.to[state])
    alike = [column == column[landing] for name, column in states.items() if name != "age"]
    landings = np.flatnonzero(np.all([states["age"] >= states["age"][landing], *alike], axis=0))
    following = network.ageing.to[landings, np.newaxis] // grades * grades + np.arange(grades)
    chances = np.ones(1) if choice.chances is None else choice.chances[state]
    cost = np.broadcast_to(choice.cost(0)[:, 0], network.size)[state] + network.running_cost[0, landings, 0]
    by_value = cost + process.discount * solved.values[following] @ chances - solved.values[state] - solved.gain[state]
    by_gain = solved.gain[following] @ chances - solved.gain[state]
    size = abs(solved.values[state]) + abs(solved.gain[state]) + np.abs(cost)
    extra = np.where(np.abs(by_gain) > _ROUNDING * size, by_gain, by_value)
    return np.where(np.abs(extra) > _ROUNDING * size, extra, 0.0)


def _ages_to_pass(machines: Machines, starts: Sequence[State]) -> Iterator[int]:
    yield from (int(machines.initial_age[0]), machines.memory.calendar_age, *(state[1] for state in starts))
    for model in machines.models:
        yield from (last_threshold_of(model) - 1, *(length + 1 for length in list_lengths_of(model) if length))
        yield model.age_when_bought
        if model.max_age[0] != NO_LIMIT:
            yield int(model.max_age[0])
