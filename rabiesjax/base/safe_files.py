"""Writing files so that an interruption damages nothing."""

import itertools
import os
import platform
import re
import secrets
import shutil
import signal
import threading
import time
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from rabiesjax.base.errors import InputError

RESULT_FILE = "result.json"
RECORD_FILE = ".rabiesjax-files.json"

# A scratch folder's name says which process of which machine writes it. Those of version 0.1.0 have only the last part.
_SCRATCH = re.compile(r"\.unfinished-((?P<machine>[0-9a-f]{8})-(?P<process>[0-9]{1,9})-)?[a-z0-9_]{8}")
_MACHINE = f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"
_LONGEST_WRITE = 3600  # seconds
_OLD = ".old"  # The part of a scratch folder that holds the files on their way out.


class WriteError(InputError):
    """Files could not be put in their place."""


def check_writable(folder: Path) -> None:
    """Fail before a long computation, not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise WriteError(f"Cannot write to {folder}: {nearest} is a file. Choose another folder with --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise WriteError(f"Cannot write to {folder}: permission denied. Choose another folder with --out.")


def names_in(folder: Path) -> list[str]:
    """The files at any depth, as paths from `folder` with forward slashes."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A folder to prepare files in. It lies within `folder`, so that moving one from it is a single step."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        clear_abandoned(folder)
        scratch = folder / f".unfinished-{_MACHINE}-{os.getpid()}-{secrets.token_hex(4)}"
        scratch.mkdir()  # Not mkdtemp: on Windows, files made in its folders stay readable by their owner alone.
        try:
            yield scratch
        finally:
            if not (scratch / _OLD).exists():  # Otherwise a swap could not be undone, and a later run settles it.
                shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        culprit = f" ({Path(error.filename).name})" if isinstance(error.filename, str | Path) else ""
        raise WriteError(
            f"Cannot write to {folder}: {error.strerror or error}{culprit}. Close any file from it that is open, "
            "free some space, or choose another folder with --out."
        ) from None


def swap_in(scratch: Path, arriving: Collection[str], leaving: Collection[str] = ()) -> None:
    """Take the files `leaving` out of the scratch's folder and move those `arriving` into it: all of that, or none.

    The old tables and figures go first, then the result is replaced in one step, and then the new ones come. So even
    a run that is killed leaves a whole result, and beside it no file of the other.
    """
    folder, old = scratch.parent, scratch / _OLD
    for name in arriving:
        with (scratch / name).open("rb+") as stream:
            os.fsync(stream.fileno())
    departures = [(folder / name, old / name) for name in leaving]
    in_order = sorted(arriving, key=lambda name: (name != RESULT_FILE, name != RECORD_FILE))
    arrivals = [(scratch / name, folder / name) for name in in_order]
    with _uninterrupted():
        for name in (*leaving, *arriving):
            with suppress(FileNotFoundError):
                (folder / name).replace(folder / name)  # Windows refuses even this while Excel has the file open.
        old.mkdir()
        done: list[tuple[Path, Path]] = []
        try:
            for source, target in (*departures, *arrivals):
                if target.is_file():
                    shutil.copy2(target, old / target.name)
                _move(source, target)
                done.append((source, target))
        except OSError:
            for source, target in reversed(done):
                _move(target, source)
            _put_back(old, folder)
            shutil.rmtree(old)
            raise
        shutil.rmtree(old, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _put_back(files: Path, folder: Path) -> None:
    """Move those of the files that `folder` lacks into it."""
    for name in names_in(files):
        if not os.path.lexists(folder / name) and not name.startswith(f"{_OLD}/"):
            _move(files / name, folder / name)


def clear_abandoned(folder: Path) -> None:
    """Settle and remove the scratch folders of runs that were killed. Of another machine's, only its age can tell."""
    for scratch in folder.glob(".unfinished-*"):
        if scratch.is_symlink() or not (owner := _SCRATCH.fullmatch(scratch.name)):
            continue
        with suppress(OSError):  # Another run may be clearing it too.
            if owner["machine"] == _MACHINE:
                abandoned = not psutil.pid_exists(int(owner["process"]))
            else:
                abandoned = time.time() - scratch.stat().st_mtime > _LONGEST_WRITE
            if abandoned:
                _settle(scratch)
                shutil.rmtree(scratch)


def _settle(scratch: Path) -> None:
    """Finish a swap that was cut off after it replaced the result, and undo one that was cut off before."""
    folder = scratch.parent
    if not (scratch / _OLD).exists():
        return
    if (scratch / RESULT_FILE).exists():
        _put_back(scratch / _OLD, folder)
        return
    if (scratch / RECORD_FILE).exists():
        _move(scratch / RECORD_FILE, folder / RECORD_FILE)
    _put_back(scratch, folder)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files replace their namesakes in `folder`, once all of them are complete."""
    with scratch_in(folder) as scratch:
        yield scratch
        swap_in(scratch, names_in(scratch))


def write_text(path: str | Path, text: str) -> None:
    """Replace a file in one step, whoever wrote it. For a file that may be the user's, see `base/ownership.py`."""
    path = Path(path)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")


def numbered(path: Path) -> Iterator[Path]:
    """`path`, and then its namesakes that end in -2, -3 and so on."""
    yield path
    for number in itertools.count(2):
        yield path.with_stem(f"{path.stem}-{number}")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    before = {kind: signal.signal(kind, lambda kind, _: held.append(kind)) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
        for number in held:
            signal.raise_signal(number)
