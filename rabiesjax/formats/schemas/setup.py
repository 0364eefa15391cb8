"""The results of `init` and `doctor`."""

from typing import Literal, NotRequired, TypedDict

from rabiesjax.formats.schemas.common import Document, Number, SavedInput, Whole


class GuessedColumn(TypedDict):
    role: str | None
    """None for a column that the recipe leaves out, and "unknown" for one whose meaning is open."""
    reason: str


class SomeRows(TypedDict):
    """A few rows of one file, as they were understood."""

    file: str
    periods: list[str]
    columns: dict[str, list[Number]]


class InitDocument(Document):
    kind: Literal["init"]
    recipe: str
    ready: bool
    to_fill: list[str]
    columns: dict[str, GuessedColumn]
    assumptions: list[str]
    notes: list[str]
    text: str
    meanings: NotRequired[dict[str, str]]
    """Those from which to choose, if a column's is open."""
    rows: NotRequired[list[SomeRows]]
    inputs: NotRequired[dict[str, SavedInput]]


class FilterCheck(TypedDict):
    ok: bool
    error: str | None
    likelihood_error: NotRequired[Number]


class DeviceCheck(TypedDict):
    """A device on which the fit raised an `error` has no errors of estimates, and no timings."""

    device: str
    platform: str
    description: str
    ok: bool
    error: str | None
    estimate_error: NotRequired[Number]
    likelihood_error: NotRequired[Number]
    first_seconds: NotRequired[float]
    seconds: NotRequired[float]
    filters: NotRequired[dict[str, FilterCheck]]
    """Under "moments" and "particles"."""


class DoctorDocument(Document):
    kind: Literal["doctor"]
    ok: bool
    starts: Whole
    devices: list[DeviceCheck]
    cache: str | None
    float64: bool
