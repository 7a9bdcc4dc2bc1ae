"""All the limits and added rules as one system of inequalities, for the decomposition.

An action uses resources: one for each limit and period, and one for each added rule. A row adds some of them up, so a
budget that carries over costs no more to price than one that does not. A lower limit is a row with its sign turned.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints
from ..equipment.limits import Limit, Resource
from ..network.network import Network
from ..network.resources import covers, use_by_action, use_while_running
from .assets import Batch

if TYPE_CHECKING:
    from .components.user_constraints import UserConstraints


Step = int | Literal["any", "run"]


class Meter(NamedTuple):
    """A use that depends on the state, such as emissions: by period, state and machine."""

    step: Step
    """It is read before the choice at that position, before any choice, or while the machine runs."""
    amounts: Floats


@dataclass(frozen=True)
class Meaning:
    source: Limit | str
    """A limit, or an added rule's name."""
    row: int
    sign: int


@dataclass(frozen=True)
class Rows:
    """combine @ resources <= ceiling."""

    periods: int
    limits: list[Limit]
    rules: "UserConstraints | None"
    combine: Any
    ceiling: Floats
    meanings: list[Meaning]

    def uses(self, batch: Batch, network: Network) -> tuple[Any, list[Meter]]:
        """A sparse matrix from features, as [choice or meter; period; machine], to resources; and the meters."""
        features, pieces = _Features(network), []
        periods, lanes = np.arange(network.periods)[:, np.newaxis], np.arange(len(batch.rows))
        for number, limit in enumerate(self.limits):
            weights = limit.weights[batch.rows] if len(limit.weights) > 1 else limit.weights.repeat(len(lanes))
            if len(members := np.flatnonzero(weights)):
                resources = number * self.periods + batch.first_period + periods
                pieces += features.terms(limit.resource, weights[members], periods, members, resources)
        if (rules := self.rules) is not None:
            is_own = np.isin(rules.asset, batch.rows)
            is_own &= (batch.first_period <= rules.period) & (rules.period < batch.periods.stop)
            order = np.argsort(batch.rows)
            for feature in np.unique(rules.feature[is_own]).tolist():
                terms = np.flatnonzero(is_own & (rules.feature == feature))
                machine = order[np.searchsorted(batch.rows[order], rules.asset[terms])]
                period, resources = (
                    rules.period[terms] - batch.first_period,
                    len(self.limits) * self.periods + rules.rule[terms],
                )
                pieces += features.terms(rules.measures[feature], rules.coefficient[terms], period, machine, resources)
        amounts, places, resources = (np.concatenate(each) for each in zip(([], [], []), *pieces, strict=True))
        shape = ((len(network.actions) + len(features.meters)) * network.periods * len(lanes), self.combine.shape[1])
        matrix = sparse.csr_array((amounts, (places.astype(np.int32), resources.astype(np.int32))), shape=shape)
        matrix.eliminate_zeros()
        return matrix, features.meters


class _Features:
    """Splits measures into the features of one network: its choices, and meters for what depends on the state too."""

    def __init__(self, network: Network) -> None:
        self.network, self.meters = network, list[Meter]()
        self._factors: dict[Resource, dict[int, Any]] = {}

    def terms(self, measure: Resource, weight: Floats, period: Ints, machine: Ints, resource: Ints) -> list[Any]:
        """Amounts, features and resources, for so much of a measure in those periods on those machines."""
        if measure not in self._factors:
            self._factors[measure] = dict(self._split(measure))
        shape, terms = (self.network.periods, self.network.machines), []
        for position, factor in self._factors[measure].items():
            amounts = weight * np.broadcast_to(factor, shape)[period, machine]
            spread = np.broadcast_arrays(amounts, (position * shape[0] + period) * shape[1] + machine, resource)
            terms.append(tuple(each.ravel() for each in spread))
        return terms

    def _split(self, measure: Resource) -> Iterator[tuple[int, Any]]:
        network = self.network
        if all(covers(measure, choice) for choice in network.actions) and measure.of != "capital":
            if measure.of == "age":
                yield self._meter("any", network.ages[np.newaxis, :, np.newaxis], 1.0)
                return
            if (amounts := use_while_running(measure, network)) is not None and amounts.shape[1] > 1:
                yield self._meter("run", amounts)
                return
        # The price level goes into the factors, so that no meter needs an entry for each period.
        level = 1.0 if network.price_level is None or measure.of != "capital" else network.price_level[:, np.newaxis]
        real = replace(network, price_level=None)
        for position, choice in enumerate(network.actions):
            if (amounts := use_by_action(measure, real, choice)) is not None:
                feature, factor = (position, amounts[:, 0]) if amounts.shape[1] == 1 else self._meter(position, amounts)
                yield feature, factor * level

    def _meter(self, step: Step, amounts: Any, unit: float | None = None) -> tuple[int, float]:
        """Its readings are near 1, as a choice's is, so that rows can be scaled by their entries."""
        unit = unit or (float(np.exp2(np.round(np.log2(amounts[amounts > 0].mean())))) if amounts.any() else 1.0)
        self.meters.append(Meter(step, amounts / unit))
        return len(self.network.actions) + len(self.meters) - 1, unit


def rows_of(periods: int, limits: list[Limit], rules: "UserConstraints | None") -> Rows:
    meanings, ceiling, members = [], [], []

    def add(source: Limit | str, row: int, resources: range, lower: float, upper: float) -> None:
        for sign, side in ((1, upper), (-1, lower)):
            if np.isfinite(side):
                meanings.append(Meaning(source, row, sign))
                ceiling.append(sign * side)
                members.append(resources)

    for number, limit in enumerate(limits):
        for row, sides in enumerate(zip(limit.lower, limit.upper, strict=True)):
            span = limit.periods_of(row, periods)
            add(limit, row, range(number * periods + span.start, number * periods + span.stop), *sides)
    first = len(limits) * periods
    for number, name in enumerate(rules.names if rules else ()):
        assert rules is not None
        add(name, 0, range(first + number, first + number + 1), rules.lower[number], rules.upper[number])
    lengths = [len(each) for each in members]
    signs = np.repeat([float(meaning.sign) for meaning in meanings], lengths)
    shape = (len(meanings), first + (len(rules.names) if rules else 0))
    combine = sparse.csr_array(
        (signs, np.array([each for span in members for each in span], dtype=int), np.cumsum([0, *lengths])), shape
    )
    return Rows(periods, limits, rules, combine, np.array(ceiling, dtype=float), meanings)
