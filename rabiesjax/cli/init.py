"""`rabiesjax init`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from rabiesjax.cli.options import Dynamics, Json, Output
from rabiesjax.cli.read_flags import DEFAULT_READING, Reading


def command(
    file: Path,
    /,
    *more: Path,
    dogs: float | None = None,
    reporting: float | None = None,
    time_unit: Literal["year", "month", "week", "day"] | None = None,
    model: str = "canine",
    dynamics: Dynamics = None,
    places: str | None = None,
    out: Path | None = None,
    force: bool = False,
    read: Annotated[tuple[str, ...], Parameter(negative="", show_default=False)] = (),
    json: Json = False,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Write a commented recipe for one or more files of counts.

    Example: `rabiesjax init my_cases.csv --dogs 40000`

    Parameters
    ----------
    file
        A CSV, TSV or workbook.
    more
        More files, such as one for people and one for vaccination coverage.
    dogs
        The number of dogs in the area. Without it or a column of them, the recipe has a line to fill in.
    reporting
        The share of cases reported in the main series, above 0 and up to 1.
    time_unit
        The unit of the file's times, if they are plain numbers.
    model
        A bundled model, my_model.py:name or an SBML file. With any but canine, you pick the flows and what to fit.
    dynamics
        By default stochastic for canine, and deterministic for another model.
    places
        A column, such as district: fit all its places together, each with its own R0. If each place has a column
        of its own, any word will do.
    out
        The recipe to write. By default, the first file's name with .toml, in this folder.
    force
        Replace the recipe if it exists.
    read
        FILE:KEY=VALUE: a reading option for one of several files, as in dogs.csv:id=sample. It may be repeated.
    """
    from rabiesjax.workflows.init import init_result

    with redirect_stdout(sys.stderr):  # A user's model may print.
        result = init_result(
            reading.options_by_file([file, *more], read),
            dogs=dogs,
            reporting=reporting,
            time_unit=time_unit,
            model=model,
            out=out,
            force=force,
            dynamics=dynamics,
            places=places,
        )
    Output(json=json).deliver(result, None)
