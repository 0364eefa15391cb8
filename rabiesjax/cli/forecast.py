"""`rabiesjax forecast`."""

from pathlib import Path

from rabiesjax.base.writing import RESULT_FILE
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Compute, Output, Seed
from rabiesjax.cli.reading import DEFAULT_READING, Reading


def command(
    result: Path,
    /,
    *,
    data: Path | None = None,
    horizon: int | None = None,
    seed: Seed = 0,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Forecast from the last count, and say whether rabies has gone.

    Example: `rabiesjax forecast rabiesjax-results/cases --data newer.csv`

    Parameters
    ----------
    result
        The folder or the JSON file that `fit` or `sample` wrote, with stochastic dynamics.
    data
        Newer counts, with or without the old ones. They are taken in without a refit, and high ones raise alerts.
    horizon
        How many periods to forecast. By default a year of months, or three years.
    """
    name = (result.resolve().parent if result.name == RESULT_FILE else result.resolve()).stem
    folder = output.folder(f"{name}-forecast", "forecast")
    with compute.running() as stages:
        from rabiesjax.workflows.forecast import forecast

        found = forecast(result, horizon, data, seed=seed, read=reading.options(), stage=stages.begin)
    output.deliver(found, folder)
