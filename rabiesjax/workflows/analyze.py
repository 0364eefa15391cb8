"""A model's reproduction number, equilibria and stability."""

from rabiesjax.analysis.summary import analysis_content
from rabiesjax.model.model import Model
from rabiesjax.report.result import Result, new_result


def analysis_result(
    model: Model, *, threshold: str | None = None, series: int | None = None, time: float | None = None, seed: int = 0
) -> Result:
    """`threshold` names a parameter whose threshold to find, and `series` is the order of a Taylor series."""
    return new_result("analyze", analysis_content(model, threshold, series, time, seed))
