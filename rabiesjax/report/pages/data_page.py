"""The page of a table of counts, as it was read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rabiesjax.base.wording import counted, number
from rabiesjax.cases import CaseTable
from rabiesjax.cases.notes import doubts_among, is_doubt
from rabiesjax.formats.migrations import notes_of
from rabiesjax.formats.schemas.setup import InitDocument
from rabiesjax.formats.schemas.tables import DataDocument, SavedTable
from rabiesjax.report import plots
from rabiesjax.report.page import Cell, Page, Section, Table, chart_per, csv_table

_MOST_SERIES, _MOST_ROWS = 8, 24


class _Rows(Sequence[Sequence[Cell]]):
    """Rows made on demand, since a million of them are only wanted when they are saved."""

    def __init__(self, table: CaseTable) -> None:
        self._table = table

    def __len__(self) -> int:
        return len(self._table.times)

    def __getitem__(self, i: Any) -> Any:
        table = self._table
        return (table.label(table.times[i]), *(_cell(values[i]) for values in table.series.values()))


def _cell(value: float) -> float | int | None:
    return None if np.isnan(value) else int(value) if value % 1 == 0 and abs(value) < 1e15 else float(value)


def split_notes(result: DataDocument | InitDocument) -> tuple[list[str], list[str]]:
    """The reader's plain notes, and its doubts as warnings."""
    notes = notes_of(result)
    warnings = [doubt[:1].upper() + doubt[1:] for doubt in doubts_among(notes)]
    return [note for note in notes if not is_doubt(note)], warnings


def data_page(result: DataDocument) -> Page:
    table = CaseTable.from_dict({key: value for key, value in result.items() if key in SavedTable.__annotations__})
    rows, count, names = _Rows(table), len(table.times), list(table.series)[:_MOST_SERIES]
    period = table.period if isinstance(table.period, str) else "period"
    length = f" of length {number(table.period, 6)}" if isinstance(table.period, int | float) else ""
    places = range(count) if count <= _MOST_ROWS else [*range(6), *range(count - 6, count)]
    shown = [["missing" if cell is None else cell for cell in rows[i][: _MOST_SERIES + 1]] for i in places]
    if count > _MOST_ROWS:
        shown.insert(6, ["..."] * (len(names) + 1))
    title = "Values" + (f" of the first {len(names)} series" if len(names) < len(table.series) else "")
    gaps = int((table.times[1:] - table.ends[:-1] > 0.5 * (table.ends - table.times)[:-1]).sum())
    chart = chart_per(
        names,
        "counts",
        "The values as they were read.",
        lambda name, ax: plots.check_plots.counts(result, name, ax),
        height=2.4,
    )
    notes, warnings = split_notes(result)
    blocks = [
        Table("Series", ("Name", "Per", "Values", "Missing", "Least", "Most", "Sum"), _summaries(table), digits=6),
        Table(title, ("Time", *names), shown, digits=4),
        csv_table("counts", "Values", ("time", *table.series), rows),
        Table("Notes", ("What was understood or left out",), [(note,) for note in notes]),
    ]
    return Page(
        f"Data: {table.source}",
        f"{counted(count, period)}{length}, from {rows[0][0]} to {rows[-1][0]}",
        [f"The times have {counted(gaps, 'gap')}. What is absent is missing, not zero."] if gaps else [],
        warnings,
        [Section("The table", [*blocks, chart])],
    )


def _summaries(table: CaseTable) -> list[tuple[Cell, ...]]:
    rows: list[tuple[Cell, ...]] = []
    for name, values in table.series.items():
        seen, period = values[~np.isnan(values)], table.periods.get(name, table.period)
        sizes = [_cell(f(seen)) if seen.size else None for f in (np.min, np.max, np.sum)]
        missing = None if name in table.periods else len(values) - len(seen)
        rows.append((name, period, len(seen), missing, *sizes))
    return rows
