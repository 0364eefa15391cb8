"""From a file to case tables."""

import csv
import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from rabiesjax.cases.options import ReadOptions
from rabiesjax.cases.table import CaseTable


def read_cases(path: str | os.PathLike[str], **options: Any) -> CaseTable:
    """Read a table of reported cases."""
    ReadOptions.from_mapping(options)
    data = Path(path).read_bytes()
    header, *rows = (row for row in csv.reader(data.decode("utf-8-sig").splitlines()) if row)
    series = {name: [float(row[i] or "nan") for row in rows] for i, name in enumerate(header) if i}
    table = CaseTable.from_arrays([float(row[0]) for row in rows], series)
    return replace(table, source=str(path), checksum=hashlib.sha256(data).hexdigest())
