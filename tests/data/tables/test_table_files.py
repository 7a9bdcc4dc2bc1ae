import subprocess
import sys

import pytest

from wearplan.data.tables import read_table, read_text
from wearplan.formulations.core.errors import CaseError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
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
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "damaged or has a password"),
        (b"%PDF-1.7", "a PDF file"),
        ("unit,age\nA,1\n".encode("utf-16-le"), "UTF-16 with no byte-order mark"),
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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_short_file_with_one_odd_character_is_read_exactly(tmp_path, encoding):
    for character in "\a\x1b\t#\xa0€ŠŒŽ’£°µÂÃÉßéüÿ":
        for text in (f"id,age\nPr{character}s,1\n", f"{character}d;cost\n"):
            (tmp_path / "t").write_bytes(text.encode(encoding))
            assert read_text(tmp_path / "t", 1000) == text


def test_a_bell_character_is_text(read):
    assert read("unit,age\nA\aB,1\n").text("unit").tolist() == ["A\aB"]


def test_mixed_encodings_are_refused(read):
    mixed = "unit\nZürich\n".encode() + "Zürich\n".encode("cp1252")
    with pytest.raises(CaseError, match=r'line 2: this line is UTF-8, but other text.*encoding = "cp1252"'):
        read(mixed)
    assert read(mixed, encoding="cp1252").text("unit").tolist() == ["ZÃ¼rich", "Zürich"]


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16-be", "utf-8-sig"])
def test_an_encoding_may_be_stated(read, encoding):
    assert read("unit\nŁódź\n".encode(encoding), encoding=encoding).text("unit").tolist() == ["Łódź"]
    for wrong in ("ascii", "klingon", "hex"):
        with pytest.raises(CaseError, match=f'encoding = "{wrong}" does not fit'):
            read("unit\nŁódź\n".encode(encoding), encoding=wrong)


def test_a_csv_is_read_without_heavy_imports(tmp_path):
    (tmp_path / "t.csv").write_text("age\n1.5\n")
    script = (
        "import sys, pathlib; from wearplan.data.tables import read_table;"
        "print(read_table(pathlib.Path('t.csv'), ['age']).numbers('age'), {'pandas', 'xlrd'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout == "[1.5] set()\n"
