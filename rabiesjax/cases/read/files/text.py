"""Delimited text: its encoding, its separator and its rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from rabiesjax.base.decoding import Decoded, decode
from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.cases.read.cell.dates import is_datum
from rabiesjax.cases.read.cell.values import clean
from rabiesjax.cases.read.files import grid as limits
from rabiesjax.cases.read.files.grid import Grid, refuse_size
from rabiesjax.cases.read.messages import option
from rabiesjax.cases.read.options import ReadOptions

_SAVE = "Save the table as CSV or as a workbook (xlsx, xls or ods)."
_BINARY = (
    f"this is a binary file, or text in an encoding that is not detected. {_SAVE} If it is text, set "
    f"{option('encoding')} to one like 'utf-16-le', 'cp1251' or 'shift-jis'."
)
_ASSUMED = {"cp1252": "Windows-1252", "latin_1": "Latin-1"}
_SIGNATURES = {b"%PDF": "a PDF", b"\x1f\x8b": "compressed", b"\x89PNG": "an image", b"\xff\xd8\xff": "an image"}


def load_text(data: bytes, options: ReadOptions) -> Grid:
    """The grid of a CSV, TSV or similar file."""
    if options.sheet is not None:
        raise InputError(f"this is a text file, which has no sheets. Leave {option('sheet')} out.")
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"this file is {kind}, not a table. {_SAVE}")
    if (lines := max(data.count(b"\n"), data.count(b"\r") - data.count(b"\r\r\n"))) > limits.MAX_ROWS:
        refuse_size(f"{lines:,} rows")
    text, encoding = _decode(data, options.encoding)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*(<[?!a-zA-Z]|\{\s*[\"\\]|\[\s*[{\[])", text):
        raise InputError(f"this is a web page, XML or JSON, not a table. {_SAVE}")
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = separator or _find_separator(text[:200_000])
    if separator == " ":
        text = "\n".join(line.strip().replace("\t", " ") for line in text.split("\n"))
    grid = Grid.from_rows(_records(text, separator))
    grid.separator = separator
    if encoding in _ASSUMED and not options.encoding:
        note = (
            f"The text is not all UTF-8 and was read as {_ASSUMED[encoding]}. If names look wrong, set "
            f"{option('encoding')}, or save the file again as UTF-8."
        )
        grid.notes.append(Notice("encoding_assumed", note, encoding=encoding))
    return grid


def _decode(data: bytes, encoding: str | None) -> Decoded:
    """The text, in the encoding that the user names or else in the one that it appears to have."""
    if encoding:
        try:
            return Decoded(data.decode(encoding), encoding)
        except LookupError:
            raise InputError(
                f"'{encoding}' is not an encoding. Set {option('encoding')} to one like 'cp1252'."
            ) from None
        except ValueError:
            raise InputError(f"the file is not {encoding} text. Set {option('encoding')} to its encoding.") from None
    if (decoded := decode(data)) is None:
        raise InputError(_BINARY)
    return decoded


def _find_separator(head: str) -> str:
    """The separator that frees the most numbers and times. Spaces are tried only if nothing else splits the rows."""
    lines = [line[:2000] for line in head.split("\n") if line.strip()][:200]

    def rows_by(separator: str) -> list[list[str]]:
        return [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]

    def score(separator: str) -> tuple[int, int]:
        split = [row for row in rows_by(separator) if len(row) > 1]
        return sum(is_datum(clean(cell)) for row in split for cell in row), len(split)

    def splits_evenly(separator: str) -> bool:
        widths = set(map(len, rows_by(separator)))
        return len(widths) == 1 and widths != {1}

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if best == "," and not splits_evenly(best):  # The commas of 1,200,500 free more numbers than the true separator.
        best = next((other for other in "\t;|" if scores[other][0] and splits_evenly(other)), best)
    single_values = sum(is_datum(clean(line)) and not re.fullmatch(r"\s*\d{4}[\d\s]+", line) for line in lines)
    freed, split_rows = scores[best]
    freed_by_spaces, _ = score(" ")
    if freed <= 2 and split_rows < len(lines) / 2 and freed_by_spaces >= len(lines) > 2 * single_values:
        return " "
    return best if freed or not single_values else ","


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. A stray quote must not swallow the rows after it."""
    lines: list[str] = []

    def remember() -> Iterator[str]:
        for line in io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8"):
            lines.append(line)
            yield line

    row = 1
    try:
        for cells in csv.reader(remember(), delimiter=separator, skipinitialspace=True):
            if len(lines) > 1:
                list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
                if all(_is_whole_row(line, separator, len(cells)) for line in islice(lines, 2)):
                    raise csv.Error
            yield row, cells
            row += len(lines)
            lines.clear()
    except csv.Error:
        raise InputError(
            f'row {row}: a quotation mark (") is not closed, or a cell is far too long. Correct that row.'
        ) from None


def _is_whole_row(line: str, separator: str, width: int) -> bool:
    cells = line.split(separator)
    return len(cells) == width and any(is_datum(clean(cell)) for cell in cells)
