"""The types from which the schema of every problem's case is built.

A schema mirrors its TOML file: one class for each table. Unions name their branches `<like this>`, which
`data` leaves out when it turns a fault's location into a dotted key.
"""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, PrivateAttr, Tag

LARGEST_NUMBER = 1e18

T = TypeVar("T")
S = TypeVar("S")


def _whole_float_as_int(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _nesting(value: object) -> str:
    return "<list>" if isinstance(value, list) else "<one>"


def _tabling(value: object) -> str:
    return "<table>" if isinstance(value, dict | BaseModel) else "<one>"


def _row_nesting(value: object) -> str:
    return "<list>" if isinstance(value, list) and any(isinstance(item, list) for item in value) else "<one>"


Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST_NUMBER)]
Positive = Annotated[float, Field(gt=0, le=LARGEST_NUMBER)]
Share = Annotated[float, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_whole_float_as_int)]
Count = Annotated[int, Field(ge=0, le=10**9), BeforeValidator(_whole_float_as_int)]
PositiveCount = Annotated[int, Field(ge=1, le=10**9), BeforeValidator(_whole_float_as_int)]

Items = Annotated[list[T], Field(min_length=1)]
OneOrListOf = Annotated[Annotated[T, Tag("<one>")] | Annotated[Items[S], Tag("<list>")], Discriminator(_nesting)]
OneOrList = OneOrListOf[T, T]
NumberOrTable = Annotated[Annotated[T, Tag("<one>")] | Annotated[S, Tag("<table>")], Discriminator(_tabling)]
ListOrLists = Annotated[
    Annotated[Items[T], Tag("<one>")] | Annotated[Items[Items[T]], Tag("<list>")], Discriminator(_row_nesting)
]


class Section(BaseModel):
    """One table of a case. Nothing is coerced: "12" and true are not numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Case(Section):
    """The keys that every case has."""

    format: Literal[1] = 1
    """The version of the case format."""
    problem: str
    """The problem to solve: horizon, fleet, lifecycle, post_warranty, repair_level or preventive."""
    currency: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    """A label for the amounts of money. It changes no number."""

    _source: str = PrivateAttr("the case")
    _files: tuple[str, ...] = PrivateAttr(())
    _input_warnings: tuple[str, ...] = PrivateAttr(())
    _origin: Any = PrivateAttr(None)

    @property
    def source(self) -> str:
        """The case's name in messages."""
        return self._source

    @property
    def input_warnings(self) -> tuple[str, ...]:
        """The warnings that were given when the case was read."""
        return self._input_warnings

    @property
    def files(self) -> tuple[str, ...]:
        """Every file that the case was read from, which output must never replace."""
        return self._files


class Repair(Section):
    """What a failure costs. A repair is minimal: it leaves the machine as old as it was."""

    cost: NonNegative
    """All that one failure costs the owner."""
    cost_in_warranty: NonNegative = 0
    """What one failure still costs the owner under warranty, such as lost production."""
