"""Pydantic's validation errors, retold in an analyst's words and dotted keys."""

import json
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from ...formulations.core.errors import KeyFault
from ...formulations.core.phrases import format_input, listed

_EXPECTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "date_type": "a date such as 2027-07-01",
    "string_type": "text in quotes",
    "list_type": "a list in [brackets]",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "dict_type": "a table",
}
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}


def faults_in(error: ValidationError, model: type[BaseModel], document: Mapping[str, Any]) -> list[KeyFault]:
    """Unknown keys come first, and a key that one of them misspells is not also reported as missing."""
    unknown, others, meant = [], [], set()
    for detail in error.errors():
        key, siblings = _locate(detail["loc"], model)
        if detail["type"] == "extra_forbidden":
            nearest = nearest_key(key, siblings, model)
            meant.add(nearest)
            hint = f"Did you mean {nearest}?" if nearest else f"The keys here are {listed(siblings, most=30)}"
            unknown.append(KeyFault(key, f'not a key of problem "{document.get("problem")}". {hint}'))
        else:
            others.append(_retell(key, detail))
    return unknown + [fault for fault in others if not (fault.key in meant and fault.cause.startswith("missing"))]


def nearest_key(key: str, siblings: list[str], model: type[BaseModel]) -> str | None:
    """A near spelling in the same table, or else the same name or a near spelling anywhere in the case."""
    if inner := re.fullmatch(r"(models\.[^.]+\.)(.+)", key):
        offer = sections_in(model.model_fields["models"].annotation)[0]
        nearest = nearest_key(inner[2], siblings, offer)
        return nearest and inner[1] + nearest.partition(",")[0]
    table, _, name = key.rpartition(".")
    spelt = name.lower().replace("-", "_").replace(" ", "_")
    everywhere = sorted(set(dotted_keys(model)) - {key})
    misplaced = [other for other in everywhere if spelt in (other.rpartition(".")[2], other.replace(".", "_"))]
    if spelt not in siblings and len(misplaced) == 1 and not misplaced[0].startswith(f"{table}."):
        return misplaced[0] + ("" if "." in misplaced[0] else ", above the first [table]")
    if close := get_close_matches(spelt, siblings, 1, 0.65):
        return f"{table}.{close[0]}".lstrip(".")
    outside = [other for other in everywhere if other.rpartition(".")[0] != table]
    return next(iter(get_close_matches(key.lower(), outside, 1, 0.8)), None)


def dotted_keys(model: type[BaseModel]) -> Iterator[str]:
    """Without those that lie under a name of the analyst's own."""
    for name, field in model.model_fields.items():
        yield name
        for inner in () if get_origin(field.annotation) is dict else sections_in(field.annotation):
            yield from (f"{name}.{key}" for key in dotted_keys(inner))


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in get_args(annotation) for section in sections_in(argument)]


def _locate(location: tuple[int | str, ...], model: type[BaseModel]) -> tuple[str, list[str]]:
    """The dotted key, and the keys of the table that holds it."""
    key, tables, siblings, is_name = "", [model], [], False
    for step in location:
        laws = [table for table in tables if "law" in table.model_fields and table.model_fields["law"].default == step]
        if isinstance(step, int):
            key += f"[{step + 1}]"
        elif is_name:
            key, is_name = f"{key}.{step}", False
        elif laws and len(tables) > 1:
            tables = laws
        elif not step.startswith("<"):
            key += f".{step}"
            siblings = list(dict.fromkeys(name for table in tables for name in table.model_fields))
            fields = [table.model_fields[step] for table in tables if step in table.model_fields]
            tables = [section for field in fields for section in sections_in(field.annotation)]
            is_name = any(get_origin(field.annotation) is dict for field in fields)
    return key.lstrip("."), siblings


def _retell(key: str, detail: Any) -> KeyFault:
    kind, context, given = detail["type"], detail.get("ctx", {}), shown(detail["input"])
    if isinstance(inner := context.get("error"), KeyFault):
        return KeyFault(f"{key}.{inner.key}".strip("."), inner.cause)
    if kind == "missing":
        return KeyFault(key, "missing")
    if kind in ("union_tag_invalid", "union_tag_not_found"):
        if kind == "union_tag_not_found":
            return KeyFault(f"{key}.law", 'missing: name the failure law, such as "power"')
        laws = context["expected_tags"].replace("'", '"')
        return KeyFault(f"{key}.law", f'"{context["tag"]}" is not a law for this problem; choose one of {laws}')
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        return KeyFault(key, f"must be {words} {format_input(context[name])}, not {given}")
    if kind == "literal_error":
        return KeyFault(key, f"must be {context['expected'].replace(chr(39), chr(34))}, not {given}")
    if kind in ("too_short", "string_too_short"):
        return KeyFault(key, "must not be empty")
    if kind == "too_long":
        return KeyFault(key, f"has {context['actual_length']:,} items, past the limit of {context['max_length']:,}")
    if kind in ("dict_type", "model_type") and re.fullmatch(r"(.*\.)?(models|overhauls)(\.[^.]+)?", key):
        table = re.sub(r"(models|overhauls)(\.[^.]+)?$", r"\1", key)
        return KeyFault(key, f"give each a table under its name, as in [{table}.NAME], in single brackets")
    if kind == "list_type" and isinstance(detail["input"], dict):
        return KeyFault(key, f"is a list of tables: head each with [[{key}]], in double brackets")
    if kind in _EXPECTED:
        return KeyFault(key, f"must be {_EXPECTED[kind]}, not {given}")
    return KeyFault(key, detail["msg"].removeprefix("Value error, "))


def shown(value: Any) -> str:
    """A value as TOML spells it, cut short."""
    if isinstance(value, dict):
        return "a table"
    text = repr(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 40 else f"{text[:37]}..."
