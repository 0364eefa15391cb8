"""Figures of a stochastic fit and of a forecast. Each draws on `ax` (or a new figure) and returns the axes."""

import numpy as np
from matplotlib.axes import Axes

from rabiesjax.base.errors import InputError
from rabiesjax.base.wording import percent
from rabiesjax.formats.schemas.fits import FitDocument, SavedCurve
from rabiesjax.formats.schemas.forecasts import ForecastDocument
from rabiesjax.report.plots.style import BLUE, GREY, INK, RED, SKY, axes, chosen, finish, floats, line_style


def _filtered(result: FitDocument) -> FitDocument:
    if "particle_check" not in result:
        raise InputError('Only a fit under chance has this figure. Fit with dynamics = "stochastic".')
    return result


def _band(ax: Axes, curve: SavedCurve, label: str) -> None:
    ax.fill_between(curve["times"], floats(curve["low"]), floats(curve["high"]), color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(curve["times"], floats(curve["values"]), color=BLUE, linewidth=1.2, label=label)


def true_cases(result: FitDocument, name: str | None = None, ax: Axes | None = None) -> Axes:
    """What there was to report in each period, beside what was reported.

    Args:
        result: A result of `fit` with stochastic dynamics.
        name: A flow or state that was counted, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, (name, true) = axes(ax), chosen(_filtered(result)["true_numbers"], name, "flow or state")
    _band(ax, true, "Reported or not")
    if not np.isnan(reported := floats(true["reported"])).all():
        ax.plot(true["times"], reported, "o", color=INK, markersize=4 if len(reported) < 30 else 1.8, label="Reported")
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(loc="upper left", ncols=2)
    return finish(ax, result["time_axis"], "Number", name, years=result["time_axis"] == "Year")


def reproduction(result: FitDocument, ax: Axes | None = None) -> Axes:
    """The reproduction number through time.

    Args:
        result: A result of `fit` with stochastic dynamics.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    if (curve := _filtered(result)["reproduction_through_time"]) is None:
        raise InputError("This model has no reproduction number. Name its infected states.")
    _band(ax := axes(ax), curve, "Re")
    ax.axhline(1, color=RED, linestyle=":", linewidth=1)
    return finish(ax, result["time_axis"], "Re", years=result["time_axis"] == "Year")


def calibration(result: FitDocument, series: str | None = None, ax: Axes | None = None) -> Axes:
    """How many counts fell in each tenth of their one-step prediction.

    Args:
        result: A result of `fit` with stochastic dynamics.
        series: The name of a series of counts, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, (name, ranked) = axes(ax), chosen(_filtered(result)["calibration"], series, "series")
    bins = len(ranked["ranks"])
    even = ranked["counts"] / bins
    spread = 2 * np.sqrt(even * (1 - 1 / bins))
    ax.axhspan(max(even - spread, 0), even + spread, color=GREY, alpha=0.2, linewidth=0)
    ax.bar((np.arange(bins) + 0.5) / bins, ranked["ranks"], 0.9 / bins, color=BLUE)
    return finish(ax, "Place in the prediction, from low to high", "Counts", name)


def forecast(result: ForecastDocument, series: str | None = None, ax: Axes | None = None) -> Axes:
    """One series' last counts and its coming ones.

    Args:
        result: A result of `forecast`.
        series: The name of a series of counts, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, (name, ahead) = axes(ax), chosen(result["series"], series, "series")
    past, shown = result["counts"][name], max(4 * len(ahead["times"]), 12)
    half = float(np.median(np.diff(np.unique([*past["times"], *ahead["times"]])))) / 2
    times = np.add.outer(ahead["times"], [-half, half]).ravel()
    low, mean, high = (floats(values).repeat(2) for values in (ahead["low"], ahead["mean"], ahead["high"]))
    ax.fill_between(times, low, high, color=SKY, alpha=0.3, linewidth=0, label=f"{percent(result['level'])} of runs")
    ax.plot(times, mean, color=BLUE, label="Mean")
    ax.plot(past["times"][-shown:], floats(past["observed"][-shown:]), "o", color=INK, markersize=3, label="Reported")
    if alerts := [(alert["time"], alert["observed"]) for alert in result["alerts"] if alert["series"] == name]:
        ax.plot(*zip(*alerts, strict=True), "o", color=RED, markersize=9, fillstyle="none", label="Alert")
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.2 * (top - bottom))
    ax.legend(loc="upper left", ncols=4)
    return finish(ax, result["time_axis"], past["unit"], name, years=result["time_axis"] == "Year")


def freedom(result: ForecastDocument, ax: Axes | None = None) -> Axes:
    """The chance of being free after more silent months, for several shares reported.

    Args:
        result: A result of `forecast`, on a fit with stochastic dynamics.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    if not result["silence"]:
        raise InputError("These counts are too far from silence for this figure.")
    ax = axes(ax)
    for i, row in enumerate(result["silence"]):
        label, width = f"{percent(round(row['reporting'], 3))} reported", 2.2 if row["as_fitted"] else 1.2
        ax.plot(row["months"], 100 * floats(row["free"]["chances"]), linewidth=width, label=label, **line_style(i))
    ax.axhline(95, color=GREY, linestyle=":", linewidth=1)
    ax.set_ylim(0, 101)
    ax.legend(loc="best")
    return finish(ax, "Further months without a case", "Chance of being free (%)")
