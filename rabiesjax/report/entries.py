"""Columns of a document, split by patch."""

from collections.abc import Mapping
from typing import Any

from rabiesjax.report.analysis_blocks import flattened


def by_entry(columns: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """One list of numbers per label, from lists whose items may hold one value per patch."""
    rows = [flattened(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    return {label: [row[label] for row in rows] for label in rows[0]}
