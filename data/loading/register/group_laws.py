"""A law for each group of a fleet's assets, joined to the register as if its columns had been typed there."""

from typing import Any

from ....formulations.core.errors import KeyFault
from ....formulations.core.phrases import listed
from ...tables import Table
from ...tables.cells import quoted
from ..failure_logs import GROUPS
from .rows import column_named


def with_group_laws(table: Table, failures: Any) -> Table:
    """Return the table with a column for each number of the laws, and take those laws out of `[failures]`."""
    if not isinstance(failures, dict) or GROUPS not in failures:
        return table
    groups = failures.pop(GROUPS)
    if not isinstance(groups, dict) or set(groups) != {"by", "keys"}:
        raise KeyFault(f"failures.{GROUPS}", "not a key; for a law for each group, give failures.log and failures.by")
    column, keys = column_named(table, groups["by"], "failures.by"), groups["keys"]
    values = table.text(column).tolist()
    for row, value in enumerate(values):
        if value not in keys:
            cause = f"the log gives no law for {quoted(value)}, only for {listed(map(quoted, keys))}"
            raise table.fault(row, column, cause)
    names = list(next(iter(keys.values())))
    if taken := [name for name in names if name in table.columns]:
        raise KeyFault("failures.by", f"gives {taken[0]}, which is a column of {table.source} too; keep one of them")
    return table.with_numbers({name: [keys[value][name] for value in values] for name in names})
