"""Documents: results as strict JSON data, checked against their schema as they are made and as they are read."""

import json
import math
import platform
import warnings
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import records_of, restored
from rabiesjax.base.paths import without_folders
from rabiesjax.base.safe_files import RESULT_FILE
from rabiesjax.base.trust import JUDGED, trust_in
from rabiesjax.base.version import __version__
from rabiesjax.formats.requirements import Mismatch, require_finite
from rabiesjax.formats.schemas import SCHEMAS, check_document

FORMAT_VERSION = 1
_ABOUT_THIS_MACHINE = ("init", "doctor")  # Their paths are their answer.


class SchemaWarning(RuntimeWarning):
    """rabiesjax made a document that its own schema does not allow."""


def plain(value: object) -> Any:
    """`value` as strict JSON data: arrays become lists, and numbers that are not finite become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def library_versions() -> dict[str, str]:
    versions = {name: metadata.version(name) for name in ("jax", "jaxlib", "diffrax", "optax", "numpy")}
    return {"rabiesjax": __version__, "python": platform.python_version(), **versions}


def new_document(kind: str, content: Mapping[str, Any]) -> dict[str, Any]:
    """`content` as a result of that kind, with its notices, and marked with the format and the versions.

    Content that fails its schema is our fault, and may have taken hours to compute. So it is kept, with a warning, and
    with a mark that stops it from being refused as damaged when it is read.
    """
    document = {"kind": kind, "format_version": FORMAT_VERSION, **content}
    if "notices" not in content and ("warnings" in content or "notes" in content):
        document["notices"] = records_of([*content.get("warnings", ()), *content.get("notes", ())])
    if kind in JUDGED and "warnings" in content:  # Without them it fails its schema below, and is still kept.
        document["trust"] = trust_in(restored(content["warnings"], document["notices"]))
    document = plain(document | {"versions": library_versions()})
    if kind not in _ABOUT_THIS_MACHINE:
        document = without_folders(document)
    try:
        check_document(document)
    except Mismatch as mismatch:
        document["schema_fault"] = str(mismatch)
        _warn_of_fault(mismatch)
    return document


def to_json(document: Mapping[str, object]) -> str:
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
    return checked_document(document, str(path))


def checked_document(document: object, source: str) -> dict[str, Any]:
    """A document from outside, once it is known to be whole. `source` names it in the message if it is not."""
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(document, dict) or type(version) is not int or version < 1 or "kind" not in document:
        raise InputError(f"{source} is not a rabiesjax result. Give the {RESULT_FILE} that a command wrote.")
    if version > FORMAT_VERSION:
        raise InputError(f"{source} has format {version}, and this rabiesjax reads up to {FORMAT_VERSION}. Upgrade it.")
    check_name(document["kind"], SCHEMAS, "kind of result")
    try:
        require_finite(document)
        check_document(document)
    except Mismatch as mismatch:
        if document.get("schema_fault") != str(mismatch):
            message = f"{source} is incomplete or has been edited ({mismatch}). Make the result again."
            raise InputError(message) from None
        _warn_of_fault(mismatch)
    return document


def _warn_of_fault(mismatch: Mismatch) -> None:
    message = f"By a fault in rabiesjax, this result does not match its format ({mismatch}). Please report that."
    warnings.warn(message, SchemaWarning, stacklevel=3)
