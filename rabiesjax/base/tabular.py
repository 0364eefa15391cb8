"""`Tabular`: what makes a model or a result show as a table in a notebook, complete, and convert to pandas."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import InputError
from rabiesjax.base.wording import number

if TYPE_CHECKING:
    import pandas

_EDGE_ROWS = 20


def data_frame(*arguments: object, **options: object) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise InputError("to_pandas needs pandas. Install it with: pip install pandas") from None
    frame = pandas.DataFrame(*arguments, **options)
    for position in np.flatnonzero(frame.isna().all()):  # A column of None would not count as one of numbers.
        frame.isetitem(position, np.full(len(frame), np.nan))
    return frame


def entries(values: Mapping[str, ArrayLike], leading: int = 0) -> dict[str, np.ndarray]:
    """With an entry for each patch, such as "S[0]", where a value has more than its `leading` axes."""
    return {
        f"{name}[{','.join(map(str, index))}]" if index else name: np.asarray(value)[..., *index][()]
        for name, value in values.items()
        for index in np.ndindex(np.shape(value)[leading:])
    }


def name_in(label: str) -> str:
    """The name in a label that `entries` made."""
    return label.partition("[")[0]


def by_column(rows: Sequence[Mapping[str, object]]) -> dict[str, list[object]]:
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def _cell(value: object) -> str:
    if isinstance(value, float):
        value = "" if np.isnan(value) else number(value, 6) if np.isfinite(value) else value
    return html.escape("" if value is None else str(value))


class Tabular:
    """A subclass gives `_table`."""

    __slots__ = ()

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        """A caption, the columns by name, and how many of the first of them identify a row."""
        raise NotImplementedError

    def to_pandas(self) -> "pandas.DataFrame":
        """The table that a notebook shows, whole, as a `pandas.DataFrame`."""
        _, columns, keys = self._table()
        frame = data_frame(dict(columns), copy=True)
        return frame.set_index(list(columns)[:keys]) if keys else frame

    def _ipython_key_completions_(self) -> list[str]:
        """What IPython offers between square brackets: the keys, or else the columns."""
        if isinstance(self, Iterable):
            return [key for key in self if isinstance(key, str)]
        if not hasattr(self, "__getitem__"):
            return []
        _, columns, keys = self._table()
        return list(columns)[keys:]

    def _repr_html_(self) -> str:
        caption, columns, _ = self._table()
        count, names = len(next(iter(columns.values()), ())), list(columns)[:60]
        shown = sorted({*range(count)[:_EDGE_ROWS], *range(count)[-_EDGE_ROWS:]})
        rows = ["".join(f"<td>{_cell(columns[name][i])}</td>" for name in names) for i in shown]
        if len(shown) < count:
            rows.insert(_EDGE_ROWS, f'<td colspan="{len(names)}">{count - len(shown):,} more rows</td>')
        if len(names) < len(columns):
            caption += f" The first {len(names)} of {len(columns):,} columns."
        head = "".join(f"<th>{html.escape(name)}</th>" for name in names)
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return (  # The classes keep MathJax from reading dollar signs as mathematics.
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(caption)}</p>'
            f'<table class="dataframe"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
        )
