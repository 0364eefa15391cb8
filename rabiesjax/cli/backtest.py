"""`rabiesjax backtest`."""

from pathlib import Path
from typing import Literal

from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Compute, Dynamics, Output, Seed
from rabiesjax.cli.read_flags import DEFAULT_READING, Reading


def command(
    recipe: str,
    /,
    *,
    data: Path | None = None,
    dynamics: Dynamics = None,
    refit: Literal["each", "once"] = "each",
    horizon: int | None = None,
    origins: int | None = None,
    starts: int = 64,
    seed: Seed = 0,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Test whether a recipe forecasts hidden counts better than naive rules.

    Example: `rabiesjax backtest addis_canine --horizon 1 --origins 3`

    Parameters
    ----------
    recipe
        A bundled recipe, a TOML file, or the result.json of a fit.
    data
        Your own counts, in place of the recipe's.
    refit
        Fit before each origin, or only before the first. Later ones then take in the new counts without a refit.
    horizon
        How many periods each forecast covers. By default a year of months, or less for a short series.
    origins
        How many forecasts to make, one after another, the last ending with the counts. By default up to 3.
    starts
        How many searches to run in each refit.
    """
    folder = output.folder(f"{Path(recipe).stem}-backtest", "backtest")
    with compute.running() as stages:
        from rabiesjax.workflows.backtest import backtest
        from rabiesjax.workflows.inputs import load_recipe

        problem = load_recipe(recipe, data, dynamics=dynamics, **reading.options())
        progress = stages.begin("Forecasting from each origin")
        result = backtest(problem, horizon, origins, starts, seed, progress=progress, refit=refit)
    output.deliver(result, folder)
