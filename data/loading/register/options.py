"""The keys of `[assets]`, which say how the owner's register is read."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError

from ....formulations.core.errors import KeyFault
from ....formulations.core.schema import Number, Section
from ....formulations.fleet.selection import Where
from ..documents import Document
from ..validation_errors import faults_in


def _flattened(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        yield from _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


# TOML and --set read a dotted key without quotes as nested tables.
_BY_DOTTED_KEY = BeforeValidator(lambda value: dict(_flattened(value)) if isinstance(value, dict) else value)


class RegisterOptions(Section):
    table: Any = None
    columns: Annotated[dict[str, Any] | None, _BY_DOTTED_KEY] = None
    """By key: the owner's header, a list of headers, or false where a header of that name is no key."""
    where: Where = Field(default_factory=dict)
    duplicates: Literal["first", "last"] | None = None
    future_dates: Literal["join", "skip"] | None = None
    zero_price: Literal["unknown", "free"] | None = None
    scale: Annotated[dict[str, Number], _BY_DOTTED_KEY] = Field(default_factory=dict)
    # `linked.take_table_options` checks these.
    sheet: Any = None
    decimal: Any = None
    date_order: Any = None
    hidden_rows: Any = None
    encoding: Any = None

    def headers_of(self, key: str) -> list[str]:
        """Return the owner's headers that `columns` gives for a key."""
        given = (self.columns or {}).get(key, False)
        return [] if given is False else given if isinstance(given, list) else [given]


class _Case(Section):
    """Puts the options under their key, so that a fault is named as it was typed."""

    assets: RegisterOptions


def register_options(document: Document) -> RegisterOptions:
    """Return the checked options. `assets = "file.csv"` is short for `assets.table`."""
    if "assets" not in document:
        raise KeyFault("assets", 'missing: name the table of assets, as in assets = "assets.csv"')
    given = document["assets"] if isinstance(document["assets"], dict) else {"table": document["assets"]}
    try:
        return _Case.model_validate({"assets": given}).assets
    except ValidationError as error:
        raise faults_in(error, _Case, document)[0] from None
