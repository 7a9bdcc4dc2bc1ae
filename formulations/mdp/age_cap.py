"""The age cap that makes an infinite horizon's state space finite, where no rule limits a model's age.

Ages are counted up to a cap A, and a machine that runs on stays there. Running never gets cheaper with age and resale
never rises, so this understates an old machine's cost, provided that an overhaul at A could do no better by leaving the
machine anywhere that an older one might land. The optimum is then a lower bound. It is the true optimum from every
state that the policy never leads on to running at A, or if nothing depends on the age by then. A is doubled until all
this holds from the states that matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import KeyFault
from ..core.failures import LogLinearLaw, ShapedLaw
from ..equipment.equipment_model import NO_LIMIT
from ..equipment.limits import Limit
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from ..equipment.state_caps import age_of_last_change, has_no_last_age, last_threshold_of, list_lengths_of, trend_of
from ..network.builder import build_network
from ..network.diagnosis import first_missing_input
from ..network.network import Network
from .policy_iteration import Stationary, iterate
from .process import Process, process_of

OLDEST_WORKING_AGE = 4_096
_YOUNGEST_WORKING_AGE = 16
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Endless:
    """A batch solved under an age cap. Arrays have shape (states, machines)."""

    machines: Machines
    """With the cap in their memory."""
    solved: Stationary
    is_inexact: Bools
    """Where the cap changes a cost that the policy pays, or hides a choice that an older machine might prefer."""
    is_exact: Bools
    """Whether the state's value and action are the true ones."""

    @property
    def process(self) -> Process:
        return self.solved.process

    def cap_too_low(self, needed: Bools) -> KeyFault:
        """Return the error for a model whose cap keeps some of those states from being exact."""
        places = self.process.network.states.model[:, np.newaxis]
        suspects = np.unique(places[self.is_inexact.any(axis=1)]).tolist()
        place = max(suspects, key=lambda at: (self.solved.leading_to(self.is_inexact & (places == at)) & needed).any())
        cause = f"missing: it may pay to run a machine past age {self.machines.state_caps.age:,}, so give a last age"
        return KeyFault(f"{self.machines.models[place].prefix}rules.max_age", cause)


def needs_no_check(machines: Machines) -> bool:
    """Whether some age cap is exact for every policy, and so under any limits or added rules too."""
    return all(
        age_of_last_change(model) is not None and not any(any(kind.rejuvenation) for kind in model.overhauls.values())
        for model in filter(has_no_last_age, machines.models)
    )


def solve_endless(machines: Machines, limits: Sequence[Limit] = ()) -> Endless:
    """Solve one machine exactly from its start. KeyFault if the case must name a last age or give longer lists."""
    candidates = list(with_age_caps(machines))
    while True:
        capped = candidates.pop(0)
        if gap := first_missing_input(network := build_network(capped, limits)):
            raise gap[1]
        endless = solve_capped(capped, network)
        is_start = endless.process.start[:, np.newaxis] > 0
        if endless.is_exact[is_start].all() or not endless.process.has_policy:
            return endless
        if not candidates:
            raise endless.cap_too_low(is_start)


def groups_for_age_caps(machines: Machines) -> list[Ints]:
    """Return the positions of the machines that agree in all that decides whether and how an age cap is exact."""
    traits = [np.zeros(machines.count), machines.discount_rate > 0]
    for model in machines.models:
        law, is_open = model.law, (model.max_age == NO_LIMIT) & (model.max_calendar_age is None)
        traits.append(is_open)
        traits += [
            is_open * (kind.cost_per_age > 0) for kind in model.overhauls.values() if kind.cost_per_age is not None
        ]
        if isinstance(law, ShapedLaw):
            traits.append(is_open * np.sign(law.exponent - 1) * (getattr(law, "alpha", 1) > 0))
        elif isinstance(law, LogLinearLaw):
            traits.append(is_open * np.sign(law.slope))
    groups = np.zeros(machines.count, dtype=int)
    for trait in (each for each in traits if np.ptp(each * 1.0)):
        groups = np.unique(3 * groups + trait, return_inverse=True)[1]
    return [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]


def with_age_caps(machines: Machines, starts: Sequence[MachineState] = ()) -> Iterator[Machines]:
    """Yield one of those groups under each age cap to try, from the lowest. KeyFault if no cap can be exact."""
    open_ended = list(filter(has_no_last_age, machines.models))
    if not open_ended:
        yield machines
        return
    for model in open_ended:
        if model.active_meter and (machines.state_caps.calendar_age or any(list_lengths_of(model))):
            cause = "missing: with no end, this machine's meter needs a last age, or rules.max_meter and a use above 0"
            raise KeyFault(f"{model.prefix}rules.max_calendar_age", cause)
        if trend_of(model) not in (0, 1):
            cause = "missing: with no end, failures that do not rise with age leave no age to stop at"
            raise KeyFault(f"{model.prefix}rules.max_age", cause)
    ageless = [age_of_last_change(model) or 0 for model in open_ended]
    age = max(
        max(_ages_to_pass(machines, starts)) + 1, *(ageless if needs_no_check(machines) else [_YOUNGEST_WORKING_AGE])
    )
    oldest = max(OLDEST_WORKING_AGE, 2 * age)
    while age <= oldest:
        yield replace(machines, state_caps=machines.state_caps._replace(age=age))
        age *= 2


def solve_capped(machines: Machines, network: Network) -> Endless:
    """Solve the network of machines with an age cap, and find the states in which the cap makes no difference."""
    solved = iterate(process_of(machines, network))
    understated, unbounded = _states_affected_by_cap(machines, solved)
    is_exact = ~solved.leading_to(understated) & ~unbounded.any(axis=0)
    return Endless(machines, solved, understated | unbounded, is_exact)


def _states_affected_by_cap(machines: Machines, solved: Stationary) -> tuple[Bools, Bools]:
    """Return the states at the cap where the policy gains from it, and where an older machine might do better."""
    network, oldest = solved.process.network, machines.state_caps.age
    ages, (understated, unbounded) = network.states.age, np.zeros((2, *solved.values.shape), dtype=bool)
    places = network.states.model
    for state in np.flatnonzero(ages == oldest).tolist():
        model = machines.models[places[state]]
        is_ageless = (age_of_last_change(model) or NO_LIMIT) <= oldest
        for position, choice in enumerate(network.actions):
            is_safe = solved.is_safe[position, state]
            is_taken = is_safe & (solved.chosen[state] == position)
            if not choice.kind.buys and ages[choice.move.to[state]] == oldest and not is_ageless:
                understated[state] |= is_taken
            kind = model.overhauls.get(choice.name)
            if kind and any(kind.rejuvenation) and kind.rejuvenation.share < 1 and is_safe.any():
                extra = _extra_if_older(solved, position, state)
                unbounded[state] |= is_safe & (extra.min(axis=0) < 0)
                understated[state] |= is_taken & is_ageless & (extra.max(axis=0) > 0)
    return understated, unbounded


def _extra_if_older(solved: Stationary, position: int, state: int) -> Floats:
    """Return what that overhaul would cost beyond the best choice, by the age at which it might leave each machine."""
    network, values, gain = solved.process.network, solved.values, solved.gain
    choice, states, grades = network.actions[position], network.states, network.grade_count
    landing = int(choice.move.to[state])
    alike = [column == column[landing] for name, column in states._asdict().items() if name != "age"]
    landings = np.flatnonzero(np.all([states.age >= states.age[landing], *alike], axis=0))
    following = network.ageing.to[landings, np.newaxis] // grades * grades + np.arange(grades)
    chances = np.ones(1) if choice.probabilities is None else choice.probabilities[state]
    cost = np.broadcast_to(choice.cost(0), values.shape)[state] + network.running_cost[0, landings]
    by_value = cost + network.discount * (chances @ values[following]) - values[state] - gain[state]
    by_gain = chances @ gain[following] - gain[state]
    size = np.abs(values[state]) + np.abs(gain[state]) + np.abs(cost)
    extra = np.where(np.abs(by_gain) > _ROUNDING * size, by_gain, by_value)
    return np.where(np.abs(extra) > _ROUNDING * size, extra, 0.0)


def _ages_to_pass(machines: Machines, starts: Sequence[MachineState]) -> Iterator[int]:
    yield from (int(machines.initial_age.max()), machines.state_caps.calendar_age, *(state.age for state in starts))
    for model in machines.models:
        yield from (last_threshold_of(model) - 1, *(length + 1 for length in list_lengths_of(model) if length))
        yield model.age_when_bought
        if model.max_age[0] != NO_LIMIT:
            yield int(model.max_age.max())
