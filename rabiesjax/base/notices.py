"""`Notice`: a warning or a note as data. People read its sentence; code reads its `code` and `details`."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Self, TypedDict

UNCODED = "uncoded"
"""The code of a sentence that a user wrote, or that was saved without a code."""


class NoticeRecord(TypedDict):
    """A notice as it is saved."""

    code: str
    text: str
    details: dict[str, object]


class Notice(str):
    """A sentence with a stable code, and the names and numbers that it mentions.

    It is a `str`, so a list of notices is also a list of sentences. Codes are saved in results: never rename one.

    Args:
        code: A name for this kind of warning or note, which stays the same when its wording changes.
        text: The sentence.
        **details: The names and numbers that the sentence mentions, as plain data.

    Attributes:
        code: As given.
        details: As given, in a dict.

    Examples:
        >>> notice = Notice("few_counts", "There are only 3 counts.", counts=3)
        >>> notice.code, notice.details["counts"]
        ('few_counts', 3)
    """

    code: str
    details: Mapping[str, object]

    def __new__(cls, code: str, text: str, /, **details: object) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        notice.details = details
        return notice

    def __reduce__(self) -> tuple[Callable[..., "Notice"], tuple[str, str]]:
        return functools.partial(Notice, **self.details), (self.code, str(self))

    def worded(self, text: str) -> "Notice":
        """The same notice in other words.

        Args:
            text: The new sentence.

        Returns:
            A notice with that sentence, and with this one's code and details.
        """
        return Notice(self.code, text, **self.details)

    def record(self) -> NoticeRecord:
        """The notice as a result saves it: a dict of its `code`, `text` and `details`."""
        return {"code": self.code, "text": str(self), "details": dict(self.details)}


def as_notice(sentence: str) -> Notice:
    return sentence if isinstance(sentence, Notice) else Notice(UNCODED, sentence)


def with_code(sentences: Iterable[str], *codes: str) -> list[Notice]:
    """Those that have one of the codes."""
    return [notice for notice in map(as_notice, sentences) if notice.code in codes]


def records_of(sentences: Iterable[str]) -> list[NoticeRecord]:
    return [as_notice(sentence).record() for sentence in sentences]


def restored(sentences: Sequence[str], records: Sequence[NoticeRecord] | None) -> list[Notice]:
    """Saved sentences as notices again. One that has no record has the code `UNCODED`."""
    known = {record["text"]: Notice(record["code"], record["text"], **record["details"]) for record in records or ()}
    return [known.get(sentence, as_notice(sentence)) for sentence in sentences]
