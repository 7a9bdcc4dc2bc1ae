"""Changing a case by dotted key, as `--set` and `--vary` do, and telling where such a change would not arrive."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...formulations.core.phrases import listed
from ...formulations.core.schema import Case
from .documents import Document, plain, set_value, value_at
from .offers import TABLES, classes_in, models_in


def apply_changes(document: Document, changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if key.startswith("assets.") and isinstance(document.get("assets"), str):
            document["assets"] = {"table": document["assets"]}
        set_value(document, key, plain(value))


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
