"""`[models]`: each takes over from the case's own tables whatever it does not state."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any

from ..formulations.errors import CaseWarning, KeyFault
from ..formulations.wording import listed
from .documents import Document, plain, value_at
from .faults import dotted_keys

TABLES = (
    *("failures", "warranty", "repair", "overhaul", "overhauls", "replacement", "by_age"),
    *("running_costs", "quantities", "rules", "tax", "condition"),
)
_OF_THE_MACHINE_IN_PLACE = ("replacement.pay_for_first", "tax.initial_cost", "condition.initial")
_FLAGS = ("finish_warranty", "pay_for_first")
# Ways to say one thing. A model that uses one takes over none of the others.
_RIVALS = (("age_reduction", "age_reduction_share"), ("by_age", "by_period"))


def models_in(document: Mapping[str, Any]) -> dict[str, Document]:
    models = document.get("models")
    return {name: own for name, own in models.items() if isinstance(own, dict)} if isinstance(models, dict) else {}


def for_each_model(document: Document, expand: Callable[[Document], None]) -> None:
    """Treat each model's own tables as a case's are treated, with faults under the model's keys."""
    for name, own in models_in(document).items():
        try:
            expand(own)
        except KeyFault as fault:
            is_its_own = fault.key.partition(".")[0] in TABLES
            raise KeyFault(f"models.{name}." * is_its_own + fault.key, fault.cause) from None


def fill_in_models(document: Document) -> None:
    """Make each model whole. The case's own tables then become those of `initial_model`, if it names one."""
    if not (models := models_in(document)):
        return
    shared = {table: document[table] for table in TABLES if table in document}
    for name, own in models.items():
        if misplaced := [key for key in _OF_THE_MACHINE_IN_PLACE if value_at(own, key) is not None]:
            raise KeyFault(f"models.{name}.{misplaced[0]}", f"is about the machine in place: give it as {misplaced[0]}")
        document["models"][name] = _merged(_without_rival_resale(shared, own), own, f"models.{name}")
    if isinstance(initial := document.get("initial_model"), str):
        if initial not in models:
            raise KeyFault("initial_model", f'must be {listed(models, "or")}, not "{initial}"')
        for table in TABLES:
            document.pop(table, None)
        document.update(plain({key: value for key, value in document["models"][initial].items() if key in TABLES}))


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
    from ..formulations.horizon.equipment.keys import Offer

    return {key.rpartition(".")[2] for key in dotted_keys(Offer)}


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


def warn_of_what_is_taken_over(document: Document, source: str) -> None:
    """Before the models are filled in."""
    for doubt in _doubts(document):
        warnings.warn(f"{source}: {doubt}", CaseWarning, stacklevel=2)


def _doubts(document: Document) -> Iterator[str]:
    models, quantities = models_in(document), document.get("quantities")
    for name, own in models.items():
        keys = []
        if value_at(own, "replacement.price") is not None:
            keys += ["by_age.resale"] * (value_at(own, "replacement.resale") is None)
            keys += [f"quantities.{each}" for each in quantities] if isinstance(quantities, dict) else []
        keys += ["warranty.length"] * bool(own.get("age"))
        for key in keys:
            if value_at(document, key) and value_at(own, key) is None and own.get(key.partition(".")[0]) is not False:
                yield f"models.{name} takes over the case's {key}; state its own, even if that is the same"


def stated_by_models(document: Mapping[str, Any], key: str) -> str | None:
    """Why changing one of the case's own keys would change less than it seems to."""
    names = [f"models.{name}" for name, own in models_in(document).items() if value_at(own, key) is not None]
    verb = "have their" if len(names) > 1 else "has its"
    return f"{listed(names)} {verb} own {key}, which overrides the case's" if names else None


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
