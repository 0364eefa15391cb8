"""Saving a result so that nothing is lost: no file of the user's, no result of another kind, and not the new result."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rabiesjax.base.errors import RabiesError
from rabiesjax.base.ownership import (
    Destination,
    OccupiedError,
    by_signature,
    changed_files,
    read_record,
    write_own_file,
)
from rabiesjax.base.paths import is_plain_name
from rabiesjax.base.safe_files import RESULT_FILE, WriteError, numbered, scratch_in, write_text
from rabiesjax.base.wording import typed
from rabiesjax.formats.documents import to_json
from rabiesjax.report.page import Page
from rabiesjax.report.render.files import REPORT_FILE, report_text, write_files
from rabiesjax.report.render.unrecorded import REPORT_SIGNATURE, document_at, files_beside, result_ownership

PageOf = Callable[[Mapping[str, Any]], Page]

PENDING_GROUPS = ".pending-groups"
"""Where the fits of groups wait until all have ended, so that the folder's earlier result stays whole."""

_RESCUED_FILE = "unreported-result.json"
# The tables and the figures that every result of a kind has. A fit of places has others than a fit of one place.
_USUAL = {
    "analyze": (("equilibria",), ("diagram",)),
    "backtest": (("forecasts",), ("backtest",)),
    "bifurcate": (("branches",), ("bifurcation",)),
    "compare": (("comparison",), ()),
    "control": (("strategies", "controls", "states", "adjoints"), ("controls", "states", "adjoints")),
    "data": (("counts",), ("counts",)),
    "fit": (("estimates",), ("fit",)),
    "fit of one place": (("estimates", "fitted", "outlook"), ("fit", "residuals", "outlook", "profiles", "starts")),
    "fit of places": (("estimates", "places"), ("fit", "ranking")),
    "forecast": (("forecast",), ("forecast",)),
    "groups": (("groups",), ("groups",)),
    "plan": (("scenarios", "outlook"), ("outlook",)),
    "reproduce": (("claims",), ()),
    "sample": (("posterior", "draws"), ("fit", "traces", "marginals")),
    "sample of one place": (("fitted",), ()),
    "sample of places": (("estimates", "places"), ()),
    "simulate": (("trajectory",), ("trajectory",)),
}
_USUAL_LATEX = {
    "control": "strategies",
    "fit": "estimates",
    "fit of one place": "estimates",
    "fit of places": "estimates",
    "sample": "posterior",
}


def destination_for(folder: Path, kind: str, page_of: PageOf) -> Destination:
    """The folder, with the files of its result judged by their looks if its record does not list that result."""
    if RESULT_FILE in read_record(folder) and not _has_outdated_record(folder):
        return Destination(folder, kind, {})
    earlier = document_at(folder / RESULT_FILE)
    unrecorded = {RESULT_FILE: result_ownership(earlier, kind)}
    if earlier is not None and earlier["kind"] == kind:
        unrecorded |= files_beside(earlier, page_of(earlier), folder)
    return Destination(folder, kind, unrecorded, outdated=changed_files(folder, unrecorded))


def _has_outdated_record(folder: Path) -> bool:
    """Nobody edits both the JSON and the report by hand, so a change to both means that all came anew.

    Another result was copied in without its hidden record, version 0.1.0 wrote here, or Git changed the line ends.
    """
    both = {RESULT_FILE, REPORT_FILE}
    return changed_files(folder, both) == both


def usual_files(product: str, formats: Sequence[str]) -> list[str]:
    """The files that are sure to be written, as far as that is known before the result is."""
    tables, figures = _USUAL.get(product, ((), ()))
    names = [f"{table}.csv" for table in tables] + [f"{figure}.{kind}" for figure in figures for kind in formats]
    latex = [f"{_USUAL_LATEX[product]}.tex"] if product in _USUAL_LATEX else []
    return [RESULT_FILE, REPORT_FILE, *names, *latex]


def save_to_folder(
    document: Mapping[str, Any], page_of: PageOf, folder: Path, formats: Sequence[str], home: Path | None
) -> list[Path]:
    """`home` is the folder that the result was loaded from, if it was."""
    with scratch_in(folder) as scratch:
        write_files(document, page_of(document), scratch, formats)
        if document_at(folder / RESULT_FILE) == document:  # A report that is made again leaves its result as it is.
            shutil.copyfile(folder / RESULT_FILE, scratch / RESULT_FILE)
        if document["kind"] == "groups":
            _gather_groups(document, [folder] if home is None else [home, folder], scratch)
        return destination_for(folder, document["kind"], page_of).put(scratch)


def _gather_groups(document: Mapping[str, Any], folders: Sequence[Path], scratch: Path) -> None:
    """The fit of each group is a file of its own, and is a part of the result wherever that goes."""
    sources = [source for folder in folders for source in (folder / PENDING_GROUPS, folder)]
    for group in document["groups"].values():
        name = group.get("file", "")
        if not all(map(is_plain_name, name.split("/"))):
            continue
        for source in sources:
            fit = document_at(source / name)
            if fit is not None and fit.get("estimates") == group["estimates"]:
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source / name, scratch / name)
                break


def save_to_file(document: Mapping[str, Any], page_of: PageOf, path: Path, formats: Sequence[str]) -> None:
    """The JSON alone, or the report alone."""
    _check_not_part_of_another(document, path)
    if path.suffix.lower() == ".json":
        text, unrecorded = to_json(document), result_ownership(document_at(path), document["kind"])
    else:
        text, unrecorded = report_text(page_of(document), formats), by_signature(path, REPORT_SIGNATURE)
    write_own_file(path, text, document["kind"], unrecorded)


def _check_not_part_of_another(document: Mapping[str, Any], path: Path) -> None:
    """Replacing just the JSON or the report of a whole folder would leave it with parts of two results."""
    folder, record = path.parent, read_record(path.parent)
    if path.name.lower() not in (RESULT_FILE, REPORT_FILE) or not path.exists():
        return
    is_whole = not record[RESULT_FILE].alone if RESULT_FILE in record else any(folder.glob("*.csv"))
    if is_whole and (folder / REPORT_FILE).exists() and document_at(folder / RESULT_FILE) not in (None, document):
        raise OccupiedError(f"{path} is part of another result. Save to the folder itself, or under another name.")


@contextmanager
def kept_on_failure(document: Mapping[str, Any], target: Path, is_saved: bool) -> Iterator[None]:
    """If saving to the folder or file `target` fails, the JSON is kept all the same, and the error says where.

    `is_saved` says that the result came from a file. It then needs no second one just because a name is taken.
    """
    beside = [] if Path.cwd().is_relative_to(target.resolve()) else [target.parent / f"{target.name}-{_RESCUED_FILE}"]
    anywhere = [Path(_RESCUED_FILE), Path(tempfile.gettempdir(), _RESCUED_FILE)]
    try:
        yield
    except WriteError as error:
        if is_saved and isinstance(error, OccupiedError):
            raise
        raise type(error)(f"{error} {_rescue(document, [*beside, *anywhere])}") from None
    except RabiesError:
        raise
    except Exception as error:
        inside = [target / _RESCUED_FILE] if target.is_dir() else []
        error.add_note(f"No report was made. {_rescue(document, [*inside, *beside, *anywhere])}")
        raise


def _rescue(document: Mapping[str, Any], candidates: Sequence[Path]) -> str:
    """Write the JSON to the first that can be written, numbered if its name is taken. The result says where."""
    for candidate in candidates:
        path = next(path for path in numbered(candidate) if not os.path.lexists(path))
        with suppress(WriteError):
            write_text(path, to_json(document))
            command = f"rabiesjax report {typed(str(path))} --out FOLDER"
            return f"The new result is kept in {path} and `{command}` makes its files without computing."
    return "No other folder would take the new result either."
