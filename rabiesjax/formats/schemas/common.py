"""The pieces that all schemas are made of."""

from typing import Annotated, Literal, NotRequired, TypeAlias, TypedDict

from msgspec import Meta

from rabiesjax.base.notices import NoticeRecord
from rabiesjax.base.trust import Trust

NOT_EMPTY = Meta(min_length=1)
PAIR = Meta(min_length=2, max_length=2)

Number: TypeAlias = float | None
"""None stands for NaN or an infinity, which JSON cannot hold."""
Column: TypeAlias = Annotated[list[Number], NOT_EMPTY]
Axis: TypeAlias = Annotated[list[float], NOT_EMPTY]
Ends: TypeAlias = Annotated[list[Number], PAIR]
"""The low and the high end of an interval. None is an open end."""
PerPatch: TypeAlias = Number | list[Number | list[object]]
"""One number, or nested lists with one for each patch."""
Words: TypeAlias = str | float | None
"""Text as the author of a script gave it, who may have put a bare year for a source, or None for a unit."""
Share: TypeAlias = Annotated[float, Meta(ge=0, le=1 + 1e-9)]
Whole: TypeAlias = Annotated[int, Meta(ge=0, le=2**53)]


class Document(TypedDict):
    """What every result has, beside its `kind`."""

    format_version: int
    versions: dict[str, str]
    notices: NotRequired[list[NoticeRecord]]
    """The code and the details of each sentence in `warnings` and `notes`. Older files have none."""
    schema_fault: NotRequired[str]
    """Only where rabiesjax, by a fault of its own, wrote what the schema does not allow."""


class Warned(Document):
    warnings: list[str]


class SavedInput(TypedDict):
    """What is taken for the answer to one question: a 95% range, whose ends are the same if it is exact."""

    low: Number
    high: Number
    source: Literal["user", "counts", "default"]
    series: NotRequired[str]
    """The one that a share reported is for, where others have their own."""
    basis: NotRequired[str]
    """Where a default comes from."""
    after_counts: NotRequired[Ends]
    """For one that is fitted, its interval."""


class Narrowing(TypedDict):
    """The input that, if it were known exactly, would narrow an answer most."""

    name: str
    answer: str
    """In words."""
    by: Share
    """Of the width of the answer's range, in logs."""


class Judged(Warned):
    """A result with a verdict. One of an earlier release gets its `trust` when it is shown, and has no `inputs`."""

    trust: NotRequired[Trust]
    inputs: NotRequired[dict[str, SavedInput]]
    find_out: NotRequired[Narrowing | None]
