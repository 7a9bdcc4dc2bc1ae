"""Finished points, kept in a small database as they come in, so that a sweep that is stopped or killed loses none."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ....formulations.core.errors import CaseError
from ....formulations.core.solution import Decisions
from .tasks import CLAIM, Rows


class Journal:
    """The rows of the finished points, by the block of points to which they belong."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add(self, block: int, rows: Rows) -> None:
        for objective, bound, decisions in rows.pop(CLAIM, ()):
            claim = rows["point"][0], objective, bound, zlib.compress(json.dumps(decisions).encode(), 1)
            self._connection.execute("INSERT OR REPLACE INTO claims VALUES (?, ?, ?, ?)", claim)
        if count := len(rows["point"]):
            self._connection.execute("INSERT INTO finished VALUES (?, ?, ?)", (block, count, json.dumps(rows)))

    def rows_of(self, block: int) -> list[Rows]:
        found = self._connection.execute("SELECT rows FROM finished WHERE block = ?", (block,))
        return [json.loads(text) for (text,) in found]

    def claims(self) -> dict[int, tuple[float | None, float | None]]:
        """Return by point the objective and the bound, for the points whose decisions are kept."""
        found = self._connection.execute("SELECT point, objective, bound FROM claims")
        return {point: (objective, bound) for point, objective, bound in found}

    def decisions_of(self, point: int) -> Decisions:
        (packed,) = self._connection.execute("SELECT decisions FROM claims WHERE point = ?", (point,)).fetchone()
        return json.loads(zlib.decompress(packed))

    def __len__(self) -> int:
        return self._connection.execute("SELECT coalesce(sum(count), 0) FROM finished").fetchone()[0]


def journal_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.partial")


@contextmanager
def open_journal(out: Path | None, fingerprint: str) -> Iterator[Journal]:
    """Yield the journal beside `out`, or a temporary one. It is removed once the sweep is complete."""
    path = None if out is None else journal_path(out)
    try:
        connection = sqlite3.connect(path or "", isolation_level=None, timeout=0.5)
    except sqlite3.Error as error:
        raise CaseError(f"{path}: cannot be written: {error}") from None
    try:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if tables - {"sweep", "finished", "claims"}:
            raise CaseError(f"{path}: this file is not a sweep's progress, so it is not overwritten. Move it away")
        # A killed process loses nothing this way. The lock keeps a second run of the same sweep out.
        connection.executescript(
            "PRAGMA synchronous = OFF; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;"
            "CREATE TABLE IF NOT EXISTS sweep (fingerprint); CREATE TABLE IF NOT EXISTS finished (block, count, rows);"
            "CREATE TABLE IF NOT EXISTS claims (point INTEGER PRIMARY KEY, objective, bound, decisions);"
            "CREATE INDEX IF NOT EXISTS by_block ON finished (block); COMMIT;"
        )
        journal = Journal(connection)
        if connection.execute("SELECT fingerprint FROM sweep").fetchall() != [(fingerprint,)]:
            if len(journal):
                raise CaseError(
                    f"{path}: its {len(journal):,} finished points are of another case, grid or options. Restore those "
                    "to resume, or delete this file to start again"
                )
            connection.execute("DELETE FROM sweep")
            connection.execute("INSERT INTO sweep VALUES (?)", (fingerprint,))
        yield journal
    except sqlite3.Error as error:
        is_locked = "locked" in str(error)
        cause = "another sweep is writing to it" if is_locked else f"it cannot hold a sweep's progress: {error}"
        raise CaseError(f"{path or 'the temporary folder'}: {cause}") from None
    finally:
        connection.close()
    if path is not None:
        path.unlink(missing_ok=True)
