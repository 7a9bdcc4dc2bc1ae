import subprocess
import sys

import pytest

from wearplan.data.tables import read_table, read_text
from wearplan.formulations.errors import CaseError, CaseWarning


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    text = "site,cost\nZürich,€5\n"
    (tmp_path / "t").write_bytes(text.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "t", 1000) == text


def test_missing_files_folders_and_large_files_are_refused(tmp_path):
    (tmp_path / "ten").write_text("0123456789")
    assert read_text(tmp_path / "ten", 10) == "0123456789"
    for name, cause in [("none", "no such file"), (".", "folder"), ("ten", "limit of 9 bytes"), ("ten/x", "cannot be")]:
        with pytest.raises(CaseError, match=cause):
            read_text(tmp_path / name, 9)


def test_a_table_over_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(CaseError, match="limit of 200 MB"):
        read_table(tmp_path / "t.csv", ["age"])


@pytest.mark.parametrize("row", ["A,1\n", "A, 1\n"])
def test_too_many_cells_are_refused(read, monkeypatch, row):
    monkeypatch.setattr("wearplan.data.tables.cells.MAX_CELLS", 10)
    with pytest.raises(CaseError, match="limit of 10 cells"):
        read("unit,age\n" + row * 5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"old Excel \(\.xls\)"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x81", "not a text file"),
        (b"unit,age\nA\0,1\n", "line 2: there is a NUL"),
        (b"<html><table>", "web page"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b" \n", "empty"),
        (b"unit,age\n,\n", "no rows of data"),
        (b"unit,age", "no rows of data"),
        (b"5297\n8\n75\n", "no header row"),
    ],
)
def test_what_is_not_a_table_is_named(read, content, cause):
    with pytest.raises(CaseError, match=cause):
        read(content)


def test_mixed_encodings_are_reported(read):
    with pytest.warns(CaseWarning, match="line 3: this line is not UTF-8"):
        read("unit\nZürich\n".encode() + "Zürich\n".encode("cp1252"))


def test_a_csv_is_read_without_heavy_imports(tmp_path):
    (tmp_path / "t.csv").write_text("age\n1.5\n")
    script = (
        "import sys, pathlib; from wearplan.data.tables import read_table;"
        "print(read_table(pathlib.Path('t.csv'), ['age']).numbers('age'), {'pandas', 'openpyxl'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout == "[1.5] set()\n"
