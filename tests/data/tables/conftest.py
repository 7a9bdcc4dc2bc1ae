import pytest

from wearplan.data.tables import TableOptions, read_table

KNOWN = ("id", "unit", "age", "initial_age", "failures.beta", "cost", "date", "event")


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Save text or bytes as t.csv, and read it."""
    monkeypatch.chdir(tmp_path)

    def save_and_read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path.relative_to(tmp_path), KNOWN, TableOptions(**options))

    return save_and_read
