"""From a grid to a frame: find the header, drop titles and footnotes, and turn a table whose time runs across."""

import re
from itertools import pairwise

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.cases.calendar import Integers
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import is_datum, is_time, is_year
from rabiesjax.cases.read.cell.values import any_number
from rabiesjax.cases.read.files.grid import Grid
from rabiesjax.cases.read.frames.across import melt, melt_labelled, times_in_header, values_without_header
from rabiesjax.cases.read.frames.frame import Frame
from rabiesjax.cases.read.frames.months import months_spelled_out, with_month_names
from rabiesjax.cases.read.messages import first_few, option, quoted, row_details
from rabiesjax.cases.read.options import ReadOptions

_HEAD = 150
_NOTE = re.compile(
    r"[#*]|(sources?|notes?|generated|printed|exported|updated|prepared|page)\b|[^\W\d][^:]*:( |$)", re.I
)
_UNIT = re.compile(r"[(\[].*[)\]]|[-%#]|n|no\.?|number|count|y+(-m+(-d+)?)?", re.I)
_RULE = re.compile(r"[-=:_+ ]{3,}")


def build_frame(grid: Grid, options: ReadOptions) -> Frame:
    """The table in a grid, one observation or event to a row."""
    missing = words.MISSING | {word.lower() for word in options.missing or ()}
    filled = np.flatnonzero(grid.codes.any(axis=1))
    if options.last_row:
        filled = filled[grid.rows[filled] <= options.last_row]
    if not filled.size:
        raise InputError("the file is empty. Give a table with a time column and at least one column of counts.")
    above, names = _find_header(grid, filled, options, missing)
    notes = list(grid.notes)
    body = _body(grid, filled[above:], names, missing, notes)
    if not body.size:
        raise InputError("no rows of data were found. Give a header row, then one row for each period or case.")
    skipped = np.setdiff1d(np.arange(body[0], body[-1]), body, assume_unique=True)
    has_header = bool(names)
    if has_header:
        _refuse_second_table(grid, body, names, missing)
        names = months_spelled_out(names)
    around = np.setdiff1d(filled, body, assume_unique=True)[:_HEAD]
    names = check_widths(grid, body, names, filled[above - 1], notes) if has_header else [""] * grid.codes.shape[1]
    in_use = np.asarray(grid.codes[body].any(axis=0))
    used = [i for i, name in enumerate(names) if name or in_use[i]]
    given = [names[i] or f"column {ordinal}" for ordinal, i in enumerate(used, 1)]
    unnamed = frozenset(name for name, i in zip(given, used, strict=True) if not names[i])
    frame = Frame(
        grid=grid,
        names=given,
        codes=grid.codes[np.ix_(body, np.array(used))],
        rows=grid.rows[body],
        missing=missing,
        notes=notes,
        unnamed=unnamed,
        skipped=tuple(grid.rows[skipped].tolist()),
        around=tuple(word for row in around for word in grid.text(row) if word),
    )
    frame = with_month_names(frame)
    if options.layout == "across" or (options.layout is None and not grid.rows_are_dated):
        if has_header:
            axis = times_in_header([names[i] for i in used], grid.text(body[0]), options)
        else:
            axis = values_without_header(frame, options)
        if axis:
            return melt(frame, axis, has_header)
        if has_header and (labelled := melt_labelled(frame, options)):
            return labelled
    if options.layout == "across":
        raise InputError(f"no row of times was found. Set {option('header')} to its number, or to 0 if there is none.")
    return frame


def _is_name(word: str, missing: frozenset[str]) -> bool:
    return word.lower() not in missing and not is_datum(word) and not _RULE.fullmatch(word)


def _find_header(grid: Grid, filled: Integers, options: ReadOptions, missing: frozenset[str]) -> tuple[int, list[str]]:
    """How many of the filled rows come before the data, and the column names (none if there is no header)."""
    if grid.opens_with_header:
        return 1, grid.text(0)
    if options.header:
        if not (matches := np.flatnonzero(grid.rows[filled] == options.header)).size:
            raise InputError(f"row {options.header} is empty or beyond the end. Correct {option('header')}.")
        return int(matches[0]) + 1, grid.text(filled[matches[0]])
    head = [grid.text(i) for i in filled[:_HEAD]]
    data = [any(map(is_datum, row)) for row in head]
    if not any(data):
        raise InputError(
            f"no numbers or dates were found; row {grid.rows[filled[0]]} starts with "
            f"{quoted(next(filter(None, head[0])))}. Give a table with times and counts, or set {option('separator')} "
            f"or {option('encoding')}, as for 'utf-16-le'. If it is a binary file, save the table as CSV or xlsx."
        )
    best = _best_header(head, data, options, missing) if options.header is None else None
    if best is None:
        titles = next(i for i, row in enumerate(head) if data[i] or not any(_is_name(w, missing) for w in row))
        return titles, []
    return _join_header(head, data, best, missing)


def _best_header(head: list[list[str]], data: list[bool], options: ReadOptions, missing: frozenset[str]) -> int | None:
    """The row above the data that names the most of its columns; one that names the time comes first."""
    cells = np.array([[bool(word) for word in row] for row in head])
    core = cells[data].mean(axis=0) >= 0.5
    core = core if core.any() else cells[data].any(axis=0)
    best, best_score, full_rows = None, (False, 0.0, False), 0
    for i, (row, below) in enumerate(pairwise(head)):
        has_names = any(_is_name(word, missing) for word in row)
        covered = float(cells[i][core].mean())
        best_names_time = best_score[0]
        if data[i] and (best_names_time or not (times_in_header(row, below, options) or _names_time(row, below))):
            # A few labelled rows, such as "Exported, 2024-01-01", may still come before the header.
            full_rows += covered == 1
            if covered == 1 and (best_names_time or not has_names or full_rows > 5):
                break
            continue
        is_title = cells[i].sum() == 1 and core.sum() > 1 and cells[i][: core.argmax() + 1].any()
        if is_title or covered < 0.5 or not (has_names or data[i]) or not any(data[i + 1 : i + 4]):
            continue
        timed = data[i] or any(words.role(word) and not word.endswith(":") for word in row)
        if (score := (timed, covered, data[i + 1])) > best_score and (timed or full_rows < 2):
            best, best_score = i, score
    return best


def _names_time(row: list[str], below: list[str]) -> bool:
    """Whether a row with numbers in it is a header all the same, as in "year,0-14,15"."""
    return any(words.role(name) and name[-1] != ":" and is_time(cell) for name, cell in zip(row, below, strict=True))


def _join_header(head: list[list[str]], data: list[bool], at: int, missing: frozenset[str]) -> tuple[int, list[str]]:
    """Join a header that takes two rows, such as "Dogs" over "cases" and "deaths"."""
    names = head[at]
    below = [word for word in head[at + 1] if word]
    if not data[at + 1] and all(_UNIT.fullmatch(word) for word in below):
        return at + 2, names
    timed = [i for i, name in enumerate(names) if words.role(name)]
    if timed and not data[at + 1] and head[at + 1][timed[0]] in ("", names[timed[0]]) and len(below) > 1:
        at += 1
    elif not at or sum(map(bool, head[at - 1])) < 2:
        return at + 1, names
    else:
        named = [name.lower() for name in names if name]
        completes = any(words.role(top) and not name for top, name in zip(head[at - 1], names, strict=True))
        if len(set(named)) == len(named) and not completes:
            return at + 1, names
    joined, group = [], ""
    for top, name in zip(head[at - 1], head[at], strict=True):
        group = top or (group if name and not words.role(group) else "")
        joined.append(name if group == name or words.role(name) else f"{group} {name}".strip())
    return at + 1, joined


def _body(grid: Grid, rows: Integers, names: list[str], missing: frozenset[str], notes: list[Notice]) -> Integers:
    """The rows of data: no repeated headers, rules, section headings or footnotes."""
    end = len(rows)
    wide = sum(map(bool, names)) > 1 or (grid.codes[rows[:_HEAD]] != 0).sum(axis=1).max(initial=0) > 1
    for position in range(len(rows) - 1, max(len(rows) - _HEAD, 0), -1):
        cells = [word for word in grid.text(rows[position]) if word]
        is_prose = _is_name(cells[0], missing) and not any(map(is_datum, cells)) and " " in cells[0]
        is_footnote = _NOTE.match(cells[0]) and cells[0].lower() not in missing
        if not is_footnote and not (is_prose and len(cells) == 1):
            break
        if wide and len(cells) > 2 and len(cells) >= sum(map(bool, names)) and any(map(is_datum, cells)):
            break
        end = position
    codes = grid.codes[rows]
    first = codes[np.arange(len(rows)), (codes != 0).argmax(axis=1)] if len(rows) else np.zeros(0, int)
    prose = np.arange(len(rows)) >= end
    if wide:
        margin = int(codes.any(axis=0).argmax())
        for position in np.flatnonzero(((codes != 0).sum(axis=1) == 1) & (codes[:, margin] != 0)).tolist():
            word = grid.words[first[position]]
            prose[position] |= _is_name(word, missing) and re.search(r"[^\W\d]{3}", word) is not None
    if (text_rows := grid.rows[rows[prose]]).size:
        text = f"Rows of text were left out: {first_few(text_rows)}."
        notes.append(Notice("text_rows", text, **row_details(text_rows)))
    title = next(filter(None, names), None)
    suspects = [
        code for code in np.unique(first).tolist() if grid.words[code] == title or _RULE.fullmatch(grid.words[code])
    ]
    for position in np.flatnonzero(np.isin(first, suspects)).tolist():
        cells = grid.text(rows[position])
        prose[position] |= cells == names or (wide and all(_RULE.fullmatch(word) for word in cells if word))
    return rows[~prose]


def _refuse_second_table(grid: Grid, body: Integers, names: list[str], missing: frozenset[str]) -> None:
    """Refuse a row that has names where the rows above it have numbers or times, and data below it."""
    for position in np.flatnonzero(np.diff(body) > 1)[:5000]:
        for row in range(body[position] + 1, body[position + 1]):
            if heading := next(filter(words.says_forecast, grid.text(row)), None):
                raise InputError(
                    f"a second table starts at row {grid.rows[row]} ({quoted(heading)}). To read the first, set "
                    f"{option('last_row')} to {grid.rows[body[position]]}; if they are one, delete that row."
                )
    head = [grid.text(i) for i in body[:3]]
    of_data = [
        i for i in range(len(names)) if is_datum(head[0][i]) and not any(_is_name(r[i], missing) for r in head[:2])
    ]
    after_break = np.r_[False, np.diff(body) > 1]
    suspects = after_break.copy()
    if of_data:  # A name begins with a letter, which is quicker to test than all that a time can be.
        used, codes = np.unique(grid.codes[body, of_data[-1]], return_inverse=True)
        suspects |= np.array([grid.words[code][:1].isalpha() and _is_name(grid.words[code], missing) for code in used])[
            codes
        ]
    times_across = sum(map(is_year, names)) > 1
    for position in np.flatnonzero(suspects[1:-1])[:5000] + 1:
        cells = grid.text(body[position])
        data = [word for word in cells if is_datum(word)]
        named = sum(_is_name(cells[i], missing) for i in of_data)
        if words.is_total(next(filter(None, cells))) or sum(map(bool, cells)) < 2:
            continue
        if data:
            in_sequence = all(map(is_year, data)) and {
                abs(int(a[:4]) - int(b[:4])) for a, b in pairwise(data) if (a + b).isdecimal()
            } == {1}
            is_header = after_break[position] and in_sequence and (named > 0 or times_across)
        else:
            is_header = named > 1 or (
                named == 1 and after_break[position] and len(of_data) == 1 and any(map(words.role, cells))
            )
        if is_header and any(map(is_datum, grid.text(body[position + 1]))):
            row, last = grid.rows[body[position]], grid.rows[body[position - 1]]
            raise InputError(
                f"a second table starts at row {row} ({first_few(map(quoted, filter(None, cells)), 3)}). To read the "
                f"first, set {option('last_row')} to {last}; to read the second, set {option('header')} to {row}."
            )


def check_widths(grid: Grid, body: Integers, names: list[str], header: int, notes: list[Notice]) -> list[str]:
    """Refuse rows whose cells may have slipped out of their columns. Returns the names, aligned with the cells."""
    if grid.separator is None:
        return names
    width = max(i for i, name in enumerate(names) if name) + 1
    lengths = grid.lengths[body]
    first_cells = grid.codes[body[:_HEAD], 0]
    numbered = all(grid.words[code] == str(ordinal) for ordinal, code in enumerate(first_cells, 1))
    if numbered and (lengths == grid.lengths[header] + 1).all() and words.role(names[0]) in (None, "year", "date"):
        return ["", *names[:-1]]  # R's write.table gives the row numbers no cell in the header.
    for position in np.flatnonzero(grid.codes[body, width:].any(axis=1)):
        if any(any_number(word) is not None for word in grid.text(body[position])[width:]):
            raise InputError(
                f"row {grid.rows[body[position]]} has more cells than the header has names. Name every column, and "
                f"put quotes around a number or a text that contains the separator {grid.separator!r}."
            )
    if (short := grid.rows[body[lengths < width]]).size:
        if grid.separator == " ":
            raise InputError(
                f"row {short[0]} has fewer cells than the header, and spaces do not show which is absent. "
                "Write NA for a missing value and no spaces inside a name, or save the file as CSV."
            )
        text = f"rows with fewer cells than the header were read as missing the last: {first_few(short)}."
        notes.append(doubt("short_rows", text, **row_details(short)))
    return names
