"""Finding a model by name: a bundled one, "my_model.py:name", or an SBML file."""

import hashlib
import linecache
import re
import sys
import traceback
import types
from pathlib import Path
from typing import Any

import numpy as np

from rabiesjax.base.errors import InputError, RabiesError, check_name, suggestion
from rabiesjax.base.settings import home_expanded
from rabiesjax.base.stages import tell
from rabiesjax.model.description import describe_model
from rabiesjax.model.model import Model
from rabiesjax.models import BUNDLED
from rabiesjax.sbml.choices import Choices
from rabiesjax.sbml.exchange import model_in_file

_FILE_REFERENCE = re.compile(r"(.*\.(?:py|(?i:xml|sbml)))(?::([^:]*))?", re.DOTALL)


def split_reference(reference: str) -> tuple[str, str] | None:
    """The file that a reference names and what follows its colon, which may be empty. None for a bundled name."""
    match = _FILE_REFERENCE.fullmatch(reference)
    return (match[1], match[2] or "") if match else None


def absolute_reference(reference: str, folder: Path) -> str:
    """A reference that finds the model from any folder."""
    if parts := split_reference(reference.replace("\\", "/")):
        return f"{(folder / home_expanded(parts[0])).resolve()}:{parts[1]}"
    return reference


def load_model(reference: str, folder: Path | str = ".") -> Model:
    """A bundled model, or the model in a file.

    A Python file is run. An SBML file, which ends in .xml or .sbml, is only read.

    Args:
        reference: A bundled name; or "file.py:name", where the name may be left out if there is one model; or
            "file.xml", where "file.xml:E,I" also names its infected states.
        folder: What a file's path is relative to.

    Returns:
        The model.

    Examples:
        >>> rj.load_model("anderson")
        <Model anderson: states S, E, I; 6 parameters>
    """
    return _load(str(reference), Path(folder), named_by=None)


def load_named_model(reference: str, named_by: str) -> Model:
    """The model that a recipe, a plan or a saved result names. If that means running a file, the user is told."""
    return _load(reference, Path(), named_by)


def _load(reference: str, folder: Path, named_by: str | None) -> Model:
    parts = split_reference(reference)
    if parts is None:
        if reference not in BUNDLED:
            raise InputError(
                f"Unknown model '{reference}'. {suggestion(reference, BUNDLED)} "
                "Name your own as my_model.py:name, or as an SBML file that ends in .xml or .sbml."
            )
        return BUNDLED[reference]
    path = folder / home_expanded(parts[0])
    if not parts[0].endswith(".py"):
        return model_in_file(path, Choices.from_text(parts[1]))
    models = {name: value for name, value in vars(_run_file(path, named_by)).items() if isinstance(value, Model)}
    if not models:
        raise InputError(f"{path} defines no model. Assign one to a name, as in: sir = rj.Model(...).")
    if not parts[1]:  # A bundled model that the file only imports is not the one meant.
        models = {name: model for name, model in models.items() if model not in BUNDLED.values()} or models
    if not parts[1] and len(models) > 1:
        raise InputError(f"{path} defines several models. Pick one of {', '.join(models)}, as {path}:name.")
    name = parts[1] or next(iter(models))
    check_name(name, models, "model", str(path))
    return models[name]


_FILES: dict[str, types.ModuleType] = {}


def describe_used(model: Model) -> dict[str, Any]:
    """`describe_model`, without crediting a bundled model's sources with values that were put in their place."""
    described = describe_model(model)
    for original in BUNDLED.values():
        if original.equations == model.equations:
            for name, entry in described["parameters"].items():
                if not np.array_equal(entry["value"], original.parameters.get(name, np.nan)):
                    entry["source"] = "Set for this run"
    return described


def _line_at_fault(error: BaseException | None, path: Path) -> int | None:
    """The innermost line of the file, in the first of a chain of errors that passed through it."""
    if error is None:
        return None
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    return _line_at_fault(error.__context__, path) or (lines[-1] if lines else None)


def _run_file(path: Path, named_by: str | None) -> types.ModuleType:
    """The file as a module. The same text gives the same module, so its models are not compiled again."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}. Check the path.") from None
    key = "_rabiesjax_model_" + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]
    if key not in _FILES:
        if named_by:
            tell(f"Running the Python file {path.resolve()}, which {named_by} names as its model.")
        module = types.ModuleType(key)
        module.__file__ = str(path)
        # It is listed only while it runs (dataclasses need that), so that pickling sends its functions by value.
        sys.modules[key] = module
        sys.path.insert(0, str(path.parent))
        try:
            linecache.checkcache(str(path))  # The checks on a model read its source, which may have been edited.
            exec(compile(source, str(path), "exec"), vars(module))
        except (Exception, SystemExit) as error:
            where = f"{path}, line {line}" if (line := _line_at_fault(error, path)) else str(path)
            kind = "" if isinstance(error, RabiesError) else f"{type(error).__name__}: "
            raise InputError(f"{where}: {kind}{error}") from None
        finally:
            del sys.modules[key]
            sys.path.remove(str(path.parent))
        _FILES[key] = module
    return _FILES[key]
