"""Keeping what a command has finished, in case it is stopped during a long last stage."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rabiesjax.base.ownership import Destination
from rabiesjax.base.safe_files import WriteError
from rabiesjax.base.stages import tell

if TYPE_CHECKING:
    from rabiesjax.report.result import Result


@contextmanager
def kept_until_done(folder: Path) -> Iterator[Callable[["Result"], None]]:
    """Finished stages are saved beside an earlier result, not over it, and removed once the new one is whole."""
    files = {kind: folder / f"unfinished-{kind}.json" for kind in ("fit", "plan")}
    kept: list[Path] = []

    def keep(stage: "Result") -> None:
        try:
            kept.extend(stage.save(files[stage["kind"]]))
        except WriteError as error:  # The work goes on, and the message says where this stage went.
            tell(str(error))

    try:
        yield keep
    except BaseException:
        for file in kept:
            tell(f"Kept {file}, which `rabiesjax report` shows.")
        raise
    for kind, file in files.items():
        Destination(folder, kind, {}).discard(file.name)
