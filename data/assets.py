"""A fleet's table of assets: each row is the case with some keys overridden, checked and held as columns."""

import warnings
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..formulations.errors import CaseError, CaseWarning, KeyFault
from ..formulations.fleet import problem
from ..formulations.fleet.assets import Assets, Batch
from ..formulations.horizon.actions import Menu
from ..formulations.horizon.equipment.consistency import doubts_about
from ..formulations.horizon.equipment.keys import Offer, Overhaul
from ..formulations.horizon.machines import COLUMN_KEYS, FLAG_KEYS, WHOLE_KEYS, generic_key, machines_of
from ..formulations.horizon.planning import Planning
from ..formulations.horizon.problem import HorizonCase
from ..formulations.wording import listed
from ..formulations.workbench import value_at as value_in_case
from .asset_keys import LAW_NUMBERS, KeyColumns
from .documents import Document, value_at
from .faults import dotted_keys
from .linked import Links, take_table_options
from .offers import TABLES, models_in
from .tables import Table, header_key, read_table

# Rows whose networks have one shape, the first one's case, and the keys in which they differ.
Group = tuple[Any, HorizonCase, dict[str, Any]]

_OWN_COLUMNS = ("id", "count", "first_period", "last_period")
_NUMBERS = (COLUMN_KEYS - FLAG_KEYS - WHOLE_KEYS) | LAW_NUMBERS
_SHARED = set(Planning.model_fields)
# A table's own name is no key, so a column such as "condition" is an attribute.
_NO_COLUMNS = (*TABLES, "models", "initial_model", "end_value")


def _keys_of(document: Document) -> dict[str, str]:
    """The keys that a column can override, by their headers' normal form. Some go by the case's own names."""
    models = models_in(document)
    named = {
        table: {
            name for each in (document, *models.values()) if isinstance(each.get(table), dict) for name in each[table]
        }
        for table in ("overhauls", "quantities")
    }
    own = [f"overhauls.{name}.{key}" for name in sorted(named["overhauls"]) for key in Overhaul.model_fields]
    own += [f"quantities.{name}" for name in sorted(named["quantities"])]
    keys = [*sorted(dotted_keys(HorizonCase), key=lambda key: "." in key), "by_age.table", *own]
    keys += [f"models.{name}.{key}" for name in models for key in (*dotted_keys(Offer), *own) if key not in TABLES]
    keys = [key for key in keys if key not in _NO_COLUMNS and "condition." not in key]
    return {header_key(key): key for key in keys + ["initial_model"] * bool(models)}


def attach_assets(document: Document, links: Links) -> None:
    """Put the checked assets in place of the file's name, and take out the keys that they have absorbed."""
    if "assets" not in document:
        raise KeyFault("assets", 'missing: name the table of assets, as in assets = "assets.csv"')
    problem.check_has_plans(document)
    table, known = asset_table(document, links), _keys_of(document)
    base = {key: document.pop(key) for key in list(document) if key not in problem.FleetCase.model_fields}
    shared = _SHARED - {"limits", "constraints", "commitments"}
    base |= {key: document[key] for key in shared if key in document}
    keys = [known[name] for name in table.columns if name in known]
    for name in keys:
        if name.partition(".")[0] in _SHARED - {"running_costs_at"} or name.endswith(".on_offer"):
            raise CaseError(f"{table.source}: {name} is the same for the whole fleet, so it cannot be a column")
    attributes = [name for name in table.columns if name not in (*known, *_OWN_COLUMNS)]
    texts, numbers = _constraint_columns(document, table, base, known)
    _warn_of_unused_values(table, keys, base)
    for name in attributes:
        if name not in texts and name not in numbers and (close := _nearest_key(name, known, base)):
            doubt = f'column "{table.header(name)}" is not a key, so it changes no cost. Did you mean {close}?'
            warnings.warn(f"{table.source}: {doubt}", CaseWarning, stacklevel=2)

    ids, counts = _ids(table), _whole(table, "count", 1, 1, problem.MOST_MACHINES)
    columns = KeyColumns(
        table, keys, base, links, document["assets"].get("scale", {}) if isinstance(document["assets"], dict) else {}
    )
    periods = columns.case_of(0).periods
    for size, most, what in (
        (counts.sum(), problem.MOST_MACHINES, "machines"),
        (counts.sum() * periods, problem.MOST_MACHINE_PERIODS, "machines times periods"),
        (len(table) * periods, problem.MOST_ROW_PERIODS, "rows times periods"),
    ):
        if size > most:
            raise CaseError(f"{table.source}: {size:,} {what} are past the limit of {most:,}")
    firsts, lasts = (
        _whole(table, "first_period", 0, 0, periods - 1),
        _whole(table, "last_period", periods - 1, 0, periods - 1),
    )
    if (firsts > lasts).any():
        raise table.fault(int(np.argmax(firsts > lasts)), "last_period", "is before first_period")
    groups = [(rows, *columns.checked(rows)) for rows in columns.groups(firsts, lasts)]
    batches = tuple(_batches(table, groups, firsts, lasts))
    if models_in(base):
        # An empty cell then holds what the machine's model says, which the case's own tables do not tell.
        for name in (name for name in {**texts, **numbers} if header_key(name) in known):
            held, is_empty = _held_by_rows(groups, known[header_key(name)], len(table)), table.text(name) == ""
            if name in numbers:
                numbers[name] = np.where(
                    is_empty, [each if isinstance(each, int | float) else np.nan for each in held], numbers[name]
                )
            if name in texts:
                texts[name] = np.where(is_empty, ["" if each is None else str(each) for each in held], texts[name])
    texts = {name: table.text(name) for name in attributes} | texts
    document["assets"] = Assets(
        table.source, table.row_numbers, ids, counts, batches, texts, numbers, columns.numeric_keys
    )


def asset_table(document: Document, links: Links) -> Table:
    """`assets` is a file's name, or a table with `table`, `sheet`, `decimal` and `scale`."""
    given = dict(document["assets"]) if isinstance(document["assets"], dict) else {"table": document["assets"]}
    given.pop("scale", None)
    if (key := ("assets", repr(given))) not in links.kept:
        name, options = given.pop("table", None), take_table_options(given, "assets.")
        if given:
            raise KeyFault(f"assets.{min(given)}", "not a key; the keys here are table, sheet, decimal and scale")
        links.kept[key] = read_table(links.path("assets", name), (*_OWN_COLUMNS, *_keys_of(document)), options)
    table: Table = links.kept[key]
    if len(table) > problem.MOST_ROWS:
        raise CaseError(f"{table.source}: {len(table):,} rows are past the limit of {problem.MOST_ROWS:,}")
    return table


def _ids(table: Table) -> Any:
    if "id" not in table.columns:
        raise CaseError(f"{table.source}: there is no column id, to name each asset")
    ids, seen = table.text("id", required=True), {}
    if len(set(ids.tolist())) < len(ids):
        for row, name in enumerate(ids.tolist()):
            if seen.setdefault(name, row) != row:
                raise table.fault(row, "id", f'"{name}" is also the id in row {table.row_numbers[seen[name]]}')
    return ids


def _whole(table: Table, name: str, default: int, least: int, most: int) -> Any:
    if name not in table.columns:
        return np.full(len(table), default)
    values = np.nan_to_num(table.whole_numbers(name), nan=default)
    if (outside := (values < least) | (values > most)).any():
        row = int(np.argmax(outside))
        raise table.fault(row, name, f"must be from {least} to {most:,}, not {values[row]:g}")
    return values.astype(int)


def _batches(table: Table, groups: list[Group], firsts: Any, lasts: Any) -> Iterator[Batch]:
    cases = [case for _, case, _ in groups]
    menu = Menu(tuple(dict.fromkeys(name for case in cases for name in case.menu.overhauls)), cases[0].menu.models)
    for rows, case, values in groups:
        if menu.overhauls and any(each.overhaul for each in case.equipment.values()):
            cause = "it has an [overhaul] with no name, and other assets have named kinds; name them all"
            raise CaseError(f"{table.source}, row {table.row_numbers[rows[0]]}: {cause}")
        served = range(int(firsts[rows[0]]), int(lasts[rows[0]]) + 1)
        yield Batch(rows, served.start, machines_of(case, values, len(rows), served, menu))
    doubts = dict.fromkeys(doubt for case in cases for doubt in doubts_about(case))
    for doubt in doubts:
        warnings.warn(f"{table.source}: {doubt}", CaseWarning, stacklevel=2)


def _held_by_rows(groups: list[Group], key: str, size: int) -> list[Any]:
    values: list[Any] = [None] * size
    for rows, case, columns in groups:
        held = map(float, columns[key]) if key in columns else [value_in_case(case, key)] * len(rows)
        for row, value in zip(rows.tolist(), held, strict=True):
            values[row] = value
    return values


def _warn_of_unused_values(table: Table, keys: list[str], base: Document) -> None:
    for key in keys:
        is_empty, doubt = np.isnan(table.numbers(key)) if generic_key(key) in _NUMBERS else table.text(key) == "", None
        if value_at(base, key) is not None and not is_empty.any():
            doubt = f"every row has its own {key}, so the case's value has no effect"
        elif key == "initial_age" and key not in base and is_empty.any():
            doubt = (
                f"row {table.row_numbers[int(np.argmax(is_empty))]} has no initial_age, so that asset is taken as new"
            )
        if doubt:
            warnings.warn(f"{table.source}: {doubt}", CaseWarning, stacklevel=2)


def _constraint_columns(
    document: Document, table: Table, base: Document, known: dict[str, str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns that constraints select by and weigh by, under the names that they use."""
    texts, numbers, constraints = {}, {}, document.get("constraints")
    for number, constraint in enumerate(constraints if isinstance(constraints, list) else (), 1):
        if not isinstance(constraint, dict):
            continue
        where = constraint["where"] if isinstance(constraint.get("where"), dict) else {}
        for name, wanted in where.items():
            if not all(
                isinstance(each, str | int | float) for each in (wanted if isinstance(wanted, list) else [wanted])
            ):
                raise KeyFault(
                    f"constraints[{number}].where.{name}",
                    "must be a value or a list of values; put a dotted name in quotes",
                )
        named = [
            ("for_each", constraint.get("for_each")),
            ("weight", constraint.get("weight")),
            *(("where", each) for each in where),
        ]
        for key, name in named:
            if not isinstance(name, str) or (key, name) == ("weight", "capital"):
                continue
            if (column := header_key(name)) not in table.columns:
                close = get_close_matches(column, [*table.columns, "capital"], 1)
                hint = f"Did you mean {close[0]}?" if close else f"It has {listed(table.columns)}"
                raise KeyFault(f"constraints[{number}].{key}", f'{table.source} has no column "{name}". {hint}')
            # An empty cell of a key's column holds the case's value here too.
            own = value_at(base, known[column]) if column in known else None
            if key == "weight":
                numbers[name] = np.nan_to_num(
                    table.numbers(column), nan=own if isinstance(own, int | float) else np.nan
                )
            else:
                texts[name] = np.where(table.text(column) == "", "" if own is None else str(own), table.text(column))
    return texts, numbers


def _nearest_key(name: str, known: dict[str, str], base: Document) -> str | None:
    unlikely = {"constraints", "commitments", "format", "problem"}
    unlikely |= {table for table in ("tax", "running_costs") if table not in base and "." not in name}
    unlikely |= set() if name.startswith("model") and "." in name else {"models"}
    keys = [key for key in (*known.values(), *_OWN_COLUMNS[1:]) if key.partition(".")[0] not in unlikely]
    bare = name.partition("(")[0].strip("_")
    alike = [
        key for key in keys if bare in (key, key.rpartition(".")[2], key.partition(".")[0], key.rpartition("_")[2])
    ]
    close = alike or get_close_matches(bare, keys, 1, 0.75 if "." not in name else 0.5)
    return close[0] if close else None
