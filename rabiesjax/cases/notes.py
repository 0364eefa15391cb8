"""The notes on a case table: which of them are doubts, and how saved ones become notices again."""

from collections.abc import Sequence

from rabiesjax.base.notices import Notice, NoticeRecord, as_notice, restored
from rabiesjax.formats.migrations import notes_of

_WARNING = "Warning: "


def doubt(code: str, text: str, /, **details: object) -> Notice:
    """A note that the counts may have been misread. Every fit of the table repeats it."""
    return Notice(code, _WARNING + text, doubt=True, **details)


def is_doubt(note: str) -> bool:
    return bool(as_notice(note).details.get("doubt"))


def prefixed(note: Notice, subject: str) -> Notice:
    """A note that begins with what it is about. A doubt still opens as a warning."""
    opening = _WARNING if note.startswith(_WARNING) else ""
    return note.worded(f"{opening}{subject}: {note.removeprefix(opening)}")


def with_details(note: Notice, **details: object) -> Notice:
    """The same note with some of its details replaced."""
    record = note.record()
    record["details"] |= details
    return restored([note], [record])[0]


def about_file(note: Notice, file: str) -> Notice:
    """A note that names its file, for a list of notes on several."""
    return prefixed(note, file)


def doubts_among(notes: Sequence[str]) -> list[Notice]:
    """The doubts, worded for a list that holds only warnings."""
    return [as_notice(note).worded(note.removeprefix(_WARNING)) for note in notes if is_doubt(note)]


def restored_notes(sentences: Sequence[str], records: Sequence[NoticeRecord] | None = None) -> list[Notice]:
    """The notes of a table as notices, whether they were saved with their records or are bare sentences."""
    return notes_of({"notes": sentences, "notices": records})
