"""A fit as a file: tables to paste in a case, columns to join an asset table, or JSON."""

import csv
import json
import re
import warnings
from pathlib import Path
from typing import Any

from ...data.fitting.results import Fit, Fits
from ...data.loading.documents import parse_toml
from ...data.loading.law_units import UNIT_COLUMN, UNKNOWN_UNIT
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted
from .output import as_json, refuse_other_file, write_text
from .spreadsheets import write_table
from .table import Table

# The keys that a fit writes. A file with any other key, such as a cost, holds the analyst's work.
_FITTED_KEY = re.compile(r"failures\.\w+|overhaul\.(age_reduction|age_reduction_share|improvement)|time_unit")


def refuse_case_or_table(path: Path) -> None:
    """Refuse to replace a case or a table of assets, since a user may expect `--out` to add the law to that file."""
    ending, advice = path.suffix.lower(), "Choose another name, and copy the law from there"
    if ending in (".toml", ".csv"):
        refuse_other_file(path, "an earlier fit", _is_fit_toml if ending == ".toml" else _is_fit_csv, advice)


def _is_fit_toml(text: str) -> bool:
    try:
        document = parse_toml(text, "")
    except CaseError:
        return False
    keys = [name for name, value in document.items() if not isinstance(value, dict)]
    keys += [f"{name}.{key}" for name, table in document.items() if isinstance(table, dict) for key in table]
    return text.startswith("# Fitted to ") and all(map(_FITTED_KEY.fullmatch, keys))


def _is_fit_csv(text: str) -> bool:
    # The first column is not checked, since it may name the groups.
    headers = next(csv.reader([text.splitlines()[0][:10_000]]))
    return "failures.law" in headers and all(map(_FITTED_KEY.fullmatch, headers[1:]))


def write_fit(path: Path, fitted: Fit | Fits) -> None:
    """Write one fit, or one for each group, in the format that the file's ending names."""
    ending = path.suffix.lower()
    if ending == ".json":
        write_text(path, as_json(fitted.to_dict()) + "\n")
    elif ending == ".toml":
        assert isinstance(fitted, Fit)
        write_text(path, _as_toml(fitted))
    else:
        rows = [_row(fitted)] if isinstance(fitted, Fit) else [{fitted.by: g, **_row(fitted[g])} for g in fitted]
        names = dict.fromkeys(name for row in rows for name in row)
        write_table(path, Table("", {name: [row.get(name) for row in rows] for name in names}))


def _as_toml(fit: Fit) -> str:
    time = f", with time in {fit.time_unit}" if fit.time_unit else ""
    lines = [
        f"# Fitted to {counted(fit.failures, 'failure')} of {counted(fit.units, 'unit')}{time}:",
        f"# {fit.formula}",
    ]
    # A table's keys must stand together, and the law's come first.
    for key, value in sorted(_keys(fit).items(), key=lambda item: not item[0].startswith("failures.")):
        table, name = key.split(".")
        if f"[{table}]" not in lines:
            lines += ["", f"[{table}]"]
            if table == "overhaul":
                lines.append("# Add the overhaul's cost.")
        line = f"{name} = {json.dumps(value)}"
        if name in fit.intervals:
            low, high = fit.intervals[name]
            rounded = f"rounded from {fit.estimates[name]:.4g}; " if isinstance(value, int) else ""
            line += f"  # {rounded}95% interval {low:.4g} to {high:.4g}"
        lines.append(line)
    return "\n".join(lines) + "\n"


def _row(fit: Fit) -> dict[str, Any]:
    return _keys(fit) | {UNIT_COLUMN: fit.time_unit or UNKNOWN_UNIT}


def _keys(fit: Fit) -> dict[str, Any]:
    """Return the fit as dotted case keys. Warn of each estimate that is rounded or left out."""
    keys = {"failures.law": fit.law, **fit.case_keys(fit.estimates)}
    whole = keys.pop("overhaul.age_reduction", None)
    if fit.time_unit:
        keys[UNIT_COLUMN] = fit.time_unit
    if whole is not None:
        outcome = "is far from a whole number of periods, and so is not written; a shorter --unit would keep it"
        if fit.age_reduction_is_whole:
            keys["overhaul.age_reduction"], outcome = whole, f"is rounded to {counted(whole, 'period')}"
        message = f"{fit.source}: the fitted age_reduction, {fit.estimates['age_reduction']:.4g}, {outcome}"
        warnings.warn(message, CaseWarning, stacklevel=2)
    if keys.get("overhaul.age_reduction_share") == 0:
        message = f"{fit.source}: the fitted age_reduction_share is 0, and so is not written"
        warnings.warn(message, CaseWarning, stacklevel=2)
        del keys["overhaul.age_reduction_share"]
    return keys
