"""`end_value = "stationary"`: what a machine is worth after the last period, to an owner who goes on for ever.

From then on the last period's prices, costs and offers hold, and no limit does. With V the cost of that future from a
state, or its bias where nothing is discounted, and Q its cost for an owner who must first buy a machine:

    worth(state) = Q - V(state)

So a machine is worth at least its resale value, if it may be sold. A plan may not end in a state from which no policy
keeps the rules for ever: its worth is minus infinity.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...errors import KeyFault
from ..accounts.standing import Standing
from ..ages import build_network
from ..diagnosis import first_gap
from ..equipment.consistency import LEAST_ENDLESS_RATE
from ..equipment.memory import ATTRIBUTES, Memory, depends_on_purchase_date
from ..machines import Machines
from ..network import Network, as_tuples
from ..states.reachable import State, age_is_all, count_states, states_of
from .constant_terms import model_bought_in, with_constant_terms
from .iteration import Stationary
from .working_age import groups_for_age_caps, solve_capped, with_age_caps

# States times machines. Arrays of this size stay in the processor's cache.
_CELLS_AT_ONCE = 100_000
_SAME_GAIN = 1e-9


@dataclass(frozen=True, eq=False)
class EndValues:
    memory: Memory
    rows: Mapping[tuple[int, ...], int]
    """By state, with its grade last."""
    worth: Floats
    """By row and type of machine. NaN where no plan can end, as in all of the last row."""
    types: Ints
    """By machine, or one for all."""
    bars_some: bool
    """Whether any worth is minus infinity."""

    def part(self, positions: slice | Ints) -> "EndValues":
        return replace(self, types=self.types[positions]) if len(self.types) > 1 else self

    def of(self, attributes: Mapping[str, Ints]) -> Floats:
        """By state and machine, and 0 where no plan can or may end. The ledger would notice one that did."""
        return np.nan_to_num(self._in_states(attributes), copy=False, neginf=0.0)

    def barred(self, attributes: Mapping[str, Ints]) -> Bools:
        """By state and machine: whether a plan may not end there."""
        return np.isneginf(self._in_states(attributes))

    def at(self, standing: Standing) -> Floats:
        """Each machine's own."""
        return self.worth[self._rows(standing), self.types]

    def _in_states(self, attributes: Mapping[str, Ints]) -> Floats:
        rows = self._rows(Standing(*(attributes.get(name, 0) for name in ATTRIBUTES)))
        return self.worth[np.ix_(rows, self.types)]

    def _rows(self, standing: Standing) -> Ints:
        counted = standing._replace(
            calendar_age=np.minimum(standing.calendar_age, self.memory.calendar_age),
            overhauls=np.minimum(standing.overhauls, self.memory.overhauls),
        )
        columns = np.broadcast_arrays(*counted)
        # A fleet's machines share few states, so each is looked up once.
        from_zero = [each - each.min(initial=0) for each in columns]
        keys = np.ravel_multi_index(from_zero, [each.max(initial=0) + 1 for each in from_zero])
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        states = zip(*(each.flat[firsts].tolist() for each in columns), strict=True)
        return np.array([self.rows.get(state, -1) for state in states], dtype=int)[inverse].reshape(keys.shape)


def end_values_of(machines: Machines) -> EndValues:
    """Return the worth of each machine in every state in which its plan can end.

    KeyFault if the case must name a last age or give longer lists, or if some worth has no finite value.
    """
    figures = np.array([np.zeros(machines.count), *machines.columns()])
    _, examples, types = np.unique(figures, axis=1, return_index=True, return_inverse=True)
    distinct, grades = machines.part(examples), range(max(len(machines.grades), 1))
    # One machine's policy table looks at every age, and so past those that a plan can reach.
    oldest_start = (int(machines.initial_age[0]) + machines.periods) * (machines.count == 1)
    every = as_tuples(states_of(machines, oldest_start).attributes)[:: len(grades)]
    rows = {(*state, grade): at * len(grades) + grade for at, state in enumerate(every) for grade in grades}
    worth = np.full((len(rows) + 1, len(examples)), np.nan)
    for group in groups_for_age_caps(distinct):
        for some in _slices(group, count_states(machines)):
            ends, can_end = _ends_of(part := distinct.part(some), oldest_start)
            if ends:
                own_rows = [rows[*state, grade] for state in ends for grade in grades]
                worth[np.array(own_rows)[:, np.newaxis], some] = _worth(*_future_of(part, ends), can_end)
    types = types.ravel() if len(examples) > 1 else np.zeros(1, dtype=int)
    return EndValues(machines.memory, rows, worth, types, bool(np.isneginf(worth).any()))


def _slices(positions: Ints, states: int) -> Iterator[Ints]:
    width = max(1, _CELLS_AT_ONCE // states)
    return (positions[first : first + width] for first in range(0, len(positions), width))


def _ends_of(machines: Machines, oldest_start: int) -> tuple[list[State], Bools]:
    """Return the states in which some plan can end; and by those states, in each grade, which machines' plans can."""
    network = build_network(machines, oldest_start=oldest_start)
    if oldest_start and age_is_all(machines):
        ages = network.states["age"][:, np.newaxis]
        can_end = (ages > 0) & (ages <= machines.models[0].max_age)
    else:
        *_, last = network.walk()
        can_end = last.after
    some = can_end.any(axis=1)
    return as_tuples({name: own[some] for name, own in network.states.items()})[:: network.grade_count], can_end[some]


def _future_of(machines: Machines, ends: list[State]) -> tuple[Machines, list[State]]:
    """Return the infinite-horizon machines that follow the plan, and those states in their terms.

    Where it matters when a machine was bought, each period's purchase lives on as a model of its own.
    """
    last, starts, vintages = machines.periods - 1, [], dict[tuple[int, int], int]()
    for place, age, calendar_age, overhauls in ends:
        if depends_on_purchase_date(model := machines.models[place]):
            period = machines.periods - (calendar_age - model.age_when_bought)
            place = vintages.setdefault((place, period), len(machines.models) + len(vintages))
        starts.append((place, age, calendar_age, overhauls))
    purchases = [*((place, last) for place in range(len(machines.models))), *vintages]
    future = with_constant_terms(machines, last, tuple(model_bought_in(machines, *each, last) for each in purchases))
    cap = future.memory.calendar_age
    return future, [(place, age, min(calendar_age, cap), count) for place, age, calendar_age, count in starts]


def _worth(future: Machines, ends: list[State], can_end: Bools) -> Floats:
    """Return the worth in the shape of `can_end`. A machine's age cap is raised until all of it is exact."""
    worth, unsolved = np.full(can_end.shape, np.nan), np.ones(future.count, dtype=bool)
    candidates = list(with_age_caps(future, ends))
    for capped in candidates:
        if not unsolved.any():
            break
        for some in _slices(np.flatnonzero(unsolved), states_of(capped, starts=ends).size // 2 + 1):
            network = build_network(part := capped.part(some), starts=ends)
            _check_discounting(network)
            wanted, purchases = network.numbers_of(ends), list(_purchases(part, network))
            needed = np.zeros((network.size, len(some)), dtype=bool)
            for state, machines in zip(wanted, can_end[:, some], strict=True):
                needed[state] |= machines
            is_bought = np.isin(
                np.arange(network.size), [network.choices[at].move.to[state] for at, state in purchases]
            )
            if gap := first_gap(network, needed | is_bought[:, np.newaxis]):
                raise gap[1]
            endless = solve_capped(part, network)
            cost, gain, following = _best_purchase(endless.solved, purchases)
            is_exact = (endless.is_exact | ~(needed | following)).all(axis=0)
            if capped is candidates[-1] and not is_exact.all():
                raise endless.cap_too_low(needed | following)
            worth[:, some] = _against_purchase(endless.solved, wanted, can_end[:, some] & is_exact, cost, gain)
            unsolved[some] = ~is_exact
    return worth


def _check_discounting(network: Network) -> None:
    rate = 1 / network.discount - 1
    if ((rate != 0) & (rate < LEAST_ENDLESS_RATE * (1 - 1e-9))).any():
        cause = f'with end_value = "stationary" it is 0, or {LEAST_ENDLESS_RATE} at least, after any inflation'
        raise KeyFault("discount_rate", cause)


def _purchases(machines: Machines, network: Network) -> Iterator[tuple[int, int]]:
    """Yield the position of each purchase on offer, with a state of the best grade in which it may be made."""
    for position, choice in enumerate(network.choices):
        if choice.kind != "R":
            continue
        model = machines.models[machines.successors[choice.name]]
        is_barred = model.condition.effect("R", choice.name).barred if model.condition else np.zeros(1, dtype=bool)
        if (model.on_offer is None or model.on_offer.all()) and not is_barred.all():
            yield position, int(is_barred.argmin())


def _best_purchase(solved: Stationary, purchases: list[tuple[int, int]]) -> tuple[Floats, Floats, Bools]:
    """Return Q and its gain by machine, and by state and machine where the best purchase can lead."""
    network, is_dead = solved.process.network, ~solved.is_live
    (cost, gain), following = np.full((2, network.machines), np.inf), np.zeros(is_dead.shape, dtype=bool)
    grades = network.grade_count
    for position, state in purchases:
        choice = network.choices[position]
        assert choice.capital is not None
        if (first := solved.process.successors[position, state] // grades * grades) == network.size:
            continue
        after, chances = first + np.arange(grades), np.ones(1) if choice.chances is None else choice.chances[state]
        own_gain, value, risk = (chances @ each[after] for each in (solved.gain, solved.values, is_dead))
        paid = np.broadcast_to(choice.capital[0], is_dead.shape)[state] + network.running_cost[0, choice.move.to[state]]
        own_cost, noise = paid + network.discount * value - own_gain, _SAME_GAIN * np.abs(own_gain)
        is_better = (own_gain < gain - noise) | ((own_gain <= gain + noise) & (own_cost < cost))
        is_better &= np.isfinite(own_cost) & (risk == 0)
        cost, gain = np.where(is_better, own_cost, cost), np.where(is_better, own_gain, gain)
        following = np.where(is_better, np.isin(np.arange(network.size), after[chances > 0])[:, np.newaxis], following)
    if np.isinf(cost).any():
        cause = "no machine can be bought after the last period and then kept within the rules for ever"
        raise KeyFault("end_value", f'{cause}. Loosen [rules], or set end_value = "sale"')
    return cost, gain, following


def _against_purchase(solved: Stationary, states: Ints, is_wanted: Bools, cost: Floats, gain: Floats) -> Floats:
    """Return the worth in those states, given a purchase's cost and gain, or NaN where it is not wanted."""
    is_live, extra_gain = solved.is_live[states], solved.gain[states] - gain
    noise = _SAME_GAIN * np.abs(gain)
    if (is_wanted & is_live & (extra_gain < -noise)).any():
        cause = "a machine that is kept for ever would beat any successor, without limit"
        raise KeyFault("end_value", f"{cause}. Give a discount_rate, or rules.max_calendar_age")
    return np.where(is_wanted, np.where(is_live & (extra_gain <= noise), cost - solved.values[states], -np.inf), np.nan)
