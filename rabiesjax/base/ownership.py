"""Which files in a folder are ours to replace or delete.

A hidden record in the folder lists each file that we wrote, with its checksum and its kind of result. A file is ours
only while it matches its entry, and only for a result of the same kind.
"""

import enum
import hashlib
import os
import shutil
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

import msgspec

from rabiesjax.base.paths import is_plain_name
from rabiesjax.base.safe_files import RECORD_FILE, RESULT_FILE, WriteError, names_in, numbered, scratch_in, swap_in
from rabiesjax.base.stages import tell

_COPIES_FOLDER = ".earlier-files"


class OccupiedError(WriteError):
    """A file is in the way, and is not ours to replace."""


class Ownership(enum.Enum):
    """What lies where we would write."""

    ABSENT = enum.auto()
    OURS = enum.auto()
    PROBABLY_OURS = enum.auto()
    """It has no entry but looks like ours. It may have been edited, so a copy is kept when it goes."""
    EDITED = enum.auto()
    OTHER_KIND = enum.auto()
    FOREIGN = enum.auto()


_REPLACEABLE = (Ownership.OURS, Ownership.PROBABLY_OURS)
_OBJECTIONS = {
    Ownership.EDITED: "has been changed since rabiesjax wrote it",
    Ownership.OTHER_KIND: "belongs to a result of another kind",
    Ownership.FOREIGN: "is not a file that rabiesjax wrote",
}


class RecordEntry(msgspec.Struct):
    kind: str
    sha256: str
    alone: bool = False
    """Whether it was saved by itself, and so outlasts the folder's result."""


def read_record(folder: Path) -> dict[str, RecordEntry]:
    """By each file's path from the folder. A record that is missing or damaged vouches for nothing."""
    try:
        return msgspec.json.decode((folder / RECORD_FILE).read_bytes(), type=dict[str, RecordEntry])
    except (OSError, msgspec.DecodeError):
        return {}


def _write_record(folder: Path, record: Mapping[str, RecordEntry]) -> None:
    (folder / RECORD_FILE).write_bytes(msgspec.json.format(msgspec.json.encode(record, order="sorted")))


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def changed_files(folder: Path, names: Iterable[str]) -> set[str]:
    """Those of these files that differ from their entries in the record."""
    record, changed = read_record(folder), set()
    for name in record.keys() & set(names):
        with suppress(OSError):
            if (folder / name).is_file() and _sha256(folder / name) != record[name].sha256:
                changed.add(name)
    return changed


class Destination:
    """A folder, as a result of some `kind` finds it.

    `unrecorded` judges files by their looks: those that have no entry, and those whose entry is `outdated`.
    """

    def __init__(
        self, folder: Path, kind: str, unrecorded: Mapping[str, Ownership], outdated: Collection[str] = ()
    ) -> None:
        self.folder, self.kind, self.unrecorded = folder, kind, unrecorded
        self.record = {name: entry for name, entry in read_record(folder).items() if name not in outdated}

    def ownership(self, name: str) -> Ownership:
        path = self.folder / name
        subfolders = [self.folder / parent for parent in PurePosixPath(name).parents[:-1]]
        if any(folder.is_symlink() or folder.is_file() for folder in subfolders):
            return Ownership.FOREIGN
        if not os.path.lexists(path):
            return Ownership.ABSENT
        if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
            return Ownership.FOREIGN
        if (entry := self.record.get(name)) is None:
            return self.unrecorded.get(name, Ownership.FOREIGN)
        if entry.kind != self.kind:
            return Ownership.OTHER_KIND
        try:
            return Ownership.OURS if entry.sha256 == _sha256(path) else Ownership.EDITED
        except OSError:  # Another program has locked it. That passes, and `put` looks again.
            return Ownership.PROBABLY_OURS

    def check(self, names: Iterable[str]) -> None:
        """Raise unless files of these names may be written."""
        for name in sorted(names, key=lambda name: name != RESULT_FILE):
            if objection := _OBJECTIONS.get(self.ownership(name)):
                raise OccupiedError(
                    f"Saving this would replace {self.folder / name}, which {objection}. Move or rename that, or "
                    "save to another place (in a command, with --out)."
                )

    def put(self, scratch: Path, *, alone: bool = False) -> list[Path]:
        """Move the files of `scratch` in. Unless they come `alone`, they are the folder's result, and the old goes."""
        checksums = {name: _sha256(scratch / name) for name in names_in(scratch)}
        arriving = [name for name, checksum in checksums.items() if not self._holds(name, checksum)]
        self.check(arriving)
        stale = [] if alone else [name for name in self._files_of_result() if name not in checksums]
        owners = {name: self.ownership(name) for name in (*checksums, *stale)}
        going = [name for name in (*arriving, *stale) if owners[name] in _REPLACEABLE]

        record = {name: entry for name, entry in self.record.items() if name not in stale}
        for name, checksum in checksums.items():
            if owners[name] not in _OBJECTIONS:  # The user's file stays theirs, even if it is just like ours.
                was_alone = name not in record or record[name].alone
                record[name] = RecordEntry(self.kind, checksum, alone and was_alone)
        _write_record(scratch, record)

        self._keep_copies([name for name in going if owners[name] is Ownership.PROBABLY_OURS])
        leaving = [] if alone else [name for name in going if name != RESULT_FILE]
        swap_in(scratch, [*arriving, RECORD_FILE], leaving)
        for name in stale:
            if owners[name] is Ownership.EDITED:
                tell(f"{self.folder / name} is from the earlier result. It stays, since it has been edited.")
            with suppress(OSError):  # Only empty folders go.
                for parent in PurePosixPath(name).parents[:-1]:
                    (self.folder / parent).rmdir()
        return [self.folder / name for name in checksums]

    def discard(self, name: str) -> None:
        """Delete a file, if it is ours."""
        if self.ownership(name) is Ownership.OURS:
            with suppress(WriteError), scratch_in(self.folder) as scratch:
                _write_record(scratch, {other: entry for other, entry in self.record.items() if other != name})
                swap_in(scratch, [RECORD_FILE], [name])

    def _holds(self, name: str, checksum: str) -> bool:
        path = self.folder / name
        return path.is_file() and _sha256(path) == checksum

    def _files_of_result(self) -> list[str]:
        """A record may come from a stranger, so a name that could lead outside the folder is passed over."""
        recorded = [name for name, entry in self.record.items() if not entry.alone]
        names = dict.fromkeys([*recorded, *(name for name in self.unrecorded if name not in self.record)])
        return [name for name in names if all(map(is_plain_name, name.split("/")))]

    def _keep_copies(self, names: list[str]) -> None:
        if not names:
            return
        copies = next(path for path in numbered(self.folder / _COPIES_FOLDER) if not os.path.lexists(path))
        for name in names:
            (copies / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(self.folder / name, copies / name)
        tell(f"There is no record of whether the files that are replaced were edited, so copies are in {copies}.")


def by_signature(path: Path, signature: bytes) -> Ownership:
    """Judge a file without an entry by whether it holds some bytes that all such files of ours do."""
    with suppress(OSError):
        if path.is_file() and signature in path.read_bytes():
            return Ownership.PROBABLY_OURS
    return Ownership.FOREIGN


def write_own_file(path: Path, text: str, kind: str, unrecorded: Ownership) -> None:
    """Write one file, unless another is in the way. `unrecorded` is what that other is, should it have no entry."""
    with scratch_in(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")
        Destination(path.parent, kind, {path.name: unrecorded}).put(scratch, alone=True)
