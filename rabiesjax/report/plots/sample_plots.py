"""Figures of a posterior. Each takes a result, draws on `ax` (or a new figure) and returns the axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from rabiesjax.base.errors import check_name
from rabiesjax.formats.schemas.samples import AnySample
from rabiesjax.report.labels import sampled_label, unit_of
from rabiesjax.report.plots.style import COLOURS, INK, axes, finish, floats, line_style


def _draws(result: AnySample, name: str | None) -> tuple[str, np.ndarray, bool]:
    """The name, its draws, and whether they span enough for a log scale."""
    name = next(iter(result["draws"])) if name is None else name
    check_name(name, result["draws"], "sampled number")
    draws = floats(result["draws"][name])
    free = result["parameters"].get(name)
    positive = free is None or (free["bounds"][0] or 0) > 0 or (free.get("prior") or {}).get("kind") == "lognormal"
    return name, draws, bool(positive and 0 < 5 * np.nanmin(draws) < np.nanmax(draws))


def _legend(ax: Axes, chains: int) -> Legend | None:
    if chains > len(COLOURS):
        return None
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top * (top / bottom) ** 0.45 if ax.get_yscale() == "log" else top + 0.45 * (top - bottom))
    return ax.legend(
        loc="upper center",
        ncols=4,
        title="Chain",
        columnspacing=0.7,
        handlelength=1.1,
        handletextpad=0.3,
        borderaxespad=0,
    )


def trace(result: AnySample, name: str | None = None, ax: Axes | None = None, legend: bool = True) -> Axes:
    """One number's draws in order, a line for each chain. Crosses mark divergences.

    Args:
        result: A result of `sample`, or a `Posterior`.
        name: A sampled number, by default the first.
        ax: The axes to draw on, by default those of a new figure.
        legend: Whether to draw the legend.

    Returns:
        The axes.
    """
    ax, (name, draws, in_logs) = axes(ax), _draws(result, name)
    for chain, values in enumerate(draws):
        ax.plot(values, color=COLOURS[chain % len(COLOURS)], linewidth=0.4, alpha=0.7, label=str(chain))
    diverging = np.array(result["sample_stats"]["diverging"], dtype=bool)
    ax.plot(np.nonzero(diverging)[1], draws[diverging], "x", color=INK, markersize=4)
    ax.set_yscale("log" if in_logs else "linear")
    if legend and (box := _legend(ax, len(draws))):
        for line in box.get_lines():
            line.set_linewidth(2)
    return finish(ax, "Draw", unit_of(result, name), sampled_label(result, name))


def marginal(result: AnySample, name: str | None = None, ax: Axes | None = None, legend: bool = True) -> Axes:
    """A histogram of one number for each chain, scaled by the chain's weight.

    Args:
        result: A result of `sample`, or a `Posterior`.
        name: A sampled number, by default the first.
        ax: The axes to draw on, by default those of a new figure.
        legend: Whether to draw the legend.

    Returns:
        The axes.
    """
    ax, (name, draws, in_logs) = axes(ax), _draws(result, name)
    edges = (np.geomspace if in_logs else np.linspace)(np.nanmin(draws), np.nanmax(draws), 36)
    for chain, (values, weight) in enumerate(zip(draws, result["weights"], strict=True)):
        ax.stairs(np.histogram(values, edges)[0] * weight, edges, label=str(chain), **line_style(chain))
    ax.set_xscale("log" if in_logs else "linear")
    if not in_logs:
        ax.locator_params(axis="x", nbins=3)
    ax.set_yticks([])
    if legend:
        _legend(ax, len(draws))
    return finish(ax, unit_of(result, name), "Probability", sampled_label(result, name))


def pair(result: AnySample, first: str, second: str, ax: Axes | None = None) -> Axes:
    """The draws of two numbers against each other, coloured by chain.

    Args:
        result: A result of `sample`, or a `Posterior`.
        first: The sampled number along the bottom.
        second: The sampled number up the side.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, (_, across, log_x), (_, up, log_y) = axes(ax), _draws(result, first), _draws(result, second)
    for chain, (x, y) in enumerate(zip(across, up, strict=True)):
        ax.plot(x, y, ".", color=COLOURS[chain % len(COLOURS)], markersize=2, alpha=0.4)
    ax.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    return finish(ax, sampled_label(result, first), sampled_label(result, second))
