import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from wearplan.formulations.errors import CaseError, CaseWarning

pytestmark = pytest.mark.filterwarnings("error")


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[0])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def with_xml(content, *replacements):
    """The workbook as another program would have saved it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {
            name: archive.read(name).replace(b" />", b"/>").replace(b"<v></v>", b"<v/>") for name in archive.namelist()
        }
    for old, new in replacements:
        assert any(old in part for part in parts.values())
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    return zipped(parts)


def test_stored_values_are_read_whatever_the_options(read):
    def pad_id(sheet):
        sheet["A4"].number_format = "000"

    rows = [
        ["Assets"],
        [],
        ["ID", "Cost", "Date", "Spare"],
        [7, 1.125, datetime(2021, 3, 4, 14, 30), True],
        ["NA", "1.125", "03/04/2021", "no"],
    ]
    table = read(workbook(pad_id, a=rows), decimal=",", date_order="dmy")
    assert table.text("id").tolist() == ["007", "NA"]
    assert table.numbers("cost").tolist() == [1.125, 1125]
    assert table.dates("date").tolist() == [datetime(2021, 3, 4, 14, 30), datetime(2021, 4, 3)]
    assert table.flags("spare").tolist() == [1, 0]
    assert table.row_numbers.tolist() == [4, 5]


def test_the_sheet_is_found_or_asked_for(read):
    assert read(workbook(cover=[["Report"]], data=[["age"], [1]])).source == 't.csv, sheet "data"'
    two = workbook(north=[["age"], [1]], south=[["age"], [2]])
    with pytest.raises(CaseError, match='"north", "south"; choose one, such as --sheet north'):
        read(two, spelling="--{}")
    for sheet in ("South", 2, "2"):
        assert read(two, sheet=sheet).numbers("age").tolist() == [2]
    for sheet in ("east", 0, 3):
        with pytest.raises(CaseError, match="is not in the workbook"):
            read(two, sheet=sheet)
    with pytest.warns(CaseWarning, match='sheet "b" was read, not "a"'):
        read(workbook(a=[["age"], [1]], b=[["age", "cost"], [1, 2]]))
    with pytest.raises(CaseError, match="a text file has no sheets"):
        read("age\n1\n", sheet=1)


def test_a_formula_needs_a_value_that_was_calculated(read):
    unsaved = workbook(a=[["id", "cost"], ["A", "=2+3"]])
    for content in (unsaved, with_xml(unsaved, (b"<v/>", b"<v>0</v>"))):
        with pytest.raises(CaseError, match="row 2, column cost: the formula has no saved value"):
            read(content).numbers("cost")
    for value in (0, 5):
        saved = with_xml(unsaved, (b"<v/>", b"<v>%d</v>" % value), (b'fullCalcOnLoad="1"', b""))
        assert read(saved).numbers("cost").tolist() == [value]
    assert np.isnan(read(with_xml(unsaved, (b'r="B2"', b'r="B2" t="str"'))).numbers("cost")[0])


def test_an_error_cell_matters_only_in_a_column_that_is_used(read):
    table = read(workbook(a=[["id", "age"], ["#REF!", 1]]))
    assert table.numbers("age").tolist() == [1]
    with pytest.raises(CaseError, match="row 2, column id: the cell holds the spreadsheet error #REF!"):
        table.text("id")


def test_a_totals_row_of_formulas_is_skipped(read):
    with pytest.warns(CaseWarning, match="row 4: skipped as a totals row"):
        table = read(workbook(a=[["id", "cost"], ["A", 1], ["B", 2], ["Total", "=SUM(B2:B3)"]]))
    assert table.numbers("cost").tolist() == [1, 2]


def test_merged_cells(read):
    rows = [["unit", "age", "cost"], ["A", 1, 5], [None, 2, 6]]
    with pytest.warns(CaseWarning, match="A2:A3 was given to each"):
        assert read(workbook(lambda sheet: sheet.merge_cells("A2:A3"), a=rows)).text("unit").tolist() == ["A", "A"]
    with pytest.raises(CaseError, match="row 2, column cost: the cells B2:C2 are merged"):
        read(workbook(lambda sheet: sheet.merge_cells("B2:C2"), a=rows)).numbers("cost")
    with pytest.raises(CaseError, match='if it continues "age", give each value its own row'):
        read(workbook(lambda sheet: sheet.merge_cells("B1:C1"), a=rows))


def test_rows_beyond_the_declared_range_are_read(read):
    content = with_xml(workbook(a=[["age"], [1], [2]]), (b'ref="A1:A3"', b'ref="A1:A2"'))
    assert read(content).numbers("age").tolist() == [1, 2]


def test_other_archives_are_refused(read, monkeypatch):
    with pytest.raises(CaseError, match=r"OpenDocument \(\.ods\)"):
        read(zipped({"content.xml": ""}))
    with pytest.raises(CaseError, match="damaged"):
        read(with_xml(workbook(a=[["age"], [1]]), (b"</sheetData>", b"")))
    monkeypatch.setattr("wearplan.data.tables.workbook.MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(CaseError, match="unpacks to 2 MB, more than the limit of 1 MB"):
        read(zipped({"xl/workbook.xml": bytes(2_000_000)}))
