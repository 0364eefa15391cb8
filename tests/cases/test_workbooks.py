import datetime as dt

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from rabiesjax.base.errors import InputError
from rabiesjax.cases import read_cases

ROWS = [["year", "dogs"], [2008, 987], [2009, 1.234]]


def write_xlsx(path, sheets, change=lambda sheet: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        change(sheet)
    book.save(path)
    return path


def write_xls(path, sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                sheet.write(i, j, value)
    book.save(path)


def write_ods(path, sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row:
                kind = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
                line.addElement(cell := table.TableCell(**kind))
                cell.addElement(text.P(text=str(value)))
    book.save(str(path))


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_sheets(tmp_path, write):
    path = tmp_path / "cases.dat"
    write(path, {"About": [["Rabies counts"]], "Data": ROWS})
    assert read_cases(path)["dogs"].tolist() == [987, 1.234]
    write(path, {"North": [["year", "dogs"], [2008, 1]], "South": ROWS})
    assert read_cases(path, sheet="south")["dogs"][0] == read_cases(path, sheet=2)["dogs"][0] == 987
    with pytest.raises(InputError, match=r"--sheet.*North, South"):
        read_cases(path)
    with pytest.raises(InputError, match="Did you mean 'South'"):
        read_cases(path, sheet="Suoth")


def test_dates_and_merged_names(tmp_path):
    rows = [["species", "date", "n"], ["dog", dt.datetime(2008, 2, 1, 9), 1], [None, dt.date(2008, 3, 1), 2]]
    cases = read_cases(write_xlsx(tmp_path / "a.xlsx", {"Data": rows}, lambda sheet: sheet.merge_cells("A2:A3")))
    assert [cases.label(time) for time in cases.times] == ["2008-02", "2008-03"]
    assert cases["dog"].tolist() == [1, 2]


def test_errors_give_the_row_that_the_spreadsheet_shows(tmp_path):
    rows = [[], [], [None, "year", "n"], [None, 2008, 1], [None, 2009, -1]]
    with pytest.raises(InputError, match="row 5: '-1'"):
        read_cases(write_xlsx(tmp_path / "a.xlsx", {"Data": rows}))


def test_a_far_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    path = write_xlsx(tmp_path / "a.xlsx", {"Data": ROWS}, lambda sheet: sheet.cell(10_000, 10_000, 1))
    with pytest.raises(InputError, match="too large"):
        read_cases(path)


def notices(path):
    return {note.code: note for note in read_cases(path).notes}


def test_hidden_rows_and_columns_are_named(tmp_path):
    def hide(sheet):
        sheet.row_dimensions[3].hidden = sheet.row_dimensions[40].hidden = True
        sheet.column_dimensions["C"].hidden = sheet.column_dimensions["H"].hidden = True

    sheets = {"About": [["Rabies"]], "R&D": [["year", "dogs", "old"], [2008, 1, 7], [2009, 2, 7], [2010, 3, 7]]}
    found = notices(write_xlsx(tmp_path / "a.xlsx", sheets, hide))
    assert (found["hidden_rows"].details["rows"], found["hidden_columns"].details["columns"]) == ([3], ["C"])
    assert not {"hidden_rows", "hidden_columns"} & set(notices(write_xlsx(tmp_path / "a.xlsx", sheets)))


def test_hidden_rows_of_an_ods_sheet_are_named(tmp_path):
    write_ods(path := tmp_path / "a.ods", {"Data": ROWS})
    book = opendocument.load(path)
    book.getElementsByType(table.TableRow)[1].setAttribute("visibility", "filter")
    book.save(str(path))
    assert notices(path)["hidden_rows"].details["rows"] == [2]


@pytest.mark.parametrize(
    ("cell", "code", "said"),
    [
        ("#REF!", "broken_cells", "B3 (#REF!)"),
        ("=B2+1", "broken_cells", "B3 (a formula with no saved result)"),
        ("#N/A", "error_cells", "B3 (#N/A)"),
    ],
)
def test_a_cell_with_an_error_is_missing_and_named(tmp_path, cell, code, said):
    path = write_xlsx(tmp_path / "a.xlsx", {"Data": [["year", "dogs"], [2008, 1], [2009, cell], [2010, 3]]})
    assert read_cases(path).to_dict()["series"] == {"dogs": [1, None, 3]}
    assert said in notices(path)[code]


def test_bare_serials_count_from_the_first_day_of_their_workbook(tmp_path):
    rows = [["date", "dogs"], [37986, 1], [38017, 2]]  # From 1904, the firsts of January and February 2008.

    def from_1904(sheet):
        sheet.parent.epoch = dt.datetime(1904, 1, 1)

    old = xlwt.Workbook()
    old.dates_1904, sheet = True, old.add_sheet("Data")
    for i, row in enumerate(rows):
        sheet.write(i, 0, row[0]), sheet.write(i, 1, row[1])
    old.save(tmp_path / "a.xls")
    for path in (write_xlsx(tmp_path / "a.xlsx", {"Data": rows}, from_1904), tmp_path / "a.xls"):
        assert read_cases(path).times.tolist() == [2008, 2008 + 1 / 12]
    write_xls(tmp_path / "b.xls", {"Data": [["date", "dogs"], [39448, 1], [39479, 2]]})
    assert read_cases(tmp_path / "b.xls").times[0] == 2008


def test_an_xls_sheet_names_its_hidden_rows_and_its_errors(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate([["year", "dogs", "old"], [2008, 1, 7], [2009, None, 7], [2010, 3, 7]]):
        for j, value in enumerate(row):
            if value is not None:
                sheet.write(i, j, value)
    sheet.row(2).set_cell_error(1, "#REF!")
    sheet.row(3).hidden = sheet.col(2).hidden = True
    book.save(path := tmp_path / "a.xls")
    found = notices(path)
    assert found["broken_cells"].details["cells"] == ["B3"]
    assert (found["hidden_rows"].details["rows"], found["hidden_columns"].details["columns"]) == ([4], ["C"])
    assert read_cases(path).to_dict()["series"]["dogs"] == [1, None, 3]


def test_a_name_merged_down_an_ods_sheet_holds_for_each_row(tmp_path):
    write_ods(path := tmp_path / "a.ods", {"Data": [["species", "year", "n"], ["dog", 2008, 1], ["", 2009, 2]]})
    book = opendocument.load(path)
    book.getElementsByType(table.TableCell)[3].setAttribute("numberrowsspanned", 2)
    book.save(str(path))
    assert read_cases(path)["dog"].tolist() == [1, 2]
