"""`rabiesjax sample`."""

from pathlib import Path

from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Compute, Dynamics, Output, Seed
from rabiesjax.cli.read_flags import DEFAULT_READING, Reading


def command(
    recipe: str = "ega",
    /,
    *,
    data: Path | None = None,
    dynamics: Dynamics = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    acceptance: float = 0.9,
    starts: int = 256,
    seed: Seed = 0,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Draw from the posterior with NUTS, and check that the chains agree.

    Example: `rabiesjax sample ega --draws 2000 --out posterior`

    Parameters
    ----------
    recipe
        A bundled recipe, a TOML file, or the result.json of a fit. It may have [places].
    data
        Your own counts, in place of the recipe's. A blank is a missing count.
    chains
        How many chains to run. They start in turn at the optima that a fit finds.
    draws
        How many draws each chain keeps.
    warmup
        How many iterations each chain first spends on tuning.
    acceptance
        The acceptance rate to tune for. Raise it if draws diverge.
    starts
        How many searches look for the optima. Many places use at most 16.
    """
    folder = output.folder(f"{Path(recipe).stem}-sample", "sample")
    with compute.running() as stages:
        from rabiesjax.problem.places.places import Places
        from rabiesjax.workflows.inputs import load_recipe
        from rabiesjax.workflows.sample import sample_result

        problem = load_recipe(recipe, data, dynamics=dynamics, **reading.options())
        product = "sample of places" if Places.of(problem).are_many else "sample of one place"
        output.check_room(folder, "sample", product)
        result = sample_result(
            problem,
            chains=chains,
            draws=draws,
            warmup=warmup,
            acceptance=acceptance,
            starts=starts,
            seed=seed,
            stage=stages.begin,
        )
    output.deliver(result, folder)
