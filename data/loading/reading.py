"""From a file, an example's name or a mapping to a checked case."""

import contextlib
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...formulations.core.errors import CaseError, CaseWarning, KeyFault
from ...formulations.core.phrases import listed
from ...formulations.core.schema import Case
from ...formulations.registry import PROBLEMS, family_of
from ..examples import example_paths
from ..tables import read_text
from .documents import Document, Overrides, apply_changes, line_of, parse_settings, parse_toml, plain, value_at, within
from .failure_logs import expand_failures
from .inheritance import check_what_is_taken_over, fill_in_models, for_each_class_and_model, shadowing_of, where_written
from .linked_files import Links, expand_cost_table
from .validation_errors import faults_in, shown

LARGEST_CASE_BYTES = 10 * 2**20
_MOST_FAULTS_SHOWN = 8
# The keys that say how a log or a table of costs is read, or that it fills in.
_LINKED = ("time_unit", "failures", "by_age", "overhaul", "observed", "models", "classes")


def read_case(path_or_name: str | os.PathLike[str], overrides: Overrides | None = None) -> Case:
    """Read a TOML case, or the bundled example of that name.

    `overrides` changes values by dotted key, as in {"failures.beta": 1.2}; None removes a key.
    """
    source = os.fspath(path_or_name)
    path = find_case(source)
    text = read_text(path, LARGEST_CASE_BYTES)
    document = parse_toml(text, source)
    changes = parse_settings(overrides)
    apply_changes(document, changes)

    def place_of(key: str) -> str:
        if any(within(key, changed) or within(changed, key) for changed in changes):
            return f"{source} (as overridden)"
        line = line_of(key, text)
        return source if line is None else f"{source}, line {line}"

    case = _with_doubts(lambda: _checked(document, source, Links(path.parent, [path]), place_of))
    for key in (key for key, value in changes.items() if value is not None):
        if (shadowing := shadowing_of(case, key)) and shadowing.is_total:
            raise CaseError(f"{source}: setting {key} would change nothing: {shadowing.reason}")
    return case


def make_case(mapping: Mapping[str, Any]) -> Case:
    """A case from a case file's content, as nested mappings or dotted keys. Paths start at the working folder."""
    if not isinstance(mapping, Mapping):
        raise CaseError(f"make_case takes a mapping, not {type(mapping).__name__}; read_case reads a file")
    given = plain(mapping)
    document = {key: value for key, value in given.items() if "." not in key}
    apply_changes(document, {key: value for key, value in given.items() if "." in key})
    return _with_doubts(lambda: _checked(document, "the case", Links(Path()), lambda key: "the case"))


@dataclass(frozen=True)
class Origin:
    """What a case was made from: its keys as written, and with linked lists and fitted laws filled in."""

    written: Document
    document: Document
    links: Links


def document_of(case: Case) -> Document:
    """The case's keys, to read but not to change."""
    return case._origin.document


def shown_document(case: Case) -> Document:
    """For a reader: those keys, together with the ones that named and read its files."""

    def merged(written: Any, filled: Any) -> Any:
        if not (isinstance(written, dict) and isinstance(filled, dict)):
            return filled
        return written | {key: merged(written.get(key), value) for key, value in filled.items()}

    return merged(case._origin.written, case._origin.document)


def revise(case: Case, changes: Mapping[str, Any]) -> Case:
    """The case with other values under some dotted keys, checked like any other.

    A number that came from a file can be changed like one that was typed. The files are read again only if a change
    bears on how they are read.
    """
    origin: Origin = case._origin

    def bears_on_files(key: str) -> bool:
        filled, written = value_at(origin.document, key), value_at(origin.written, key)
        is_numbers = isinstance(filled, int | float | list) or (isinstance(filled, dict) and written is None)
        return key.partition(".")[0] in _LINKED and not is_numbers

    reads_again = origin.written != origin.document and any(map(bears_on_files, changes))
    document = plain(origin.written if reads_again else origin.document)
    apply_changes(document, changes)
    if reads_again:
        return _checked(document, case.source, Links(origin.links.folder), lambda key: case.source)
    written = None if origin.written == origin.document else _changed(origin.written, changes)
    return _checked(document, case.source, origin.links, lambda key: case.source, written)


def _changed(written: Document, changes: Mapping[str, Any]) -> Document:
    written = plain(written)
    for key, value in changes.items():
        with contextlib.suppress(CaseError):  # It may be a key that only a file has filled in.
            apply_changes(written, {key: value})
    return written


def as_case(case: Case | Mapping[str, Any] | str | os.PathLike[str]) -> Case:
    if isinstance(case, Case):
        return case
    return make_case(case) if isinstance(case, Mapping) else read_case(case)


def find_case(source: str) -> Path:
    examples = example_paths()
    # Unlike Path's, these tests take any text without raising.
    if source in examples and not os.path.isfile(source):  # noqa: PTH113
        return examples[source]
    if not os.path.exists(source):  # noqa: PTH110
        siblings = [f"{source}.toml"] if os.path.exists(f"{source}.toml") else []  # noqa: PTH110
        close = siblings or get_close_matches(source, examples, 1)
        hint = f"Did you mean {close[0]}?" if close else f"The examples are {listed(examples, most=30)}"
        raise CaseError(f"{source}: there is no such file or example. {hint}")
    return Path(source)


def _with_doubts(read: Callable[[], Case]) -> Case:
    """The case keeps the warnings that it was read with, for whoever sees only its report."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CaseWarning)
            case = read()
    finally:
        for each in caught:
            warnings.warn(each.message, stacklevel=3)
    doubts = (str(each.message).removeprefix(f"{case.source}: ") for each in caught if each.category is CaseWarning)
    case._doubts = tuple(dict.fromkeys(doubts))
    return case


def _checked(
    document: Document, source: str, links: Links, place_of: Callable[[str], str], written: Document | None = None
) -> Case:
    as_written: Document = plain(document) if written is None else written
    stated = as_written
    try:
        family = family_of(_problem_of(document))
        expand_cost_table(document, links)
        for_each_class_and_model(document, lambda own: expand_cost_table(own, links))
        expand_failures(document, family.case_model, links)
        origin = Origin(as_written, stated := plain(document), links)
        check_what_is_taken_over(stated, source)
        if "assets" in family.case_model.model_fields:
            from .register.assets import attach_assets

            attach_assets(document, links)
        elif "models" in family.case_model.model_fields:
            fill_in_models(document)
        try:
            case = family.case_model.model_validate(document)
        except ValidationError as error:
            faults = faults_in(error, family.case_model, document)
        else:
            case._source, case._files = source, tuple(str(path.absolute()) for path in links.files)
            case._origin = origin
            family_of(case).check(case)
            return case
    except KeyFault as fault:
        faults = [fault]
    faults = where_written(faults, stated)
    lines = [f"{place_of(fault.key)}: {fault}" for fault in faults[:_MOST_FAULTS_SHOWN]]
    if len(faults) > len(lines):
        lines.append(f"and {len(faults) - len(lines):,} more")
    raise CaseError("\n".join(lines))


def _problem_of(document: Document) -> str:
    version = document.get("format", 1)
    if version != 1 or isinstance(version, bool):
        raise KeyFault("format", f"this wearplan reads format 1, not {shown(version)}; a later format needs an upgrade")
    problem, choices = document.get("problem"), listed((f'"{name}"' for name in PROBLEMS), "or")
    if problem is None:
        if close := get_close_matches("problem", document, 1, 0.75):
            raise KeyFault(close[0], "not a key. Did you mean problem?")
        raise KeyFault("problem", f"missing: start the case with problem = {choices}")
    if problem not in PROBLEMS:
        raise KeyFault("problem", f"must be {choices}, not {shown(problem)}")
    return problem
