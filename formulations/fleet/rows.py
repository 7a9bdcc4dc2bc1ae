"""All the limits and added rules as one system of inequalities, for the decomposition.

An action uses resources: one for each limit and period, and one for each added rule. A row adds some of them up, so a
budget that carries over costs no more to price than one that does not. A lower limit is a row with its sign turned.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..arrays import Floats
from ..horizon.limits import Limit
from ..horizon.network import Network
from ..horizon.problem import KINDS
from .assets import Batch

if TYPE_CHECKING:
    from .rules import Rules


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
    rules: "Rules | None"
    combine: Any
    ceiling: Floats
    meanings: list[Meaning]

    def uses(self, batch: Batch, network: Network) -> Any:
        """A sparse matrix from features to resources. The features are [choice, or last the age; period; machine]."""
        width, cells = len(batch.rows), network.periods * len(batch.rows)
        periods = np.arange(batch.first_period, batch.periods.stop)[:, np.newaxis]
        pieces: list[tuple[Any, Any, Any]] = []
        capitals = [
            np.broadcast_to(0.0 if choice.capital is None else choice.capital[:, 0], (network.periods, width))
            for choice in network.choices
        ]
        for number, limit in enumerate(self.limits):
            weights = limit.weights[batch.rows] if len(limit.weights) > 1 else limit.weights.repeat(width)
            members = np.flatnonzero(weights)
            for position, choice in enumerate(network.choices):
                if choice.kind in limit.kinds and len(members):
                    features = position * cells + (periods - batch.first_period) * width + members
                    amounts = weights[members] * (capitals[position][:, members] if limit.by_capital else 1.0)
                    spread = np.broadcast_arrays(amounts, features, number * self.periods + periods)
                    pieces.append((spread[0].ravel(), spread[1].ravel(), spread[2].ravel()))
        if self.rules is not None:
            pieces += self._rule_pieces(batch, network, capitals)
        amounts, features, resources = (np.concatenate(each) for each in zip(([], [], []), *pieces, strict=True))
        shape = ((len(network.choices) + 1) * cells, self.combine.shape[1])
        matrix = sparse.csr_array((amounts, (features.astype(np.int32), resources.astype(np.int32))), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def _rule_pieces(self, batch: Batch, network: Network, capitals: list[Floats]) -> list[tuple[Any, Any, Any]]:
        from .rules import AGE, CAPITAL

        rules, width = self.rules, len(batch.rows)
        assert rules is not None
        terms = np.flatnonzero(
            np.isin(rules.asset, batch.rows)
            & (batch.first_period <= rules.period)
            & (rules.period < batch.periods.stop)
        )
        order = np.argsort(batch.rows)
        machine = order[np.searchsorted(batch.rows[order], rules.asset[terms])]
        period, feature = rules.period[terms] - batch.first_period, rules.feature[terms]
        resource = len(self.limits) * self.periods + rules.rule[terms]
        factors = [
            (feature == KINDS.index(choice.kind)) + (feature == CAPITAL) * capital[period, machine]
            for choice, capital in zip(network.choices, capitals, strict=True)
        ]
        return [
            (factor * rules.coefficient[terms], (position * network.periods + period) * width + machine, resource)
            for position, factor in enumerate([*factors, feature == AGE])
        ]


def rows_of(periods: int, limits: list[Limit], rules: "Rules | None") -> Rows:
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
