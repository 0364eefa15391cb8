"""Which parameters an output depends on most."""

from collections.abc import Mapping, Sequence

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.analysis.sensitivity.summary import exact_content, sampled_content
from rabiesjax.base.errors import check_name
from rabiesjax.model.model import Model
from rabiesjax.report.result import Result, new_result
from rabiesjax.runtime.batching import Progress


def sensitivity(
    model: Model,
    method: str = "exact",
    of: str | None = None,
    vary: Mapping[str, tuple[float, float] | None] | Sequence[str] = (),
    *,
    spread: float = 0.25,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Which parameters an output depends on most.

    Args:
        model: One model, not a batch.
        method: "exact" for elasticities at the model's own values, "prcc" or "sobol" for indices over ranges, or
            "sweep" for a grid of one or two parameters.
        of: The output, written as for `prcc`; by default the reproduction number. Exact indices then also cover the
            growth rate and the equilibrium.
        vary: The parameters, as a list or with a `(low, high)` for each; by default all. Exact indices take no ranges.
        spread: Where no range is given, the share of its value by which a parameter varies either way.
        samples: As for `prcc` or `sobol`; for a sweep, the points on each axis, by default 51.
        seed: The seed of the sample.
        progress: Called as `progress(done, total)` while the runs are made.

    Returns:
        What `rabiesjax sensitivity` gives.
    """
    checked_time(model, 0.0, "sensitivity")
    check_name(method, ("exact", "prcc", "sobol", "sweep"), "method")
    ranges = vary if isinstance(vary, Mapping) else dict.fromkeys([vary] if isinstance(vary, str) else vary)
    if method == "exact":
        return new_result("sensitivity", exact_content(model, of, ranges))
    return new_result("sensitivity", sampled_content(model, method, of, ranges, spread, samples, seed, progress))
