"""The analyst's Pyomo rules as rows that the decomposition can price.

`extend` gets a light model with the usual names and no network. If all that it adds is linear in those, the rows are
read out. Anything else needs the MILP.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import CaseError, CaseWarning
from ...core.modelling import LinearParts, apply_extension, minimise, pyo
from ...core.solver import Extend, PyomoModel
from ...equipment.actions import LETTERS
from ...equipment.limits import Resource
from ..evaluation import Plans, evaluations_by_batch
from ..problem import FleetCase

MOST_RULES = 2_000


class NeedsModel(Exception):
    """The rules cannot be read out. The message says why."""


@dataclass(frozen=True)
class UserConstraints:
    """lower <= the sum of a rule's terms <= upper. The other arrays run over the terms."""

    names: list[str]
    measures: list[Resource]
    """What a term can multiply. Its `feature` is a position here."""
    lower: Floats
    upper: Floats
    rule: Ints
    asset: Ints
    period: Ints
    feature: Ints
    coefficient: Floats

    def first_broken(self, case: FleetCase, plans: Plans) -> str | None:
        """From the ledger's own ages and capital."""
        named = np.unique(self.asset)
        own = np.isin(plans.rows, named)
        plans = Plans(plans.rows[own], plans.counts[own], plans.codes[:, own])
        values = np.zeros((len(named), len(self.measures), case.periods))
        for entries, batch, evaluation in evaluations_by_batch(case, plans):
            features = np.array([evaluation.use(measure) for measure in self.measures])
            np.add.at(
                values[:, :, batch.periods],
                np.searchsorted(named, batch.rows),
                (features * plans.counts[entries]).transpose(2, 0, 1),
            )
        terms = self.coefficient * values[np.searchsorted(named, self.asset), self.feature, self.period]
        totals, sizes = (np.bincount(self.rule, each, len(self.names)) for each in (terms, np.abs(terms)))
        violation = np.abs(totals - np.clip(totals, self.lower, self.upper)) > 1e-12 * sizes
        return self.names[int(np.argmax(violation))] if violation.any() else None


class _OnDemand(Mapping[str, Any]):
    """Made when first asked for, since a rule on two presses should not pay for a hundred thousand."""

    def __init__(self, keys: Any, make: Callable[[str], Any]) -> None:
        self._keys, self._make, self.made = keys, make, {}

    def __getitem__(self, key: str) -> Any:
        if key not in self.made:
            if key not in self._keys:
                raise KeyError(key)
            self.made[key] = self._make(key)
        return self.made[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def index_set(self) -> Any:
        return self._keys


def fleet_model(case: FleetCase) -> PyomoModel:
    """The names that the light model and the MILP have in common."""
    assets, model = case.assets, pyo.ConcreteModel("fleet")
    ids = assets.ids.tolist()
    model.periods = pyo.RangeSet(0, case.periods - 1)
    model.assets = pyo.Set(initialize=ids)
    model.count = dict(zip(ids, assets.counts.tolist(), strict=True))
    model.attribute = _OnDemand(assets.texts, lambda name: dict(zip(ids, assets.texts[name].tolist(), strict=True)))
    return model


def read_rules(case: FleetCase, extend: Extend) -> UserConstraints:
    model = fleet_model(case)
    model.blocks = pyo.Block(model.assets, dense=False)
    sums = {"action": {kind: Resource((kind,)) for kind in LETTERS}, **case.named}
    model.kinds = pyo.Set(initialize=LETTERS)
    model.actions = pyo.Set(initialize=model.periods * model.kinds)

    def light_block(name: str) -> PyomoModel:
        block = model.blocks[name]
        block.action, block.age, block.capital = pyo.Var(model.actions), pyo.Var(model.periods), pyo.Var(model.periods)
        for component, measures in case.named.items():
            block.add_component(component, pyo.Var(model.periods, list(measures)))
        return block

    model.asset = _OnDemand(model.assets, light_block)
    minimise(model, 0.0)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "extend added no", CaseWarning)
            extension = apply_extension(model, extend)
    except Exception as error:  # It may reach for the network. If it is simply wrong, the MILP will say so.
        raise NeedsModel(f"extend fails without the whole model ({error})") from None
    split = LinearParts()
    cost = split(extension.cost)
    if cost.constant or cost.linear or cost.nonlinear is not None:
        raise NeedsModel("extend adds to the cost")
    if others := model.collect_ctypes(active=True) - {
        pyo.Block,
        pyo.Constraint,
        pyo.Objective,
        pyo.Var,
        pyo.Param,
        pyo.Expression,
        pyo.Set,
        pyo.RangeSet,
        pyo.SetOf,
    }:
        raise NeedsModel(f"extend adds a {others.pop().__name__}")

    meanings, sides = {}, [(row.name, *row.to_bounded_expression()) for row in extension.rows[: MOST_RULES + 1]]
    features = [(component, (key,), each) for component, measures in sums.items() for key, each in measures.items()]
    features += [("age", (), Resource(of="age")), ("capital", (), Resource(of="capital"))]
    for name, block in model.asset.made.items():
        for period, (feature, (component, key, _)) in product(model.periods, enumerate(features)):
            variable = block.component(component)[period, *key]
            meanings[id(variable)] = case.assets.row_of[name], period, feature
            if variable.fixed or variable.value is not None or variable.bounds != (None, None):
                sides.append(_as_side(name, variable))
    if len(sides) > MOST_RULES:
        raise NeedsModel(f"extend adds more than {MOST_RULES:,} rows")
    rules = _rules_of(sides, [measure for *_, measure in features], meanings, split)
    _warn_of_doubts(case, rules)
    return rules


def _as_side(asset: str, variable: Any) -> tuple[Any, ...]:
    name = f'asset["{asset}"].{variable.local_name}'
    if variable.value is not None and not variable.fixed:
        raise CaseError(f"extend assigns to {name}, which sets no rule. Add a constraint, or use .fix()")
    if not variable.local_name.startswith("action"):
        raise CaseError(f"extend fixes or bounds {name}, which is a sum and no variable. Add a constraint on it")
    lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
    variable.unfix()
    return name, lower, variable, upper


def _rules_of(
    sides: list[tuple[Any, ...]],
    measures: list[Resource],
    meanings: Mapping[int, tuple[int, int, int]],
    split: LinearParts,
) -> UserConstraints:
    places, rules, coefficients, bounds = [], [], [], []
    for number, (name, lower, body, upper) in enumerate(sides):
        form = split(body)
        if form.nonlinear is not None:
            raise NeedsModel(f"the rule {name} is nonlinear")
        if not meanings.keys() >= form.linear.keys():
            raise NeedsModel(f"the rule {name} has a variable of its own")
        try:
            ends = [
                absent if side is None else float(pyo.value(side - form.constant))
                for side, absent in ((lower, -np.inf), (upper, np.inf))
            ]
            own = np.array(list(form.linear.values()), dtype=float)
        except (TypeError, ValueError, ArithmeticError):
            ends, own = [np.nan], np.zeros(0)
        if np.isnan(ends).any() or not np.isfinite(own).all():
            raise CaseError(f"constraint {name} has a term that is not a finite number")
        places += map(meanings.__getitem__, form.linear)
        rules.append(np.full(len(own), number))
        coefficients.append(own)
        bounds.append(ends)
    asset, period, feature = np.array(places, dtype=int).reshape(-1, 3).T
    lower, upper = np.array(bounds).reshape(-1, 2).T
    rule, coefficient = np.concatenate([np.zeros(0, dtype=int), *rules]), np.concatenate([np.zeros(0), *coefficients])
    return UserConstraints(
        [side[0] for side in sides], measures, lower, upper, rule, asset, period, feature, coefficient
    )


def _warn_of_doubts(case: FleetCase, rules: UserConstraints) -> None:
    if not rules.names:
        warnings.warn("extend added no constraint, bound or cost to the model", CaseWarning, stacklevel=1)
    pairs = np.unique(rules.rule * len(case.assets) + rules.asset)
    rule, asset = np.divmod(pairs, len(case.assets))
    singles_out = np.bincount(rule, minlength=1)[rule] <= min(3, len(case.assets) - 1)
    for term in np.flatnonzero(singles_out & (case.assets.counts[asset] > 1))[:1].tolist():
        name, count = case.assets.ids[asset[term]], case.assets.counts[asset[term]]
        doubt = f'the rule {rules.names[rule[term]]} sees the sum over the {count} machines of "{name}"'
        warnings.warn(f"{doubt}; for a rule on one machine, give it a row of its own", CaseWarning, stacklevel=1)
