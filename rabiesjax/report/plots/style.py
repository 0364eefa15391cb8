"""The one visual style. It is applied to our own figures and axes, never to the user's settings."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from string import ascii_lowercase
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notation import symbols_in_use
from rabiesjax.base.wording import number
from rabiesjax.report.page import Chart

# Okabe and Ito's colours, which people with the common kinds of colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED, GOLD = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#B8A900"
INK, GREY = "#222222", "#777777"
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, INK, GOLD)
DASHES = ("-", "--", "-.", ":")
WIDTH = 7.2  # inches: the text width of an A4 page

_Entry = TypeVar("_Entry")
_SETTINGS: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "figure.dpi": 150,
    "svg.hashsalt": "rabiesjax",
    "pdf.fonttype": 42,
}


def literal(text: object, is_formula: bool = False) -> str:
    """Text that matplotlib will print as it is: not as mathematics, and not dropped from a legend.

    Only the names for which the user has asked for symbols become mathematics.
    """
    shown = re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", str(text)).replace("$", r"\$")
    symbols = symbols_in_use()

    def set_name(word: re.Match[str]) -> str:
        is_article = word[0] in ("a", "A") and word[0] != shown and not is_formula
        return _mathematics(symbols[word[0]]) if word[0] in symbols and not is_article else word[0]

    shown = re.sub(r"(?<![\w'])\w+(\[[\d,]+\])?", set_name, shown)
    return f" {shown}" if shown.startswith("_") else shown


def _mathematics(symbol: str) -> str:
    try:
        MathTextParser("path").parse(f"${symbol}$")
    except ValueError:
        raise InputError(f"Matplotlib cannot set '{symbol}' as mathematics. Write it like \\beta_{{d}}.") from None
    return f"${symbol}$"


def line_style(i: int) -> dict[str, Any]:
    """Colour and dashes for the i-th of several lines, so that they also differ in black and white."""
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": DASHES[(i + i // len(COLOURS)) % len(DASHES)]}


def floats(values: object) -> np.ndarray:
    """A list from a document as an array, with NaN for None."""
    return np.array(values, dtype=float)


def chosen(entries: Mapping[str, _Entry], name: str | None, kind: str) -> tuple[str, _Entry]:
    """The entry of that name, by default the first, with its name."""
    name = next(iter(entries)) if name is None else name
    check_name(name, entries, kind)
    return name, entries[name]


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(WIDTH * 0.8, 3.6), layout="constrained")[1]
    return ax


def finish(ax: Axes, x: str = "", y: str = "", title: str = "", years: bool = False) -> Axes:
    """Label the axes and give them the house look. Call it after setting scales. `years` marks a calendar."""
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y))
    ax.set_title(literal(title), loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        if axis.get_scale() == "log":
            decades = abs(math.log10(high / low))
            if decades < 1:  # Three round numbers, evenly spaced in the logarithm.
                digits = 2 + max(0, int(-math.log10(decades + 1e-12) - 0.3))
                axis.set_ticks([float(f"{low * (high / low) ** at:.{digits}g}") for at in (0.12, 0.5, 0.88)])
            else:
                axis.set_major_locator(
                    ticker.LogLocator(
                        subs=(1, 2, 5) if decades < 1.1 else (1, 3) if decades < 1.8 else (1,), numticks=5
                    )
                )
            axis.set_minor_locator(ticker.NullLocator())
        if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter | ticker.LogFormatter):
            axis.set_major_formatter(lambda value, _: number(value, 7))
    if years:
        _calendar_ticks(ax)
    return ax


def _calendar_ticks(ax: Axes) -> None:
    low, high = ax.get_xlim()
    if high - low > 2.5:
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(lambda year, _: f"{year:.0f}")
        return
    from rabiesjax.cases.calendar import time_label

    period = "month" if high - low > 0.3 else "day"
    step = next(n for n in (1, 2, 3, 6, 12) if 12 * (high - low) / n <= 5) / 12 if period == "month" else None
    ax.xaxis.set_major_locator(ticker.MultipleLocator(step) if step else ticker.MaxNLocator(3))
    ax.xaxis.set_major_formatter(lambda year, _: time_label(year, period))
    ax.set_xlabel("Date")


@contextmanager
def drawn(chart: Chart) -> Iterator[Figure]:
    """The chart as a figure that pyplot does not know of. Save it inside the block."""
    columns = min(chart.columns, chart.panels)
    rows = math.ceil(chart.panels / columns)
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # The report has one notice in their place.
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        figure = Figure(figsize=(WIDTH, chart.height * rows), layout="constrained")
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(chart.panels)]
        chart.draw(panels)
        _add_letters([ax for ax in panels if ax.axison or ax.get_title(loc="left")])
        yield figure


def _add_letters(panels: list[Axes]) -> None:
    """(a), (b) and so on before the titles, and after (z), (aa). A panel that only holds a legend is not among them."""
    letters = (
        "".join(word) for length in itertools.count(1) for word in itertools.product(ascii_lowercase, repeat=length)
    )
    for ax, letter in zip(panels if len(panels) > 1 else (), letters, strict=False):
        ax.set_title(f"({letter}) {ax.get_title(loc='left')}".rstrip(), loc="left")


def lay_out(figure: Figure) -> None:
    """Once and for all. Otherwise each save would draw the figure twice."""
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
