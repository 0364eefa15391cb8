"""A table of counts: the result of `data`, and a part of every fit."""

from typing import Annotated, Literal, NotRequired, TypedDict

import numpy as np

from rabiesjax.base.notices import NoticeRecord
from rabiesjax.formats.requirements import require, require_lengths
from rabiesjax.formats.schemas.common import NOT_EMPTY, Axis, Document, Number, Share


class SavedTable(TypedDict):
    """What `CaseTable.to_dict` gives."""

    times: Axis
    ends: Axis
    series: Annotated[dict[str, list[Number]], NOT_EMPTY]
    notes: list[str]
    notices: NotRequired[list[NoticeRecord]]
    calendar: bool
    period: str | float | None
    periods: dict[str, str]
    source: str
    checksum: str
    incomplete: NotRequired[list[tuple[float, Share]]]
    """The start of each period whose reports are still coming in, and the share that has come."""


class DataDocument(SavedTable, Document):
    kind: Literal["data"]


def check_table(table: SavedTable, field: str = "") -> None:
    prefix = f"{field}." if field else ""
    times = np.array(table["times"], dtype=float)
    require_lengths(table, ["ends"], len(times), field)
    require_lengths(table["series"], table["series"], len(times), f"{prefix}series")
    require((times[1:] > times[:-1]).all(), f"{prefix}times", "Expected increasing times")
    require((np.array(table["ends"]) > times).all(), f"{prefix}ends", "Expected each period to end after it starts")
    if table["calendar"] and table["period"] in ("week", "day"):
        require(times[0] >= 1 and times[-1] < 9999, f"{prefix}times", "Expected years")
