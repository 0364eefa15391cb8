"""`rabiesjax forecast`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from rabiesjax.base.errors import InputError
from rabiesjax.base.safe_files import RESULT_FILE
from rabiesjax.cli.options import DEFAULT_COMPUTE, DEFAULT_OUTPUT, Anyway, Compute, Output, Seed
from rabiesjax.cli.read_flags import DEFAULT_READING, Reading


def command(
    result: Path,
    /,
    *more: Path,
    data: tuple[Path, ...] | None = None,
    overlap: Literal["add", "replace"] | None = None,
    read: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    horizon: int | None = None,
    samples: int | None = None,
    seed: Seed = 0,
    no_refit: bool = False,
    anyway: Anyway = False,
    output: Output = DEFAULT_OUTPUT,
    compute: Compute = DEFAULT_COMPUTE,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Forecast from the last count, and say whether rabies has gone.

    Example: `rabiesjax forecast rabiesjax-results/cases --data newer.csv`

    Parameters
    ----------
    result
        The folder or the JSON file that `fit` or `sample` wrote. Only a stochastic one can say whether rabies has gone.
    more
        After --data, more files of newer counts or coverage.
    data
        Newer counts, with or without the old ones. High ones raise alerts.
    overlap
        What the newer file's cases in fitted periods are: late ones to add, or all of them, to replace the counts.
    read
        FILE:KEY=VALUE: a reading option for one of several files, as in dogs.csv:id=sample. It may be repeated.
    horizon
        How many periods to forecast. By default a year of months, or three years.
    samples
        How many runs to save in model_output.csv, beside the quantiles. By default 100.
    no_refit
        Do not fit again, even if the newer counts have left the fit behind.
    """
    name = (result.resolve().parent if result.name == RESULT_FILE else result.resolve()).stem
    folder = output.folder(f"{name}-forecast", "forecast")
    if (more or read) and not data:
        raise InputError("Give one result, and the files of newer counts after --data.")
    files = reading.options_by_file([*data, *more], read) if data else None
    with compute.running() as stages:
        from rabiesjax.workflows.forecast import forecast

        outlook = forecast(
            result,
            horizon,
            files,
            samples=samples,
            seed=seed,
            overlap=overlap,
            refit=not no_refit,
            anyway=anyway,
            stage=stages.begin,
        )
    output.deliver(outlook, folder)
