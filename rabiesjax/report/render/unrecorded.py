"""Telling our files by their looks where no record lists them: version 0.1.0 kept none, and a copy may lack it."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rabiesjax.base.errors import InputError
from rabiesjax.base.ownership import Ownership, by_signature
from rabiesjax.base.paths import is_plain_name
from rabiesjax.base.safe_files import RESULT_FILE
from rabiesjax.formats.documents import read_document
from rabiesjax.report.page import Chart, Page, Table
from rabiesjax.report.render.files import FORMATS, REPORT_FILE, csv_bytes
from rabiesjax.report.render.latex import latex_tables

REPORT_SIGNATURE = b"""content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
_FIGURE_SIGNATURE = b"matplotlib.org"  # In the metadata of all three formats.
_LATEX_SIGNATURE = rb"\providecommand{\fittedtable}"
_GROUP_SIGNATURE = b'"fingerprint": '


def document_at(path: Path) -> dict[str, Any] | None:
    """The result that a file holds, if it holds one."""
    try:
        return read_document(path) if path.is_file() else None
    except InputError:
        return None


def result_ownership(earlier: Mapping[str, Any] | None, kind: str) -> Ownership:
    if earlier is None:
        return Ownership.FOREIGN
    return Ownership.PROBABLY_OURS if earlier["kind"] == kind else Ownership.OTHER_KIND


def files_beside(earlier: Mapping[str, Any], page: Page, folder: Path) -> dict[str, Ownership]:
    """Judge each file that the folder's result, whose page this is, may have been saved with."""
    ownerships = {REPORT_FILE: by_signature(folder / REPORT_FILE, REPORT_SIGNATURE)}
    for block in page.blocks:
        if isinstance(block, Table) and block.file and is_plain_name(block.file):
            ownerships[f"{block.file}.csv"] = _table_ownership(block, folder / f"{block.file}.csv")
        elif isinstance(block, Chart) and block.file and is_plain_name(block.file):
            for name in (f"{block.file}.{suffix}" for suffix in FORMATS):
                ownerships[name] = by_signature(folder / name, _FIGURE_SIGNATURE)
    for stem in filter(is_plain_name, latex_tables(page)):
        ownerships[f"{stem}.tex"] = by_signature(folder / f"{stem}.tex", _LATEX_SIGNATURE)
    if earlier["kind"] == "groups":
        for path in folder.glob(f"groups/*/{RESULT_FILE}"):
            ownerships[path.relative_to(folder).as_posix()] = by_signature(path, _GROUP_SIGNATURE)
    return ownerships


def _table_ownership(table: Table, path: Path) -> Ownership:
    """One with our columns and other bytes was edited, or was written by a version that wrote it otherwise."""
    ours = csv_bytes(table)
    try:
        content = path.read_bytes()
        is_like_ours = bool(content) and _columns(content) <= _columns(ours)
    except (OSError, csv.Error):
        return Ownership.FOREIGN
    if content == ours:
        return Ownership.OURS
    return Ownership.PROBABLY_OURS if is_like_ours else Ownership.FOREIGN


def _columns(content: bytes) -> set[str]:
    return set(next(csv.reader(content.decode("utf-8-sig", errors="replace").splitlines()), ()))
