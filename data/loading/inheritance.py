"""`[models]`: each takes over from the case's own tables whatever it does not state."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import Any

import numpy as np

from ...formulations.core.errors import CaseWarning, KeyFault
from ...formulations.core.phrases import listed
from ...formulations.core.schema import Case
from .documents import Document, plain, value_at
from .validation_errors import dotted_keys, shown

TABLES = (
    *("failures", "warranty", "repair", "overhaul", "overhauls", "replacement", "by_age"),
    *("running_costs", "quantities", "rules", "tax", "condition"),
)
_OF_THE_MACHINE_IN_PLACE = ("replacement.pay_for_first", "tax.initial_cost", "condition.initial")
_FLAGS = ("finish_warranty", "pay_for_first")
# Ways to say one thing. A model that uses one takes over none of the others.
_RIVALS = (("age_reduction", "age_reduction_share"), ("by_age", "by_period"))


def models_in(document: Mapping[str, Any]) -> dict[str, Document]:
    return _named_tables(document.get("models"))


def tables_in(document: Mapping[str, Any]) -> Document:
    """Return the tables that describe a machine."""
    return {table: document[table] for table in TABLES if table in document}


def classes_in(document: Mapping[str, Any]) -> dict[str, Document]:
    return _named_tables(document.get("classes"))


def _named_tables(given: Any) -> dict[str, Document]:
    return {name: own for name, own in given.items() if isinstance(own, dict)} if isinstance(given, dict) else {}


def classes_and_models(document: Mapping[str, Any]) -> dict[str, Document]:
    """Return the table of each model, each class and each model of a class, by its dotted key."""
    parts = {f"models.{name}": own for name, own in models_in(document).items()}
    for name, own in classes_in(document).items():
        parts[f"classes.{name}"] = own
        parts |= {f"classes.{name}.models.{model}": keys for model, keys in models_in(own).items()}
    return parts


def for_each_class_and_model(document: Document, expand: Callable[[Document], None]) -> None:
    """Treat their own tables as a case's are treated, with faults under their keys."""
    for prefix, own in classes_and_models(document).items():
        try:
            expand(own)
        except KeyFault as fault:
            is_its_own = fault.key.partition(".")[0] in TABLES
            raise KeyFault(f"{prefix}." * is_its_own + fault.key, fault.cause) from None


def fill_in_models(document: Document) -> None:
    """Make each model whole. The case's own tables then become those of `initial_model`, if it names one."""
    if not (models := models_in(document)):
        return
    shared = tables_in(document)
    for name, own in models.items():
        if misplaced := [key for key in _OF_THE_MACHINE_IN_PLACE if value_at(own, key) is not None]:
            raise KeyFault(f"models.{name}.{misplaced[0]}", f"is about the machine in place: give it as {misplaced[0]}")
        document["models"][name] = taking_over(shared, own, f"models.{name}")
    if isinstance(initial := document.get("initial_model"), str):
        if initial not in models:
            raise KeyFault("initial_model", f'must be {listed(models, "or")}, not "{initial}"')
        for table in TABLES:
            document.pop(table, None)
        document.update(plain({key: value for key, value in document["models"][initial].items() if key in TABLES}))


def taking_over(shared: Document, own: Document, table: str) -> Document:
    """Return the keys of the model or class under `table`, with what it takes over from the shared ones."""
    return _merged(_without_rival_resale(shared, own), own, table)


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any], table: str) -> Document:
    """`false` takes a key or a table away."""
    merged = plain(shared)
    for group in (group for group in _RIVALS if not isinstance(own.get(group[0]), dict) and own.keys() & set(group)):
        merged = {key: value for key, value in merged.items() if key not in group}
    if own.get("law", merged.get("law")) != merged.get("law"):
        merged = {}
    if own.get("depreciation", merged.get("depreciation")) != merged.get("depreciation"):
        merged = {key: value for key, value in merged.items() if key not in ("life", "decline")}
        if own["depreciation"] not in ("straight_line", "declining_balance"):
            merged.pop("salvage", None)
    for key, value in own.items():
        if value is False and key not in (*_FLAGS, "on_offer", "max_calendar_age"):
            if key not in shared and key not in _key_names():
                hint = "".join(f". Did you mean {close}?" for close in get_close_matches(key, shared, 1))
                raise KeyFault(f"{table}.{key}", f"the case has nothing of that name to take away{hint}")
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merged(merged[key] if isinstance(merged.get(key), dict) else {}, value, f"{table}.{key}")
        else:
            merged[key] = plain(value)
    return merged


@cache
def _key_names() -> set[str]:
    """Any of these may be taken away, since a column can give it to some assets only."""
    from ...formulations.equipment.keys import Offer

    return {key.rpartition(".")[2] for key in (*dotted_keys(Offer), "usage")}


def _without_rival_resale(shared: Document, own: Document) -> Document:
    """A model with a resale value of its own is not sold by the case's lists."""
    shared = plain(shared)
    has_curve, has_list = (bool(value_at(own, key)) for key in ("replacement.resale", "by_age.resale"))
    for table, key, is_dropped in (
        ("by_age", "resale", has_curve),
        ("by_age", "final_value", has_curve or has_list),
        ("replacement", "resale", has_list),
    ):
        if is_dropped and isinstance(shared.get(table), dict):
            shared[table].pop(key, None)
    return shared


def check_what_is_taken_over(document: Document, source: str) -> None:
    """Name the figures that a model or class with a price of its own takes over from another machine.

    Raise KeyFault where such a list of resale values would sell it at a profit. The models are not filled in yet.
    """
    for table, shared, own in _heirs(document):
        for key in _figures_of_another_machine(shared, own):
            price, taken = value_at(own, "replacement.price"), value_at(shared, key)
            if key == "by_age.resale" and isinstance(taken, list) and _least(price) < _least(taken[:1]):
                cause = f"missing: the list that it would take over sells it for more than its price, {shown(price)}"
                raise KeyFault(f"{table}.by_age.resale", cause)
            note = f"{table} takes over the case's {key}; state its own, even if that is the same"
            warnings.warn(f"{source}: {note}", CaseWarning, stacklevel=2)


def _heirs(document: Document) -> Iterator[tuple[str, Document, Document]]:
    """Yield each model's and class's key, the tables that it takes over, and its own."""
    yield from ((f"models.{name}", document, own) for name, own in models_in(document).items())
    for name, own in classes_in(document).items():
        yield f"classes.{name}", document, own
        if models := models_in(own):
            shared = taking_over(tables_in(document), tables_in(own), f"classes.{name}")
            yield from ((f"classes.{name}.models.{model}", shared, keys) for model, keys in models.items())


def _figures_of_another_machine(shared: Document, own: Document) -> list[str]:
    keys, quantities = ["warranty.length"] * bool(own.get("age")), shared.get("quantities")
    if value_at(own, "replacement.price") is not None:
        keys += ["by_age.resale"] * (value_at(own, "replacement.resale") is None)
        keys += [f"quantities.{each}" for each in quantities] if isinstance(quantities, dict) else []
    return [
        key
        for key in keys
        if value_at(shared, key) and value_at(own, key) is None and own.get(key.partition(".")[0]) is not False
    ]


def _least(value: Any) -> float:
    """NaN for what is no number or list of numbers, which the validation of the case reports."""
    numbers = [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, int | float)]
    return min(numbers, default=math.nan)


def where_written(faults: list[KeyFault], document: Document) -> list[KeyFault]:
    """Each fault once, under the key that the analyst typed and not those of its copies."""
    models, found = models_in(document), {}
    for fault in faults:
        parts = re.fullmatch(r"(?:models\.([^.]+)\.)?(.*)", fault.key, re.DOTALL)
        assert parts is not None
        name, key, bare = parts[1] or document.get("initial_model"), parts[2], re.sub(r"\[\d+\]", "", parts[2])
        if isinstance(name, str) and name in models and bare.partition(".")[0] in TABLES:
            is_shared = value_at(models[name], bare) is None and value_at(document, bare) is not None
            fault = KeyFault(key if is_shared else f"models.{name}.{key}", fault.cause)
        found.setdefault((fault.key, fault.cause.partition("Did you mean")[0]), fault)
    return list(found.values())


@dataclass(frozen=True)
class Shadowing:
    """Why a key of the case holds for fewer machines than it seems to."""

    reason: str
    is_total: bool
    """Whether it holds for none, so that changing it changes nothing."""


def shadowing_of(case: Case, key: str) -> Shadowing | None:
    """Return which columns, classes or models state their own value of that key, if any do."""
    document, assets = case._origin.document, getattr(case, "assets", None)
    classes, (head, _, rest) = classes_in(document), key.partition(".")
    name, _, inner = rest.partition(".") if head == "classes" else ("", "", key)
    is_reached = np.ones(1 if assets is None else len(assets), dtype=bool)
    if name and assets is not None and inner not in ("", "match"):
        is_reached = _members(assets, name)
        if not is_reached.any():
            return Shadowing(f'no asset is of the class "{name}"', is_total=True)
    reasons = []
    for own_name, own in ({name: classes.get(name, {})} if name else classes or {"": document}).items():
        prefix = f"classes.{own_name}." * bool(own_name)
        is_member = _members(assets, own_name) if own_name and assets is not None else True
        if own_name and not name and _states(own, inner):
            reasons.append(prefix + inner)
            is_reached &= np.logical_not(is_member)
        elif inner.partition(".")[0] in TABLES:
            stating = [model for model, keys in models_in(own).items() if _states(keys, inner)]
            reasons += [f"{prefix}models.{model}.{inner}" for model in stating]
            if stating and len(stating) == len(models_in(own)):
                names_model = "initial_model" in own or (assets and assets.has_own_value.get("initial_model", False))
                is_reached &= np.logical_not(np.logical_and(is_member, names_model))
    if assets is not None and inner in assets.has_own_value and (assets.has_own_value[inner] & is_reached).any():
        reasons.append(
            f"the assets' own {inner}, from {assets.source} or a fitted log (assets.scale.{inner} multiplies it)"
        )
        is_reached &= ~assets.has_own_value[inner]
    return Shadowing(f"it is overridden by {listed(reasons, most=4)}", not is_reached.any()) if reasons else None


def _states(tables: Document, key: str) -> bool:
    """A table of its own overrides only those of the case's keys that it holds."""
    return not isinstance(value_at(tables, key), dict | None)


def _members(assets: Any, name: str) -> Any:
    return np.array([each == name for each in assets.class_names] or [False])[assets.class_numbers]
