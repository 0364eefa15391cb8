"""`rabiesjax sensitivity`."""

from typing import Literal

from rabiesjax.cli.model_flags import Assignments, ModelName, chosen_model, folder_stem, named_numbers
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Anyway, Cluster, Compute, Names, Output, Seed


def command(
    model: ModelName,
    /,
    *,
    method: Literal["exact", "prcc", "sobol", "sweep"] = "exact",
    of: str | None = None,
    vary: Names = (),
    spread: float = 0.25,
    samples: int | None = None,
    seed: Seed = 0,
    cluster: Cluster = None,
    assignments: Assignments = (),
    anyway: Anyway = False,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
) -> None:
    """Find which parameters an output depends on most.

    Example: `rabiesjax sensitivity ega --method prcc --of peak:I_h@40`

    Parameters
    ----------
    method
        Exact indices at the model's values; PRCC or Sobol indices over ranges; or a sweep of one or two parameters.
    of
        The output: reproduction_number, growth_rate, STATE@TIME, peak:STATE@TIME or total:FLOW@TIME. Exact indices
        cover the first two and the equilibrium by default, and a state over time with STATE@TIME.
    vary
        NAME or NAME=LOW:HIGH. By default, every parameter that is not zero.
    spread
        How far a parameter without a range varies either way, as a share of its value.
    samples
        The number of samples, or of a sweep's values per parameter.
    """
    ranges: dict[str, tuple[float, float] | None] = {}
    for text in vary:
        name, ends = named_numbers("--vary", text, "NAME=LOW:HIGH", "phi_d=0:1", (2,)) if "=" in text else (text, [])
        ranges[name] = (ends[0], ends[1]) if ends else None
    with compute.running() as stages:
        from rabiesjax.runtime.cluster import connected, spread_over
        from rabiesjax.workflows.sensitivity import sensitivity

        chosen = chosen_model(model, assignments, anyway)
        folder = output.folder(f"{folder_stem(model, chosen)}-{method}", "sensitivity")
        progress = stages.begin("Computing")
        with connected(None if method == "exact" else cluster) as client, spread_over(client):
            result = sensitivity(
                chosen, method, of, ranges, spread=spread, samples=samples, seed=seed, progress=progress
            )
    output.deliver(result, folder)
