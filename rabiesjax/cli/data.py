"""`rabiesjax data`."""

from pathlib import Path

from rabiesjax.base.errors import InputError
from rabiesjax.cli.options import Json, Output
from rabiesjax.cli.read_flags import DEFAULT_READING, Reading


def command(
    file: Path,
    /,
    *,
    out: Path | None = None,
    json: Json = False,
    reading: Reading = DEFAULT_READING,
) -> None:
    """Show what is understood from a file of counts.

    Example: `rabiesjax data my_cases.xlsx --where district=Wete`

    Parameters
    ----------
    file
        A CSV, TSV or workbook.
    out
        A folder for the counts as tidy CSV and JSON, with a figure. Without it, nothing is written.
    """
    from rabiesjax.workflows.data import data_result

    output = Output(out=out, json=json)
    folder = output.folder(file.stem, "data") if out else None
    if folder and file.resolve() == (folder / "counts.csv").resolve():  # It may be a table that we wrote earlier.
        raise InputError(f"Writing to {folder} would replace {file}. Choose another folder with --out.")
    output.deliver(data_result(file, reading.options()), folder)
