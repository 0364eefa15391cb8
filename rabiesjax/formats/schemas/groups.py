"""The result of `fit --by`."""

from typing import TYPE_CHECKING, Literal, NotRequired, TypeAlias, TypedDict

from rabiesjax.base.notices import NoticeRecord
from rabiesjax.formats.requirements import require_inside, require_type
from rabiesjax.formats.schemas.common import Document, Whole
from rabiesjax.formats.schemas.fits import FitHeadline


class FailedGroup(TypedDict):
    error: str


class FittedGroup(FitHeadline):
    error: None
    resumed: bool
    warnings: list[str]
    notices: NotRequired[list[NoticeRecord]]
    file: str


class _AnyGroup(TypedDict):
    error: str | None


# msgspec takes no union of dicts, so `check_groups` checks those that have no error.
if TYPE_CHECKING:
    EitherGroup: TypeAlias = FittedGroup | FailedGroup
else:
    EitherGroup = _AnyGroup


class GroupsDocument(Document):
    kind: Literal["groups"]
    name: str
    by: str
    seed: Whole
    groups: dict[str, EitherGroup]


def check_groups(document: GroupsDocument) -> None:
    for name, group in document["groups"].items():
        if group["error"] is None:
            require_type(group, FittedGroup, f"groups.{name}")
            require_inside(group["file"].split("/"), f"groups.{name}.file")
