"""Tables without a time, such as a list of places, of borders or of movements, read by the rules for counts."""

import os
from collections.abc import Sequence

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.cases.calendar import Integers
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.files.grid import Grid
from rabiesjax.cases.read.frames.frame import Frame
from rabiesjax.cases.read.frames.header import check_widths
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.reader import load_grid, read_bytes

_HEAD = 150


class Listing:
    """A file's filled rows. Its reader knows what names to expect, so that finds the header, and no guess does."""

    def __init__(self, path: str | os.PathLike[str], options: ReadOptions) -> None:
        self.options = options
        self.grid: Grid = load_grid(read_bytes(os.fsdecode(path)), options)
        filled = np.flatnonzero(self.grid.codes.any(axis=1))
        self.filled: Integers = filled[self.grid.rows[filled] <= (options.last_row or np.inf)]
        if not self.filled.size:
            raise InputError("the file is empty. Give it a header, and a row for each place.")

    @property
    def head(self) -> list[list[str]]:
        """The cells of the first filled rows."""
        return [self.grid.text(row) for row in self.filled[:_HEAD]]

    def frame(self, header: int | None, names: Sequence[str] | None = None) -> Frame:
        """The rows below one of `head`, named by it or by `names`; or all rows. The option `header` overrules it."""
        if self.options.header is not None:
            above = int(np.searchsorted(self.grid.rows[self.filled], self.options.header, side="right"))
            header, names = (above - 1 if above else None), None
        grid, notes = self.grid, list(self.grid.notes)
        body = self.filled if header is None else self.filled[header + 1 :]
        if not body.size:
            raise InputError("it needs a header, and at least one row below it.")
        given = [""] * grid.codes.shape[1]
        if header is not None:
            given = list(names or grid.text(self.filled[header]))
            # Short rows are no fault here: they are footnotes, or the shorter lists of neighbours.
            full = body[grid.lengths[body] >= max(i for i, name in enumerate(given) if name) + 1]
            given = check_widths(grid, full, given, self.filled[header], notes) if full.size else given
        used = [i for i, name in enumerate(given) if name or grid.codes[body, i].any()]
        return Frame(
            grid=grid,
            names=[given[i] or f"column {number}" for number, i in enumerate(used, 1)],
            codes=grid.codes[np.ix_(body, np.array(used))],
            rows=grid.rows[body],
            missing=words.MISSING | {word.lower() for word in self.options.missing or ()},
            notes=notes,
        )
