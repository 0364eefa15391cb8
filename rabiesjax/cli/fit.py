"""`rabiesjax fit`."""

from pathlib import Path

from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Compute, Output, Seed
from rabiesjax.cli.reading import DEFAULT_READING, Reading


def command(
    recipe: str = "ega",
    /,
    *,
    data: Path | None = None,
    starts: int = 256,
    seed: Seed = 0,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Fit a model to counts, with intervals and warnings.

    Example: `rabiesjax fit ega --data my_cases.csv --out results`

    Parameters
    ----------
    recipe
        A bundled recipe, or the path of a TOML file.
    data
        Your own counts, in place of the recipe's. A blank is a missing count.
    starts
        How many searches to run, spread over the bounds.
    """
    folder = output.folder(Path(recipe).stem)
    with compute.running() as stages:
        from rabiesjax.inference.fitting import fit
        from rabiesjax.inference.profiles import profile
        from rabiesjax.inference.recipes import load_recipe
        from rabiesjax.inference.summary import fit_document

        problem = load_recipe(recipe, data, **reading.options())
        found = fit(problem, starts, seed, progress=stages.begin(f"Compiling and fitting from {starts} starts"))
        profiles = profile(found, progress=stages.begin("Finding the intervals"))
        stages.begin("Working out the outlook, sensitivity and stability")
        document = fit_document(profiles)
    output.deliver(document, folder)
