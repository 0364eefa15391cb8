"""What calamine does not tell of a sheet: its hidden rows and columns, its errors and its first day."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

_TRUE = rb'="(?:1|true)"'

CellRange = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of the top left cell and of the bottom right one, counted from 0."""


@dataclass
class Markup:
    """Rows and columns count from 1. `errors` maps a cell such as B3 to its error, or to "" if it has no result."""

    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[int] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)
    from_1904: bool = False
    merged: list[CellRange] = field(default_factory=list)
    """Only of an ods sheet."""


def column_letters(number: int) -> str:
    """A for 1, and AA for 27."""
    return column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""


def markup_of(data: bytes, sheet: str, rows: int, columns: int) -> Markup:
    """The markup of a sheet whose cells end at this row and column."""
    if not data.startswith(b"PK"):
        return _of_xls(data, sheet, columns)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _of_xlsx(archive, sheet, columns)
        return _of_ods(archive, sheet, rows, columns) if "content.xml" in archive.namelist() else Markup()


def _of_xls(data: bytes, name: str, columns: int) -> Markup:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, on_demand=True, ignore_workbook_corruption=True, logfile=io.StringIO()
    )
    sheet = book.sheet_by_name(name)
    markup = Markup(from_1904=book.datemode == 1)
    markup.hidden_rows = [row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden]
    markup.hidden_columns = [i + 1 for i, info in sheet.colinfo_map.items() if info.hidden and i < columns]
    for row, cells in enumerate(sheet.get_rows(), 1):
        for column, cell in enumerate(cells, 1):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                markup.errors[f"{column_letters(column)}{row}"] = xlrd.error_text_from_code[cell.value]
    return markup


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _of_xlsx(archive: zipfile.ZipFile, sheet: str, columns: int) -> Markup:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    link = next(_attributes(element)["id"] for element in book.iterfind(".//{*}sheet") if element.get("name") == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(element.attrib["Target"] for element in links if element.get("Id") == link).lstrip("/")
    # A sheet may hold millions of cells, of which a search finds these few far sooner than a parser would.
    text = archive.read(target if target.startswith("xl/") else f"xl/{target}")
    markup = Markup(
        from_1904=any(element.get("date1904") in ("1", "true") for element in book.iterfind("{*}workbookPr"))
    )
    for kind, tag in re.findall(rb"<(?:\w+:)?(row|col)( [^>]*\bhidden" + _TRUE + rb"[^>]*)>", text):
        numbers = {name: int(value) for name, value in re.findall(rb' (r|min|max)="(\d+)"', tag)}
        if kind == b"col":
            markup.hidden_columns += range(numbers[b"min"], min(numbers[b"max"], columns) + 1)
        elif b"r" in numbers:
            markup.hidden_rows.append(numbers[b"r"])
    cell, formula = rb'<c r="([A-Z]+\d+)"', rb"<f[^<>]*(?:/>|>[^<]*</f>)"
    errors = re.findall(cell + rb'[^>]* t="e"[^>]*>(?:' + formula + rb")?<v>([^<]+)", text)
    errors += re.findall(cell + rb'(?![^>]* t="str")[^>/]*>' + formula + rb"()(?:<v ?/>|<v></v>)?</c>", text)
    markup.errors = {name.decode(): error.decode() for name, error in errors}
    return markup


def _of_ods(archive: zipfile.ZipFile, sheet: str, rows: int, columns: int) -> Markup:
    content = ElementTree.fromstring(archive.read("content.xml"))
    table = next(element for element in content.iterfind(".//{*}table") if _attributes(element).get("name") == sheet)
    origins = [_attributes(element).get("date-value", "") for element in content.iterfind(".//{*}null-date")]
    markup = Markup(from_1904=any(origin.startswith("1904") for origin in origins))
    for kind, last, hidden in (("column", columns, markup.hidden_columns), ("row", rows, markup.hidden_rows)):
        for numbers, element in _numbered(table.findall(f".//{{*}}table-{kind}"), kind, last):
            if _attributes(element).get("visibility", "visible") != "visible":
                hidden += numbers
            for column_numbers, cell in _numbered(list(element), "column", columns):
                if "error" in cell.attrib.values():
                    markup.errors[f"{column_letters(column_numbers[0])}{numbers[0]}"] = "".join(cell.itertext())
                if (height := int(_attributes(cell).get("number-rows-spanned", 1))) > 1:
                    width = int(_attributes(cell).get("number-columns-spanned", 1))
                    top, left = numbers[0] - 1, column_numbers[0] - 1
                    markup.merged.append(((top, left), (top + height - 1, left + width - 1)))
    return markup


def _numbered(elements: list[ElementTree.Element], kind: str, last: int) -> list[tuple[range, ElementTree.Element]]:
    """Each element with the rows or columns that it is repeated over, up to the `last`."""
    numbered, first = [], 1
    for element in elements:
        following = first + int(_attributes(element).get(f"number-{kind}s-repeated", 1))
        if first <= last:
            numbered.append((range(first, min(following, last + 1)), element))
        first = following
    return numbered
