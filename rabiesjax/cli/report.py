"""`rabiesjax report`."""

from pathlib import Path

from rabiesjax.base.safe_files import RESULT_FILE, check_writable
from rabiesjax.cli.options import DEFAULT_OUTPUT, Output


def command(result: Path, /, *, output: Output = DEFAULT_OUTPUT) -> None:
    """Make the report, tables and figures of a saved result again, without computing.

    Example: `rabiesjax report rabiesjax-results/ega --format svg pdf`

    Parameters
    ----------
    result
        The folder that a command wrote, or its result.json. Without --out, the files go there too.
    """
    from rabiesjax.report.result import load_result

    loaded = load_result(result)
    result_folder = result if result.is_dir() else result.parent if result.name == RESULT_FILE else None
    folder = output.out or result_folder or output.folder(result.stem, loaded["kind"])
    check_writable(folder)
    output.deliver(loaded, folder)
