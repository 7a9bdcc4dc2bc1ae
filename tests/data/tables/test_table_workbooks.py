import io
import warnings
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import xlwt

from wearplan.formulations.core.errors import CaseError, CaseWarning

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
    with pytest.raises(CaseError, match='"a", "b"; choose one, such as sheet = "b"'):
        read(workbook(a=[["age"], [1]], b=[["age", "cost"], [1, 2]]))
    assert read(workbook(cover=[["Date", 2020]], b=[["id", "age", "cost"], ["A", 1, 2]])).text("id").tolist() == ["A"]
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
    with pytest.warns(CaseWarning, match="row 2: a cell merged down was given to each"):
        assert read(workbook(lambda sheet: sheet.merge_cells("A2:A3"), a=rows)).text("unit").tolist() == ["A", "A"]
    with pytest.raises(CaseError, match="row 2, column cost: the cell is merged"):
        read(workbook(lambda sheet: sheet.merge_cells("B2:C2"), a=rows)).numbers("cost")
    with pytest.raises(CaseError, match='if it continues "age", give each value its own row'):
        read(workbook(lambda sheet: sheet.merge_cells("B1:C1"), a=rows))


def test_rows_beyond_the_declared_range_are_read(read):
    content = with_xml(workbook(a=[["age"], [1], [2]]), (b'ref="A1:A3"', b'ref="A1:A2"'))
    assert read(content).numbers("age").tolist() == [1, 2]


def test_other_archives_are_refused(read, monkeypatch):
    with pytest.raises(CaseError, match="no xlsx or ods workbook in it"):
        read(zipped({"notes.txt": ""}))
    with pytest.raises(CaseError, match="damaged"):
        read(with_xml(workbook(a=[["age"], [1]]), (b"</sheetData>", b"")))
    monkeypatch.setattr("wearplan.data.tables.workbook.MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(CaseError, match="unpacks to 2 MB, more than the limit of 1 MB"):
        read(zipped({"xl/workbook.xml": bytes(2_000_000)}))


def as_xlsx():
    def edit(sheet):
        sheet["A2"].number_format = "000"
        sheet.row_dimensions[3].hidden = True
        sheet.merge_cells("E2:E3")

    rows = [
        ["id", "age", "date", "cost", "unit"],
        [7, timedelta(hours=200), datetime(2021, 3, 4), 1.125, "North"],
        ["B", timedelta(hours=2.5), datetime(1946, 1, 1), "#DIV/0!"],
    ]
    return workbook(edit, a=rows)


def as_strict_xlsx():
    usual, strict = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    return with_xml(
        as_xlsx(),
        (usual + b"spreadsheetml/2006/main", strict + b"spreadsheetml/main"),
        (usual + b"officeDocument/2006/relationships", strict + b"officeDocument/relationships"),
        (b't="n"><v>44259</v>', b't="d"><v>2021-03-04</v>'),
    )


def as_xls():
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("a")
    rows = [
        ["id", "age", "date", "cost"],
        [7, 200 / 24, datetime(2021, 3, 4), 1.125],
        ["B", 2.5 / 24, datetime(1946, 1, 1)],
    ]
    for number, row in enumerate(rows):
        for column, (value, shown) in enumerate(zip(row, ["000", "[h]:mm", "yyyy-mm-dd", "General"], strict=False)):
            sheet.write(number, column, value, xlwt.easyxf(num_format_str=shown))
    sheet.write(0, 4, "unit")
    sheet.write_merge(1, 2, 4, 4, "North")
    sheet.row(2).set_cell_error(3, "#DIV/0!")
    sheet.row(2).hidden = True
    book.save(file)
    return file.getvalue()


def ods_cell(shown, kind="string", more=""):
    return f'<table:table-cell office:value-type="{kind}" {more}><text:p>{shown}</text:p></table:table-cell>'


def ods(*rows):
    """A workbook whose rows are each a row's attributes, then its cells."""
    xml = "".join(f"<table:table-row {keys}>{''.join(cells)}</table:table-row>" for keys, *cells in rows)
    sheet = f'<table:table table:name="a">{xml}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{sheet}</office:document-content>",
        }
    )


def as_ods():
    return ods(
        ["", *map(ods_cell, ["id", "age", "date", "cost", "unit"])],
        [
            "",
            ods_cell("007", "float", 'office:value="7"'),
            ods_cell("200:00", "time", 'office:time-value="PT200H00M00S"'),
            ods_cell("4/3/21", "date", 'office:date-value="2021-03-04"'),
            ods_cell("1,13", "float", 'office:value="1.125"'),
            ods_cell("North", more='table:number-rows-spanned="2"'),
        ],
        [
            'table:visibility="filter"',
            ods_cell("B"),
            ods_cell("02:30", "time", 'office:time-value="PT02H30M00S"'),
            ods_cell("1/1/46", "date", 'office:date-value="1946-01-01"'),
            ods_cell("#DIV/0!", more='office:string-value="" calcext:value-type="error"'),
        ],
        ['table:number-rows-repeated="1048573"', '<table:table-cell table:number-columns-repeated="16384"/>'],
    )


@pytest.mark.parametrize("saved", [as_xlsx, as_strict_xlsx, as_xls, as_ods])
def test_every_kind_of_workbook_is_read_alike(read, saved):
    warnings.filterwarnings("ignore", ".*merged down")
    with pytest.raises(CaseError, match=r'row 3: hidden or filtered out. Give assets.hidden_rows = "include" to'):
        read(saved(), spelling="assets.{}")
    assert read(saved(), hidden_rows="skip").numbers("cost").tolist() == [1.125]
    table = read(saved(), hidden_rows="include")
    assert (table.text("id").tolist(), table.text("unit").tolist()) == (["007", "B"], ["North", "North"])
    assert table.dates("date").tolist() == [datetime(2021, 3, 4), datetime(1946, 1, 1)]
    assert [table.holds_durations(name) for name in ("age", "date")] == [True, False]
    assert table.numbers("age", duration_unit="hours").tolist() == [200, 2.5]
    with pytest.raises(CaseError, match='row 2, column age: "200:00:00" is not a number'):
        table.numbers("age")
    with pytest.raises(CaseError, match="row 3, column cost: the cell holds the spreadsheet error #DIV/0!"):
        table.numbers("cost")


def test_a_bare_number_among_durations_is_refused(read):
    with pytest.raises(CaseError, match='row 3, column age: "5" is not a duration'):
        read(workbook(a=[["age"], [timedelta(hours=30)], [5]])).numbers("age", duration_unit="hours")


def test_a_hidden_row_that_holds_no_data_needs_no_option(read):
    def hide(sheet):
        sheet.row_dimensions[1].hidden = sheet.row_dimensions[4].hidden = True

    assert len(read(workbook(hide, a=[["Report"], ["age"], [1], [], [2]]))) == 2


def test_escaped_characters_are_read_as_in_a_csv(read):
    table = read(workbook(a=[["id"], ["A_x000D_"], ["A_x000D_\nB"], ["A_x005F_x000D_"]]))
    assert table.text("id").tolist() == ["A", "A\nB", "A_x000D_"]


def test_an_ods_formula_needs_a_value_that_was_calculated(read):
    content = ods(
        ["", ods_cell("id"), ods_cell("cost")], ["", ods_cell("A"), '<table:table-cell table:formula="of:=2+3"/>']
    )
    with pytest.raises(CaseError, match="row 2, column cost: the formula has no saved value"):
        read(content).numbers("cost")


@pytest.mark.parametrize(
    ("old", "new", "times", "cause"),
    [
        (b"</sheetData>", b"<row></row>", 250_001, "limit of 250,000 rows"),
        (b'<c r="A2"', b"<c/>", 20_000, "5,000,000 cells"),
        (b'<c r="A2"', b"<c></c>", 5_100_000, "5,000,000 cells"),
        (b"</cellXfs>", b"<xf/>", 1_000_000, "styles.xml is past the limit of 1,000,000 tags"),
        (
            b"</sheetData>",
            b'<row><c r="XFD1048576"><v>1</v></c></row>',
            1,
            "row 1048576, column 16384: a sheet is past",
        ),
        (b"</cellXfs>", b'<xf numFmtId="0"/>', 1_200_000, "style sheet unpacks to 21.6 MB"),
    ],
)
def test_a_workbook_past_a_limit_is_refused(read, old, new, times, cause):
    with pytest.raises(CaseError, match=cause):
        read(with_xml(workbook(a=[["age"], [1]]), (old, new * times + old)))


def test_repeated_cells_count_towards_the_limit(read):
    many = ods_cell("1", "float", 'office:value="1" table:number-columns-repeated="1000"')
    with pytest.raises(CaseError, match="5,000,000 cells"):
        read(ods(["", ods_cell("age")], ['table:number-rows-repeated="90000"', many]))
