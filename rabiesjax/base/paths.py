"""Paths in results, which are passed on: they tell little of their own machine, and are not trusted on another."""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)


def is_plain_name(name: str) -> bool:
    """Whether, on every system, a file of this name lies in the folder that it is joined to."""
    return bool(re.fullmatch(r"[\w-][\w.-]{0,99}", name)) and not _WINDOWS_DEVICE.fullmatch(name.partition(".")[0])


def file_name(path: str) -> str:
    """The last part of a path from any system."""
    return path.replace("\\", "/").rstrip("/").rpartition("/")[2]


def shortened(path: str) -> str:
    """A full path as its last part. A relative one stays as the user wrote it."""
    return file_name(path) if PureWindowsPath(path).root else path


def without_folders(document: dict[str, Any], files: Collection[str | Path] = ()) -> dict[str, Any]:
    """The document with its tables' files, and `files`, by name alone wherever they are quoted.

    Any other path, such as that of a model, may be needed again. It only has the home folder written as ~.
    """
    paths = sorted({*map(str, files), *_sources(document)}, key=len, reverse=True)
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises where there is none)
    spellings = {re.escape(text) for folder in (home, home.resolve()) for text in (str(folder), folder.as_posix())}
    in_home = re.compile(rf"(?<![\w/\\.:~-])({'|'.join(spellings)})(?=[/\\][^/\\])")

    def cleaned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: cleaned(entry) for key, entry in value.items()}
        if _may_hold_text(value):
            return list(map(cleaned, value))
        if not isinstance(value, str):
            return value
        for path in paths:
            value = value.replace(path, file_name(path))
        return in_home.sub("~", value)

    return cleaned(document)


def _may_hold_text(value: object) -> bool:
    """Lists of numbers can be very long, and are passed over."""
    return isinstance(value, list) and bool(value) and not isinstance(value[0], float)


def _sources(value: Any) -> Iterator[str]:
    """The file of each table of counts, at any depth."""
    if isinstance(value, dict):
        if isinstance(value.get("checksum"), str) and isinstance(value.get("source"), str):
            yield value["source"]
        for entry in value.values():
            yield from _sources(entry)
    elif _may_hold_text(value):
        for entry in value:
            yield from _sources(entry)
