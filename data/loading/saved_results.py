"""Read back the claims of a result that was saved as JSON, for `verify`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import AliasPath, BaseModel, ConfigDict, Field, ValidationError

from ...formulations.core.errors import CaseError
from ...formulations.core.schema import Case
from ...formulations.registry import family_of
from ..tables import read_text
from .reference_answers import LARGEST_REFERENCE_BYTES


class _Saved(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class LimitDuals(_Saved):
    limit: str
    at_least: list[float | None]
    at_most: list[float | None]
    duals: list[float]


class Branching(_Saved):
    by: str
    bound: float


class Certificate(_Saved):
    limits: list[LimitDuals] = Field(default_factory=list)
    user_constraints: dict[str, float] = Field(default_factory=dict)
    dual_bound: float | None = None
    branching: Branching | None = None
    gap_asked: float = 1e-6


class SavedResult(_Saved):
    """The fields of a result's JSON that make a claim. The manual's page on results describes them."""

    format: Literal[1]
    problem: str
    method: str
    status: Literal["optimal", "feasible"]
    objective: float
    bound: float | None
    gap: float | None
    decisions: dict[str, Any]
    variables: dict[str, float | None] = Field(default_factory=dict)
    added_cost: float | None = Field(None, validation_alias=AliasPath("details", "added_cost"))
    limits: list[dict[str, Any]] = Field(default_factory=list, validation_alias=AliasPath("tables", "limits"))
    certificate: Certificate = Field(default_factory=Certificate)
    source: str = "the result"

    @property
    def is_extended(self) -> bool:
        return self.added_cost is not None


def read_saved_result(given: Mapping[str, Any] | str | os.PathLike[str], case: Case) -> SavedResult:
    """Read a result of the case from its JSON values or its file, with its decisions in their standard form."""
    source = "the result" if isinstance(given, Mapping) else str(given)
    try:
        if isinstance(given, Mapping):
            saved = SavedResult.model_validate(given)
        else:
            saved = SavedResult.model_validate_json(read_text(Path(given), 4 * LARGEST_REFERENCE_BYTES))
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"{part}: " for part in [".".join(map(str, first["loc"]))] if part)
        hint = "verify reads the JSON file that solve --out writes for a plan"
        raise CaseError(f"{source}: {place}{first['msg']}; {hint}") from None
    if saved.problem != case.problem:
        raise CaseError(f'{source} is of problem = "{saved.problem}", and {case.source} of "{case.problem}"')
    for row in saved.certificate.limits:
        if len(row.duals) != len(row.at_most):
            raise CaseError(f"{source}: certificate: {row.limit} needs one dual for each of its rows")
    if "certificate" not in saved.model_fields_set:
        # Duals of 0 still prove the bound of the case without limits.
        saved.certificate = Certificate.model_validate({"limits": family_of(case).coupling_rows(case, None)})
    try:
        decisions = family_of(case).read_decisions(case, saved.decisions)
    except CaseError as error:
        raise CaseError(f"{source}: {error}") from None
    return saved.model_copy(update={"decisions": decisions, "source": source})
