"""Figures of what is derived from a model. Each draws on `ax` (or a new figure) and returns the axes."""

import numpy as np
from matplotlib.axes import Axes

from rabiesjax.base.wording import stability_word
from rabiesjax.formats.schemas.analyses import AnalyzeDocument
from rabiesjax.formats.schemas.samples import FitOrSample
from rabiesjax.formats.schemas.sensitivities import ExactSensitivity
from rabiesjax.report.labels import analysis_of, largest_first, named_equilibria
from rabiesjax.report.plots.style import BLUE, COLOURS, GREY, RED, axes, finish, floats, literal


def elasticities(result: FitOrSample | AnalyzeDocument | ExactSensitivity, ax: Axes | None = None) -> Axes:
    """The sensitivity indices of the reproduction number, largest first.

    Args:
        result: A result of `fit`, `sample` or `analyze`, or of `sensitivity` by the method "exact".
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, indices = axes(ax), largest_first(result["elasticities"])[:20]
    values = [value for _, value in indices]
    bars = ax.barh(range(len(values)), values, color=[RED if value > 0 else BLUE for value in values], height=0.65)
    ax.bar_label(
        bars, [f"{value:+.2f}" if abs(value) >= 0.005 else f"{value:+.1g}" for value in values], padding=3, fontsize=8.5
    )
    ax.set_yticks(range(len(values)), [literal(name) for name, _ in indices])
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.invert_yaxis()
    ax.margins(x=0.15)
    return finish(ax, "% change in the reproduction number for a 1% rise in the parameter")


def eigenvalues(result: FitOrSample | AnalyzeDocument, ax: Axes | None = None) -> Axes:
    """The Jacobian's eigenvalues at each equilibrium. One to the right of the line means that it is unstable.

    Args:
        result: A result of `fit`, `sample` or `analyze`, or a `Fit`, `Posterior` or `Model`.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, unit = axes(ax), result["model"]["time_unit"]
    sizes = np.zeros(0)
    for i, (label, equilibrium) in enumerate(named_equilibria(analysis_of(result))):
        real, imaginary = floats(equilibrium["eigenvalues"]).T
        sizes = np.r_[sizes, np.abs(real[real != 0])]
        colour, legend = COLOURS[i % len(COLOURS)], f"{label}: {stability_word(equilibrium['stable'])}"
        ax.plot(real, imaginary, "oxs^"[i % 4], label=legend, color=colour, markerfacecolor="none")
    ax.axvline(0, color=GREY, linewidth=1)
    if sizes.size and sizes.max() > 300 * sizes.min():
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(max(sizes.min(), 1e-6 * sizes.max()))))
        ax.xaxis.get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]
    ax.legend(loc="best")
    return finish(ax, f"Real part (per {unit})", f"Imaginary part (per {unit})")
