"""Figures of a fit. Each takes a result, draws on `ax` (or a new figure) and returns the axes."""

from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes

from rabiesjax.base.wording import percent
from rabiesjax.formats.schemas.fits import BANDS, FitDocument, Fitted
from rabiesjax.formats.schemas.groups import GroupsDocument
from rabiesjax.report.labels import BASIC, EFFECTIVE, unit_of
from rabiesjax.report.plots.style import BLUE, GREY, INK, RED, SKY, axes, chosen, finish, floats, literal


def _series(result: Fitted, series: str | None, ax: Axes | None, ahead: bool) -> Axes:
    ax, (name, frame) = axes(ax), chosen(result["series"], series, "series")
    columns = floats(itemgetter("times", "observed", *BANDS)(frame))
    t, observed, expected, low, high, count_low, count_high = columns if ahead else columns[:, : frame["fitted"]]
    if not ahead:
        label = f"{percent(result['level'])} of counts"
        ax.fill_between(t, count_low, count_high, color=SKY, alpha=0.2, linewidth=0, label=label)
    ax.fill_between(t, low, high, color=BLUE, alpha=0.25, linewidth=0, label="Range of the fit")
    ax.plot(t, expected, color=BLUE, label="Fit")
    ax.plot(t, observed, "o", color=INK, markersize=4 if len(t) < 30 else 2.2, label="Reported")
    bottom, top = ax.get_ylim()
    if not ahead and np.nanmin(observed) >= 0:  # A very wide band runs off the top rather than flatten the counts.
        top = min(top, 2 * np.nanmax([observed, expected]) + 10)
    ax.set_ylim(0 if np.nanmin(observed) >= 0 else bottom, top + 0.2 * (top - min(bottom, 0)))
    ax.legend(loc="upper left", ncols=2, columnspacing=1, handlelength=1.2)
    return finish(ax, result["time_axis"], frame["unit"], name, years=result["time_axis"] == "Year")


def fit(result: Fitted, series: str | None = None, ax: Axes | None = None) -> Axes:
    """One series' counts against the fit.

    Args:
        result: A result of `fit` or `sample`, or a `Fit` or `Posterior`.
        series: The name of a series of counts, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    return _series(result, series, ax, ahead=False)


def outlook(result: Fitted, series: str | None = None, ax: Axes | None = None) -> Axes:
    """The fit carried on beyond the data, if nothing changes.

    Args:
        result: A result of `fit` or `sample`, or a `Fit` or `Posterior`.
        series: The name of a series of counts, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    return _series(result, series, ax, ahead=True)


def residuals(result: Fitted, series: str | None = None, ax: Axes | None = None) -> Axes:
    """Each count's distance from the fit. About 95% should lie between the dashed lines, in no pattern.

    Args:
        result: A result of `fit` or `sample`, or a `Fit` or `Posterior`.
        series: The name of a series of counts, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, (name, frame) = axes(ax), chosen(result["series"], series, "series")
    errors = floats(frame["residuals"])
    for level in (-2, 0, 2):
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle="--" if level else "-")
    ax.plot(frame["times"][: len(errors)], errors, "o", color=BLUE, markersize=4 if len(errors) < 30 else 2.2)
    return finish(ax, result["time_axis"], "Residual (in SDs)", name, years=result["time_axis"] == "Year")


def profile(result: FitDocument, name: str | None = None, ax: Axes | None = None) -> Axes:
    """How much worse the best fit is with one quantity held fixed. The interval is where it is under the line.

    Args:
        result: A result of `fit`, or a `Fit`.
        name: A free or derived number, "Re" or "R0", by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    labels = {EFFECTIVE: "Re", BASIC: "R0"}
    if name is not None and name not in result["profiles"]:
        name = {"Re": EFFECTIVE, "R0": BASIC}.get(name, name)
    ax, (name, curve) = axes(ax), chosen(result["profiles"], name, "profile")
    values, cut = floats(curve["values"]), result["cut"]
    ax.axhline(cut, color=RED, linestyle="--", linewidth=1)
    ax.plot(values, floats(curve["rises"]), color=BLUE)
    ax.plot(floats(curve["estimate"]), 0, "o", color=INK, markersize=4, clip_on=False)
    ax.set_ylim(0, 1.8 * cut)
    if values.size and values.min() > 0:
        ax.set_xscale("log")
    label = labels.get(name, name)
    return finish(
        ax, unit_of(result, name), "Rise in loss", label if curve["determined"] else f"{label}\n(not determined)"
    )


def varying(result: FitDocument, name: str | None = None, ax: Axes | None = None) -> Axes:
    """A parameter that varies in time, with its range where it is fitted.

    Args:
        result: A result of `fit`, or a `Fit`.
        name: A parameter that varies, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, (name, curve) = axes(ax), chosen(result["varying"], name, "parameter that varies")
    ax.fill_between(curve["times"], floats(curve["low"]), floats(curve["high"]), color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(curve["times"], floats(curve["values"]), color=BLUE)
    unit = str(result["model"]["parameters"][name]["unit"] or "Value")
    return finish(ax, result["time_axis"], unit, name, years=result["time_axis"] == "Year")


def starts(result: FitDocument, ax: Axes | None = None) -> Axes:
    """Each start's final loss above the best, in order. A flat step is one optimum.

    Args:
        result: A result of `fit`, or a `Fit`.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, losses = axes(ax), floats(result["starts"]["loss"])
    ax.axhline(result["cut"], color=RED, linestyle="--", linewidth=1, label=f"{percent(result['level'])} cut")
    ax.plot(np.arange(1, len(losses) + 1), losses - losses[0], ".", color=BLUE, markersize=4)
    if np.nanmax(losses - losses[0]) > 20:
        ax.set_yscale("symlog", linthresh=1)
    ax.legend(loc="best")
    return finish(ax, "Start, best first", "Loss above the best")


def groups(result: GroupsDocument, ax: Axes | None = None) -> Axes:
    """The reproduction number of the first 60 groups. One that is not determined has a dashed range and no dot.

    Args:
        result: A result of `fit --by`.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes(ax)
    fitted = [(name, group) for name, group in result["groups"].items() if group["error"] is None]
    rows = [(name, group) for name, group in fitted if EFFECTIVE in group["intervals"]][:60]
    ends = floats([group["intervals"]["reproduction_number"] for _, group in rows]).reshape(-1, 2)
    known = np.array([group["reproduction_number_determined"] for _, group in rows], dtype=bool)
    widest = 1.1 * np.nanmax(np.r_[1.5, ends[known if known.any() else slice(None)].ravel()])
    for row, ((_, group), (low, high)) in enumerate(zip(rows, ends, strict=True)):
        ax.plot([np.nan_to_num(low), np.fmin(high, widest)], [row, row], "-" if known[row] else "--", color=BLUE)
        if known[row]:
            ax.plot(floats(group["reproduction_number"]), row, "o", color=INK, markersize=4)
    ax.axvline(1, color=RED, linestyle=":", linewidth=1)
    ax.set_yticks(range(len(rows)), [literal(name[:40]) for name, _ in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return finish(ax, "Reproduction number")
