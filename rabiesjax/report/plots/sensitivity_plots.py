"""Figures of runs and of sensitivity analyses. Each draws on `ax` (or a new figure) and returns the axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from rabiesjax.base.errors import InputError
from rabiesjax.base.wording import number
from rabiesjax.formats.schemas.models import SimulateDocument
from rabiesjax.formats.schemas.sensitivities import (
    ExactSensitivity,
    SampledSensitivity,
    SweptSensitivity,
    TrajectorySensitivity,
)
from rabiesjax.report.plots.style import BLUE, GREY, INK, ORANGE, RED, axes, chosen, finish, floats, line_style, literal

if TYPE_CHECKING:
    from rabiesjax.dynamics.trajectory import Trajectory


def _time(result: SimulateDocument | TrajectorySensitivity) -> str:
    return f"Time ({result['model']['time_unit']}s)"


def _with_unit(result: SweptSensitivity, name: str) -> str:
    unit = (result["model"]["parameters"] | result["model"]["initial"])[name]["unit"]
    return f"{name} ({unit})" if unit else name


def _runs(run: "Trajectory", name: str | None, ax: Axes) -> Axes:
    name = next(iter(run)) if name is None else name
    values, first = np.asarray(run[name]), int(name in run.totals)
    lines = (values if np.ndim(run.status) else values[None])[:200, first:]
    for i, line in enumerate(lines):
        style = line_style(i) if len(lines) <= 8 else {"color": BLUE, "alpha": 0.2, "linewidth": 0.8}
        ax.plot(np.asarray(run.times)[first:], line, **style)
    return finish(ax, "Time, in the model's unit", "Total per step" if first else "Number", name)


def trajectory(result: "SimulateDocument | Trajectory", name: str | None = None, ax: Axes | None = None) -> Axes:
    """One state, or one flow's totals, over time. Of a `Trajectory` with many runs, the first 200 are drawn.

    Args:
        result: A result of the command `simulate`, or a `Trajectory`.
        name: A state or a flow, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(result, Mapping):
        return _runs(result, name, axes(ax))
    ax, series = axes(ax), result["states"] | result["totals"]
    name, values = chosen(series, name, "state or flow")
    first = int(name in result["totals"])  # The total at time 0 covers no time.
    ax.plot(result["times"][first:], floats(values)[first:], color=BLUE)
    ax.locator_params(nbins=4)
    unit = "Total per step" if first else result["model"]["initial"][name]["unit"] or "Number"
    return finish(ax, _time(result), str(unit), name)


def trajectory_indices(result: TrajectorySensitivity, ax: Axes | None = None) -> Axes:
    """The eight largest indices of a state, over time.

    Args:
        result: A result of `sensitivity` by the method "trajectory".
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, lines = axes(ax), {name: floats(row) for name, row in result["indices"].items()}
    largest = sorted(lines, key=lambda name: -np.abs(np.nan_to_num(lines[name])).max())[:8]
    ax.axhline(0, color=GREY, linewidth=0.8)
    for i, name in enumerate(largest):
        ax.plot(result["times"], lines[name], label=literal(name), **line_style(i))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return finish(ax, _time(result), f"% change in {result['output']} for a 1% rise")


def equilibrium_indices(result: ExactSensitivity, ax: Axes | None = None) -> Axes:
    """The index of each state at the equilibrium to each parameter.

    Args:
        result: A result of `sensitivity` by the method "exact".
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    if result["equilibrium"] is None:
        raise InputError("This result holds no indices of an equilibrium. Make one without naming an output.")
    ax, indices = axes(ax), result["equilibrium"]["elasticities"]
    names = list(next(iter(indices.values()), ()))
    matrix = floats([list(row.values()) for row in indices.values()]).reshape(len(indices), len(names)).T
    limit = max(np.abs(matrix).max(initial=0), 1e-9)
    if matrix.size:
        image = ax.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        ax.figure.colorbar(image, ax=ax, label="% change in the state for a 1% rise")
    if max(matrix.shape) <= 30:
        ax.set_xticks(range(len(indices)), [literal(name) for name in indices])
        ax.set_yticks(range(len(names)), [literal(name) for name in names])
    finish(ax, "State", "Parameter").grid(False)
    return ax


def global_indices(result: SampledSensitivity, ax: Axes | None = None) -> Axes:
    """PRCCs, or first-order and total Sobol indices, with their intervals.

    Args:
        result: A result of `sensitivity` by the method "prcc" or "sobol".
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, main = axes(ax), result["totals"] or result["indices"]
    names = sorted(main, key=lambda name: -abs(main[name]["value"]))[:25]
    parts = [("", result["indices"], 0.0)]
    if result["totals"]:
        parts = [("Alone", result["indices"], -0.2), ("With interactions", result["totals"], 0.2)]
    for label, indices, shift in parts:
        value, low, high = (floats([indices[name][end] for name in names]) for end in ("value", "low", "high"))
        colour = (ORANGE if shift > 0 else BLUE) if shift else [RED if v > 0 else BLUE for v in value]
        rows = np.arange(len(names)) + shift
        ax.barh(rows, value, 0.4 if shift else 0.65, color=colour, label=label)
        ax.hlines(rows, low, high, color=INK, linewidth=1)
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.axvline(0, color=GREY, linewidth=0.8)
    if result["totals"]:
        ax.legend(loc="lower right")
    return finish(ax, f"{'Share of the variance of' if result['totals'] else 'PRCC with'} {result['output']}")


def sweep(result: SweptSensitivity, ax: Axes | None = None) -> Axes:
    """The output against one parameter, or as a map over two. The threshold, if it has one, is marked.

    Args:
        result: A result of `sensitivity` by the method "sweep".
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, values, names = axes(ax), floats(result["values"]), list(result["axes"])
    threshold = {"reproduction_number": 1.0, "growth_rate": 0.0}.get(result["output"], np.nan)
    crossed = bool((values < threshold).any() and (values > threshold).any())
    if len(names) == 1:
        ax.plot(result["axes"][names[0]], values, color=BLUE)
        if crossed:
            ax.axhline(threshold, color=RED, linestyle="--", linewidth=1)
        return finish(ax, _with_unit(result, names[0]), result["output"])
    mesh = ax.pcolormesh(*result["axes"].values(), values.T, cmap="viridis", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=literal(result["output"]), format=lambda value, _: number(value, 6))
    if crossed:
        ax.contour(*result["axes"].values(), values.T, [threshold], colors="white").clabel(fmt=lambda v: f"{v:g}")
    finish(ax, _with_unit(result, names[0]), _with_unit(result, names[1])).grid(False)
    return ax
