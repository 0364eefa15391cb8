"""Saved results: strict JSON with a format version, and writing files so that an interruption damages nothing."""

import json
import math
import os
import platform
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from rabiesjax.core.errors import InputError, RabiesError
from rabiesjax.core.version import __version__

FORMAT_VERSION = 1
RESULT_FILE = "result.json"


def plain(value: Any) -> Any:
    """`value` as strict JSON data: arrays become lists, and numbers that are not finite become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def library_versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in ("jax", "jaxlib", "diffrax", "optax", "numpy")}
    return {"rabiesjax": __version__, "python": platform.python_version(), **found}


def new_document(kind: str, content: Mapping[str, Any]) -> dict[str, Any]:
    """`content` as a result of that kind, marked with the format and the versions that made it."""
    return plain({"kind": kind, "format_version": FORMAT_VERSION, **content, "versions": library_versions()})


def to_json(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def read_document(path: str | Path) -> dict[str, Any]:
    """A saved result, from its file or from the folder that holds it."""
    path = Path(path)
    path = path / RESULT_FILE if path.is_dir() else path
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the result {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Give the {RESULT_FILE} that a command wrote.") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if type(version) is not int or version < 1 or not isinstance(document.get("kind"), str):
        raise InputError(f"{path} is not a rabiesjax result. Give the {RESULT_FILE} that a command wrote.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, and this rabiesjax reads up to {FORMAT_VERSION}. Upgrade it.")
    return document


@contextmanager
def intact(source: object) -> Iterator[None]:
    """Turn the errors that come from using a result with missing or altered parts into one plain message."""
    try:
        yield
    except RabiesError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError, StopIteration) as error:
        raise InputError(
            f"{source} is incomplete or has been edited ({type(error).__name__}: {error}). Make the result again."
        ) from error


def check_writable(folder: Path) -> None:
    """Fail before a long computation, not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is a file. Choose another folder with --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: permission denied. Choose another folder with --out.")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files replace their namesakes in `folder`, once all of them are complete."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
        try:
            yield scratch
            files = sorted(scratch.iterdir(), key=lambda file: file.name == RESULT_FILE)
            for file in files:
                if (folder / file.name).is_dir():
                    raise InputError(f"Cannot write {folder / file.name}: it is a folder. Move it, or use --out.")
                with file.open("rb+") as stream:
                    os.fsync(stream.fileno())
            with _uninterrupted():
                for file in files:
                    file.replace(folder / file.name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Close any file from it that is open, free some space, "
            "or choose another folder with --out."
        ) from None


def write_text(path: str | Path, text: str) -> None:
    """Replace a file in one step."""
    path = Path(path)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")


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
