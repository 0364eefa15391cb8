"""Figures of the counts as read and of a backtest. Each draws on `ax` (or a new figure) and returns the axes."""

import numpy as np
from matplotlib.axes import Axes

from rabiesjax.base.wording import percent
from rabiesjax.formats.schemas.checks import BacktestDocument, SavedForecast
from rabiesjax.formats.schemas.tables import DataDocument
from rabiesjax.report.plots.style import BLUE, GREEN, GREY, INK, RED, SKY, axes, chosen, finish, floats

_MOST_MARKED = 12  # origins
_METHODS = {
    "model": ("Model", BLUE, "-"),
    "constant_mean": ("Constant mean", RED, "--"),
    "recent_level": ("Recent level", GREEN, "-."),
}


def counts(result: DataDocument, series: str | None = None, ax: Axes | None = None) -> Axes:
    """One series of a file, as it was read.

    Args:
        result: A result of the command `data`.
        series: The name of a series of counts, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, name = axes(ax), chosen(result["series"], series, "series")[0]
    values = floats(result["series"][name])
    ax.plot(result["times"], values, "o", color=INK, markersize=4 if len(values) < 30 else 2.2, rasterized=True)
    ax.update_datalim([(result["times"][0], 0)])
    ax.autoscale_view()
    return finish(ax, "Year" if result["calendar"] else "Time", "Value", name, years=result["calendar"])


def backtest(result: BacktestDocument, series: str | None = None, ax: Axes | None = None) -> Axes:
    """One series' counts, with the model's forecasts and the naive ones.

    Args:
        result: A result of `backtest`.
        series: The name of a series of counts, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, name = axes(ax), chosen(result["series"], series, "series")[0]
    scored, groups = result["series"][name], dict[tuple[str, str], list[SavedForecast]]()
    for row in result["forecasts"]:
        if row["series"] == name:
            groups.setdefault((row["origin"], row["method"]), []).append(row)
    half = float(np.median(np.diff(scored["times"]))) / 2
    for (_, method), rows in groups.items():
        # Each value is drawn across its period, so that a forecast of one period shows too.
        times = np.add.outer([row["time"] for row in rows], [-half, half]).ravel()
        expected, low, high = (floats([row[key] for row in rows]).repeat(2) for key in ("expected", "low", "high"))
        label, colour, dashes = _METHODS[method]
        ax.plot(times, expected, dashes, color=colour, label=label)
        if method == "model":
            band = f"Model's {percent(result['level'])} band"
            ax.fill_between(times, low, high, color=SKY, alpha=0.25, linewidth=0, label=band)
            if len(result["origins"]) <= _MOST_MARKED:
                ax.axvline(times[0], ymax=0.8, color=GREY, linewidth=0.6)
    observed = floats(scored["observed"])
    ax.plot(scored["times"], observed, "o", color=INK, markersize=4 if len(observed) < 30 else 2.2, label="Reported")
    bottom, top = ax.get_ylim()
    ax.set_ylim(0 if np.nanmin(observed) >= 0 else bottom, top + 0.2 * (top - min(bottom, 0)))
    handles, labels = ax.get_legend_handles_labels()
    distinct = dict(zip(labels, handles, strict=True))
    ax.legend(distinct.values(), distinct, loc="upper left", ncols=5, columnspacing=1, handlelength=1.8)
    return finish(ax, result["time_axis"], scored["unit"], name, years=result["time_axis"] == "Year")
