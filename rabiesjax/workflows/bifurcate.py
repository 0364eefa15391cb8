"""A model's equilibria as one parameter changes."""

from typing import get_args

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.analysis.summary import bifurcation_content
from rabiesjax.base.errors import check_name
from rabiesjax.formats.schemas.analyses import BifurcationAxis
from rabiesjax.model.model import Model
from rabiesjax.report.labels import along_axis
from rabiesjax.report.result import Result, new_result


def bifurcate(
    model: Model,
    name: str,
    between: tuple[float, float] | None = None,
    time: float = 0.0,
    *,
    axis: BifurcationAxis = "parameter",
) -> Result:
    """A bifurcation diagram: `continuation` in one parameter, with the direction of each threshold.

    Args:
        model: One model, with its infected states named.
        name: The parameter or initial value to vary.
        between: Its range; by default from zero to twice its current value or its furthest threshold.
        time: The model time at which parameters that vary are frozen.
        axis: What the figure has along the bottom: "parameter" or "reproduction_number".

    Returns:
        What `rabiesjax bifurcate` gives, with its `branches` and `points`. `plots.bifurcation` draws it.
    """
    check_name(axis, get_args(BifurcationAxis), "`axis`")
    time = float(checked_time(model, time, "bifurcate"))
    result = new_result("bifurcate", bifurcation_content(model, name, between, time) | {"axis": axis})
    along_axis(result, axis)  # type: ignore[arg-type]  # It refuses an axis that cannot be drawn.
    return result
