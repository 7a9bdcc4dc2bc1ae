"""The columns of an asset table that override case keys.

Rows that give the same keys, and the same values of those that shape the network, form a group. A number's limits are
a range, so checking the rows with a column's least and greatest value checks them all.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..formulations.errors import CaseError, KeyFault
from ..formulations.horizon.machines import COLUMN_KEYS, FLAG_KEYS, WHOLE_KEYS, generic_key
from ..formulations.horizon.problem import HorizonCase
from .cost_tables import expand_cost_table
from .documents import Document, parse_value, plain, set_value, value_at
from .faults import faults_in
from .linked import Links
from .offers import TABLES, fill_in_models, models_in, where_written
from .tables import Table, header_key

LAW_NUMBERS = {f"failures.{name}" for name in ("alpha", "beta", "scale", "shape", "intercept", "slope")}


def is_batched(key: str) -> bool:
    """Whether rows that differ in it can still be solved at once."""
    return generic_key(key) in COLUMN_KEYS or generic_key(key) in LAW_NUMBERS


class KeyColumns:
    def __init__(self, table: Table, keys: list[str], base: Document, links: Links, scale: Any) -> None:
        self.table, self._base, self._links = table, base, links
        self._numbers: dict[str, Any] = {}
        self._texts: dict[str, Any] = {}
        for key in keys:
            if (generic := generic_key(key)) in FLAG_KEYS or generic in WHOLE_KEYS:
                self._numbers[key] = table.flags(key) if generic in FLAG_KEYS else table.whole_numbers(key)
            elif is_batched(key):
                self._numbers[key] = table.numbers(key)
            else:
                self._texts[key] = table.text(key)
        for key, values in self._numbers.items():
            # Filling in the case's own value keeps rows with and without one in the same group.
            own, law = value_at(base, key), f"{key.rpartition('.')[0]}.law"
            is_a_default = key.partition(".")[0] in TABLES and "initial_model" in (*keys, *base)
            is_a_default |= own is False and generic_key(key) not in FLAG_KEYS
            if isinstance(own, int | float) and law not in keys and not is_a_default:
                self._numbers[key] = np.where(np.isnan(values), own, values)

        for key, factor in scale.items() if isinstance(scale, dict) else [("", None)]:
            if (
                key not in self.numeric_keys
                or isinstance(factor, bool)
                or not isinstance(factor, int | float)
                or factor != factor
            ):
                raise KeyFault(
                    "assets.scale", 'gives a factor for a column of numbers, as in { "replacement.price" = 1.1 }'
                )
            self._numbers[key] = self._numbers[key] * factor

    @property
    def numeric_keys(self) -> tuple[str, ...]:
        return tuple(key for key in self._numbers if generic_key(key) not in FLAG_KEYS)

    def groups(self, *also_by: Any) -> Iterator[Any]:
        shapes = [*also_by, *(np.unique(values.astype(str), return_inverse=True)[1] for values in self._texts.values())]
        for key, values in self._numbers.items():
            shapes.append(np.isnan(values) if is_batched(key) else np.nan_to_num(values, nan=-1))
        codes = np.zeros(len(self.table), dtype=int)
        for shape in shapes:
            if (shape != shape[0]).any():
                codes = np.unique(codes * len(codes) + np.unique(shape, return_inverse=True)[1], return_inverse=True)[1]
        order = np.argsort(codes, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)

    def checked(self, rows: Any) -> tuple[HorizonCase, dict[str, Any]]:
        """A group's first case, and its columns."""
        columns = {key: values[rows] for key, values in self._numbers.items() if is_batched(key)}
        columns = {key: values for key, values in columns.items() if not np.isnan(values[0])}
        extremes = {int(rows[pick(values)]) for values in columns.values() for pick in (np.argmin, np.argmax)}
        if "initial_calendar_age" in columns:
            extremes.add(int(rows[np.argmin(columns["initial_calendar_age"] - columns.get("initial_age", 0))]))
        cases = [self.case_of(row) for row in sorted({int(rows[0]), *extremes})]
        varied = {key: values for key, values in columns.items() if (values != values[0]).any()}
        return cases[0], self._with_copies(int(rows[0]), varied) if cases[0].models else varied

    def _with_copies(self, row: int, columns: dict[str, Any]) -> dict[str, Any]:
        """A column also holds for each model that takes its key over, and a model's for a machine of that model."""
        own = self._values_in(row)
        stated = self._overridden(plain(self._base), own)
        fill_in_models(whole := plain(stated))
        copies, initial = {}, f"models.{stated.get('initial_model')}."
        for key, values in columns.items():
            for copy in (f"models.{name}.{key}" for name in models_in(stated)):
                if value_at(stated, copy) is None and value_at(whole, copy) is not None:
                    copies[copy] = values
            if key.startswith(initial) and key.removeprefix(initial) not in own:
                copies[key.removeprefix(initial)] = values
        return columns | copies

    def _overridden(self, document: Document, own: dict[str, Any]) -> Document:
        failures = document.get("failures")
        if isinstance(failures, dict) and own.get("failures.law", failures.get("law")) != failures.get("law"):
            del document["failures"]
        if "by_age.table" in own:
            document.pop("by_age", None)
        for key, value in own.items():
            set_value(document, key, value)
        expand_cost_table(document, self._links)
        return document

    def case_of(self, row: int) -> HorizonCase:
        document, own = plain(self._base), self._values_in(row)
        stated = self._base
        try:
            self._overridden(document, own)
            if "models" in document:
                stated = plain(document)
                fill_in_models(document)
                # What the row says of its machine is nearer the truth than what its model says.
                self._overridden(document, {key: own[key] for key in own if not key.startswith("models.")})
            return HorizonCase.model_validate(document)
        except ValidationError as error:
            fault = faults_in(error, HorizonCase, document)[0]
        except KeyFault as error:
            fault = error
        fault = fault if fault.key in own else where_written([fault], stated)[0]
        if header_key(fault.key) in self.table.columns:
            cause = "the cell is empty, and the case has no value either" if fault.cause == "missing" else fault.cause
            if fault.key in LAW_NUMBERS and cause.startswith("not a key"):
                cause = (
                    f'the law of this row, "{value_at(document, "failures.law")}", has no such number; empty the cell'
                )
            raise self.table.fault(row, header_key(fault.key), cause)
        if fault.cause.startswith("missing") and fault.key.partition(".")[0] in {key.partition(".")[0] for key in own}:
            raise CaseError(
                f"{self.table.source}, row {self.table.row_numbers[row]}: {fault}; give it as a column, or in the case"
            )
        raise fault

    def _values_in(self, row: int) -> dict[str, Any]:
        values: dict[str, Any] = {key: parse_value(cells[row]) for key, cells in self._texts.items() if cells[row]}
        if "initial_model" in values:
            names = {name.casefold(): name for name in models_in(self._base)}
            values["initial_model"] = names.get((name := self._texts["initial_model"][row]).casefold(), name)
        for key in ("failures.law", "running_costs_at"):
            if isinstance(values.get(key), str):
                values[key] = values[key].lower()
        for key, cells in self._numbers.items():
            if not np.isnan(cells[row]):
                values[key] = bool(cells[row]) if generic_key(key) in FLAG_KEYS else float(cells[row])
        return {key: value for key, value in values.items() if value is not None}
