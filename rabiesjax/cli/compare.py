"""`rabiesjax compare`."""

from pathlib import Path

from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Compute, Dynamics, Output, Seed
from rabiesjax.cli.read_flags import DEFAULT_READING, Reading


def command(
    *fits: str,
    data: Path | None = None,
    dynamics: Dynamics = None,
    starts: int = 256,
    seed: Seed = 0,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Rank recipes or saved fits of the same counts by AIC.

    Example: `rabiesjax compare ega addis_canine`

    Parameters
    ----------
    fits
        Two or more: bundled recipes, TOML files, or the folders or JSON files that `fit` wrote.
    data
        Your own counts, in place of each recipe's. Saved fits keep theirs.
    starts
        How many searches to run for each recipe.
    """
    folder = output.folder("compare", "compare")
    with compute.running() as stages:
        from rabiesjax.workflows.compare import compare

        progress = stages.begin("Fitting")
        result = compare(fits, starts, seed, data=data, read=reading.options(), dynamics=dynamics, progress=progress)
    output.deliver(result, folder)
