"""Tables whose time runs across the columns: finding those columns, and turning them into rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rabiesjax.cases.calendar import PERIODS
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import is_datum, is_time, is_year, run_of_months
from rabiesjax.cases.read.cell.values import any_number
from rabiesjax.cases.read.frames.frame import Frame
from rabiesjax.cases.read.messages import first_few
from rabiesjax.cases.read.options import ReadOptions


def times_in_header(names: list[str], below: list[str], options: ReadOptions) -> list[int]:
    """The positions of the times in a header, if time runs across."""
    parts = [i for i, name in enumerate(names) if _is_part(name)]
    if len(parts) > 1 and any(words.role(name) == "year" for name in names[: parts[0]]) and _in_one_year(names, parts):
        return parts
    axis = [i for i, name in enumerate(names) if is_datum(name)]
    labels = [name for name in names[: axis[0]] if name] if axis else []
    if len(axis) < (1 if options.layout == "across" else 2):
        return []
    if all(is_time(names[i]) for i in axis):
        if len(axis) < 3 and all(words.month_number(names[i]) for i in axis) and any(map(is_datum, below[1 : axis[0]])):
            return []  # Series that happen to be named like months.
        # A row of a line list holds several dates too, but so does the row below it.
        dated_below = [word for word in below if is_time(word) and not is_year(word)]
        starts_a_column = not labels and is_time(below[axis[0]]) and any_number(names[axis[0]]) is not None
        steps = {abs(int(a[:4]) - int(b[:4])) for a, b in pairwise(names[i] for i in axis) if (a + b).isdecimal()}
        irregular = len(steps) > 1 and max(steps) > 10
        is_list = len(dated_below) > 1 or any(below[i] in dated_below and any_number(below[i]) is None for i in axis)
        return [] if is_list or irregular or (starts_a_column and steps != {1}) else axis
    if options.layout == "across":
        return axis
    if len(axis) > 3 and sum(is_time(names[i]) for i in axis) >= 0.75 * len(axis) and labels:
        return axis
    values = [any_number(names[i]) for i in axis]
    if not labels or None in values:
        return []
    gaps = np.diff(np.array(values, dtype=float))
    announced = bool(words.role(labels[-1]) or words.names_series(labels[-1]))
    return axis if announced and (gaps > 0).all() else []


def values_without_header(frame: Frame, options: ReadOptions) -> list[int]:
    """The positions of the values in a table with no header, if each row is a series."""
    numeric = [i for i, column in enumerate(frame.columns) if column.share(is_datum) >= 0.5 or not column.present.any()]
    if options.layout == "across":
        return numeric
    if options.time or options.id or len(numeric) < 2:
        return []
    if any(column.share(is_time) == 1 for column in frame.columns[:2]):
        return []
    return numeric if numeric[0] > 0 or len(frame.rows) == 1 else []


def melt(frame: Frame, axis: list[int], has_header: bool) -> Frame:
    """A long frame with one row for each cell under the times: the labels, then the time and the value."""
    axis = [i for i in range(axis[0], axis[-1] + 1) if not words.is_total(frame.names[i])]
    after = range(axis[-1] + 1, len(frame.names))
    for i in after:
        if re.fullmatch(r"\S*\d\S*\d\S*", frame.names[i]) and not re.search(r"[^\W\d]{3}", frame.names[i]):
            axis.append(i)  # A mistyped last time is refused with the others, not dropped.
    labels = [*range(axis[0]), *(i for i in after if i not in axis and frame.columns[i].share(is_datum) < 0.5)]
    labels += [i for i in after if words.role(frame.names[i]) and i not in labels]
    if dropped := [frame.names[i] for i in range(len(frame.names)) if i not in {*axis, *labels}]:
        text = f"Columns that are not times were left out: {first_few(dropped)}."
        frame.note("untimed_columns", text, columns=dropped)
    names, times = [frame.names[i] for i in labels], [frame.names[i] for i in axis]
    role = "time" if has_header else "position"
    if has_header and all(words.month_number(time) for time in times):
        role = "month"
    elif has_header and all(map(_is_part, times)):
        role = _part_named(times)
    elif has_header and all(map(is_year, times)):
        role = "year"
    for position, i in enumerate(labels):
        announced = words.role(names[position])
        if announced == "year" and role == "time" and frame.columns[i].share(is_year) > 0.5:
            role = {12: "month", 52: "week", 53: "week"}.get(len(times), role)
        elif announced and frame.columns[i].share(is_datum) < 0.5 and not frame.columns[i].share(_is_part):
            names[position] = "series"
            role = announced if role == "time" else role
    if not has_header:
        times = [str(i + 1) for i in range(len(axis))]
    return _turned(frame, labels, axis, [times], [*names, role, "cases"])


def _turned(frame: Frame, labels: list[int], axis: list[int], above: list[Sequence[str]], names: list[str]) -> Frame:
    """One row for each cell in the columns `axis`: its row's labels, what stands `above` it, and its value."""
    codes = np.column_stack(
        [
            np.repeat(frame.codes[:, labels], len(axis), axis=0),
            *(np.tile(frame.grid.add(cells), len(frame.rows)) for cells in above),
            frame.codes[:, axis].ravel(),
        ]
    )
    frame.note("time_across", "Time runs across the columns.")
    rows = np.repeat(frame.rows, len(axis))
    return replace(frame, names=names, codes=codes, rows=rows, across=True)


def _is_part(word: str) -> bool:
    pattern = r"(q|t|w|wk|week|quarter|h|s|se|sem|semester|semana|semaine) ?\d\d?"
    return bool(re.fullmatch(pattern, word.lower()) or run_of_months(word))


def _in_one_year(names: list[str], parts: list[int]) -> bool:
    """Whether columns such as T1, T2, T3 can be the parts of a year, since they may as well be sites or teams."""
    usual = {"t": (4,), "h": (2,), "s": (2, 52, 53)}.get(names[parts[0]].lower().rstrip("0123456789 "))
    return usual is None or len(parts) in usual


def _part_named(times: list[str]) -> str:
    if run := run_of_months(times[0]):
        return run[0]
    if times[0][0] in "QqTt":
        return "quarter"
    return "half-year" if len(times) == 2 and times[0][0] not in "Ww" else "week"


def melt_labelled(frame: Frame, options: ReadOptions) -> Frame | None:
    """A long frame, if the columns are named like "cases 2016" or "2016 [YR2016]" and none holds times."""
    labelled = {i: parts for i, name in enumerate(frame.names) if (parts := _label_and_time(name))}
    others = [i for i in range(len(frame.names)) if i not in labelled]
    if options.time or len({time for _, time in labelled.values()}) < 2:
        return None
    if any(frame.columns[i].share(is_time) > 0.5 or words.role(frame.names[i]) in PERIODS for i in others):
        return None
    labels = [i for i in others if i < min(labelled) or frame.columns[i].share(is_datum) < 0.5]
    if dropped := [frame.names[i] for i in others if i not in labels]:
        frame.note(
            "untimed_columns", f"Columns that are not times were left out: {first_few(dropped)}.", columns=dropped
        )
    stems, times = zip(*labelled.values(), strict=True)
    several = len(set(stems)) > 1
    tiled: list[Sequence[str]] = [[stem or "cases" for stem in stems], times] if several else [times]
    names = ["series", "time", "cases"] if several else ["time", stems[0] or "cases"]
    return _turned(frame, labels, list(labelled), tiled, [*(frame.names[i] for i in labels), *names])


def _label_and_time(name: str) -> tuple[str, str] | None:
    """A name without the longest time in it, and that time."""
    if len(name) > 200 or not (year := re.search(r"(?<!\d)\d{4}(?!\d)", name)):
        return None
    edges = [match.span() for match in re.finditer(r"\d+|[^\W\d_]+", name)]
    starts = [start for start, _ in edges if start <= year.start()][-3:]
    stops = [stop for _, stop in edges if stop >= year.end()][:3]
    spans = [(start, stop) for start in starts for stop in stops if is_time(name[start:stop])]
    if not spans:
        return None
    start, stop = max(spans, key=lambda span: span[1] - span[0])
    rest = words.tokens(f"{name[:start]} {name[stop:]}".replace(year[0], " "))
    return " ".join(word for word in rest if len(word) > 2 and not words.role(word)), name[start:stop]
