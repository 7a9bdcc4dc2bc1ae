"""A fleet's limits, with a weight for each asset."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Bools
from ..errors import KeyFault
from ..horizon.ages import build_network
from ..horizon.limits import Limit, constraint_limit, standard_limits
from ..horizon.network import Network
from .assets import Assets, Batch
from .problem import FleetCase, FleetConstraint

MOST_LIMIT_ROWS = 5_000
_MOST_WEIGHTS = 20_000_000


def limits_of(case: FleetCase) -> list[Limit]:
    limits = standard_limits(case)
    for number, constraint in enumerate(case.constraints, 1):
        key, template = f"constraints[{number}]", constraint_limit(constraint, number, case.periods)
        for label, members in _groups(case.assets, constraint):
            weights = members * 1.0
            if constraint.weight not in (None, "capital"):
                column = case.assets.numbers[constraint.weight]
                if (unknown := members & np.isnan(column)).any():
                    asset = case.assets.place(int(np.argmax(unknown)))
                    raise KeyFault(f"{key}.weight", f"{asset} has no {constraint.weight}; give 0 if it uses none")
                weights = np.where(members, column, 0.0)
            limits.append(replace(template, name=template.name + label, label=template.label + label, weights=weights))
            if (
                sum(len(limit.upper) for limit in limits) > MOST_LIMIT_ROWS
                or len(limits) * len(members) > _MOST_WEIGHTS
            ):
                most = min(MOST_LIMIT_ROWS, _MOST_WEIGHTS // len(members) * case.periods)
                raise KeyFault(key, f"makes too many limits: this fleet may have {most:,} rows of them, in all periods")
    return limits


def selected(assets: Assets, column: str, wanted: Any) -> Bools:
    """Letter case does not matter, and 7 selects 7.0: a near miss would leave an asset out of its limit unnoticed."""
    keys = {_plain(each) for each in (wanted if isinstance(wanted, list) else [wanted])}
    cells = assets.texts[column].tolist()
    matching = {cell for cell in set(cells) if _plain(cell) in keys or _as_number(cell) in keys}
    return np.array([cell in matching for cell in cells])


def _groups(assets: Assets, constraint: FleetConstraint) -> Iterator[tuple[str, Bools]]:
    members = np.ones(len(assets), dtype=bool)
    for column, wanted in constraint.where.items():
        members &= selected(assets, column, wanted)
    if constraint.for_each is None:
        yield "", members
        return
    cells = assets.texts[constraint.for_each]
    codes: dict[Any, int] = {}
    values = {cell: _plain(cell) if (number := _as_number(cell)) is None else number for cell in set(cells.tolist())}
    groups = np.array([codes.setdefault(values[cell], len(codes)) for cell in cells.tolist()])
    for code in range(len(codes)):
        own = members & (groups == code)
        if own.any() and (name := cells[np.argmax(own)]):
            yield f" at {name}", own


def _plain(value: Any) -> Any:
    return " ".join(str(value).casefold().split()) if isinstance(value, str | bool) else value


def _as_number(cell: str) -> float | None:
    try:
        return number if math.isfinite(number := float(cell)) else None
    except ValueError:
        return None


def network_of(batch: Batch, limits: list[Limit]) -> Network:
    """Without the arcs that alone would pass a limit, which also raises the bound of a small fleet."""
    own = [
        replace(limit, weights=weights, upper=limit.upper[batch.periods])
        for limit in limits
        if limit.span == "period" and limit.weights.min() >= 0
        if (weights := limit.weights[batch.rows] if len(limit.weights) > 1 else limit.weights).any()
    ]
    return build_network(batch.machines, own)
