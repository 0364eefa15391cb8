"""The bifurcation diagram and the Taylor series. Each draws on `ax` (or a new figure) and returns the axes."""

import numpy as np
from matplotlib.axes import Axes

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.formats.schemas.analyses import AnalyzeDocument, BifurcateDocument
from rabiesjax.report.labels import KIND_NAMES, along_axis, by_entry, flattened, infected_entries, stretches
from rabiesjax.report.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, axes, finish, floats

_LINES = {True: ("Stable", BLUE, "-"), False: ("Unstable", RED, "--"), None: ("Undecided", GREY, ":")}
_MARKS = {"threshold": ("o", INK), "fold": ("s", ORANGE), "hopf": ("D", GREEN), "branch point": ("^", PINK)}


def bifurcation(
    result: BifurcateDocument, state: str | None = None, ax: Axes | None = None, *, axis: str | None = None
) -> Axes:
    """One state at equilibrium, along each branch of a bifurcation diagram.

    Args:
        result: A result of `bifurcate`.
        state: A state, by default the last infected one.
        ax: The axes to draw on, by default those of a new figure.
        axis: What lies along the bottom: "parameter" or "reproduction_number". By default, the result's own.

    Returns:
        The axes.
    """
    along = along_axis(result, axis)
    ax, low, high = axes(ax), along.low, along.high
    state = state or infected_entries(result["model"])[-1]
    check_name(state, by_entry(result["branches"][0]["states"]), "state")
    inner = []
    for branch, places in zip(result["branches"], along.branches, strict=True):
        x, y = floats(places), floats(by_entry(branch["states"])[state])
        inner += list(y[x >= low + 0.02 * (high - low)])
        for stable, first, last in stretches(branch):
            label, colour, dashes = _LINES[stable]
            ax.plot(x[first : last + 1], y[first : last + 1], dashes, color=colour, linewidth=1.7, label=label)
    for point, at in zip(result["points"], along.points, strict=True):
        marker, colour = _MARKS[point["kind"]]
        place = floats([at, flattened(point["state"])[state]])
        ax.plot(*place, marker, color=colour, markeredgecolor="white", markersize=7, label=KIND_NAMES[point["kind"]])
    if along.current is not None and low <= along.current <= high:
        ax.axvline(along.current, color=GREY, linewidth=0.8, label="Current value", zorder=1)
    first_mark = min((at for at in along.points if at is not None and at > 0), default=high)
    if low > 0 and high > 200 * low:
        ax.set_xscale("log")
    elif low == 0 and first_mark < high / 200:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(first_mark)))
        ax.set_xlim(0, 1.3 * high)
        ax.xaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    elif 0 < 20 * (top := max(inner, default=0.0)) < ax.get_ylim()[1]:  # it runs to infinity at the lower end
        ax.set_ylim(-0.1 * top, 2 * top)
    if ax is ax.figure.axes[0] or len(ax.figure.axes) != len(infected_entries(result["model"])[:12]):
        handles, labels = ax.get_legend_handles_labels()
        once = dict(zip(labels, handles, strict=True))
        ax.legend(once.values(), once, loc="best")
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
    return finish(ax, along.label, f"{state} at equilibrium")


def series(result: AnalyzeDocument, state: str | None = None, ax: Axes | None = None) -> Axes:
    """One state's Taylor series beside the numerical solution, shaded for as long as the series holds.

    Args:
        result: A result of `analyze` with `--series`.
        state: A state, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    taylor = result["series"]
    if taylor is None:
        raise InputError("This result holds no Taylor series. Make one with `rabiesjax analyze MODEL --series ORDER`.")
    ax, solutions = axes(ax), by_entry(taylor["solution"])
    state = state or next(iter(solutions))
    check_name(state, solutions, "state")
    exact = floats(solutions[state])
    ax.axvspan(0, taylor["holds_until"], color=BLUE, alpha=0.08, linewidth=0)
    ax.plot(taylor["times"], exact, color=INK, label="Solution")
    ax.plot(
        taylor["times"], floats(by_entry(taylor["values"])[state]), "--", color=RED, label=f"Order {taylor['order']}"
    )
    if (span := np.ptp(exact)) > 0:
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, exact.min() - span / 2), min(top, exact.max() + span / 2))
    if state == next(iter(solutions)) or len(ax.figure.axes) == 1:
        ax.legend(loc="best")
    ax.locator_params(nbins=4)
    return finish(ax, f"Time ({result['model']['time_unit']}s)", title=state)
