"""A law for each group of a fleet's assets, joined to the asset table as if its columns had been typed there."""

from ..formulations.errors import KeyFault
from ..formulations.wording import listed
from . import tables
from .documents import Document
from .linked import Links

GROUPS = "groups"
"""Under `[failures]`, once a log is fitted: the column `by`, and for each of its values some dotted keys."""

_UNJOINED = "assets before the join"


def join_group_laws(document: Document, links: Links) -> None:
    """Leave the joined table where the fleet's reader keeps the one that it has read."""
    failures = document.get("failures")
    if not isinstance(failures, dict) or "assets" not in document or GROUPS not in failures:
        return
    from .assets import asset_table
    from .tables.cells import quoted

    groups, current = failures.pop(GROUPS), asset_table(document, links)
    if not isinstance(groups, dict) or set(groups) != {"by", "keys"}:
        raise KeyFault(f"failures.{GROUPS}", "not a key; for a law for each group, give failures.log and failures.by")
    place = next(key for key, kept in links.kept.items() if kept is current)
    table: tables.Table = links.kept.setdefault((_UNJOINED, place), current)
    by, keys = groups["by"], groups["keys"]
    if tables.header_key(by) not in table.columns:
        raise KeyFault("failures.by", f'{table.source} has no column "{by}" to join the laws on')
    values = table.text(by).tolist()
    for row, value in enumerate(values):
        if value not in keys:
            cause = f"the log gives no law for {quoted(value)}, only for {listed(map(quoted, keys))}"
            raise table.fault(row, tables.header_key(by), cause)
    names = list(next(iter(keys.values())))
    if taken := [name for name in names if name in table.columns]:
        raise KeyFault("failures.by", f"gives {taken[0]}, which is a column of {table.source} too; keep one of them")
    links.kept[place] = table.with_numbers({name: [keys[value][name] for value in values] for name in names})
