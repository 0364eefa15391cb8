"""Finding a model by name: a bundled one, or "my_model.py:name"."""

import hashlib
import sys
import traceback
import types
from pathlib import Path

from rabiesjax.core.errors import InputError, RabiesError, check_name, suggestion
from rabiesjax.core.model import Model
from rabiesjax.core.settings import home_expanded
from rabiesjax.models import BUNDLED


def split_reference(reference: str) -> tuple[str, str] | None:
    """The file and the variable that a reference names (the latter may be empty), or None for a bundled name."""
    if reference.endswith(".py"):
        return reference, ""
    file, _, name = reference.rpartition(":")
    return (file, name) if file.endswith(".py") else None


def absolute_reference(reference: str, folder: Path) -> str:
    """A reference that finds the model from any folder."""
    if parts := split_reference(reference.replace("\\", "/")):
        return f"{(folder / home_expanded(parts[0])).resolve()}:{parts[1]}"
    return reference


def load_model(reference: str, folder: Path | str = ".") -> Model:
    """The bundled model of that name, or the model in a Python file, which is run. Paths are relative to `folder`."""
    reference = str(reference)
    parts = split_reference(reference)
    if parts is None:
        if reference not in BUNDLED:
            raise InputError(
                f"Unknown model '{reference}'. {suggestion(reference, BUNDLED)} Name your own as my_model.py:name."
            )
        return BUNDLED[reference]
    path = Path(folder) / home_expanded(parts[0])
    models = {name: value for name, value in vars(_run_file(path)).items() if isinstance(value, Model)}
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


def _run_file(path: Path) -> types.ModuleType:
    """The file as a module. The same text gives the same module, so its models are not compiled again."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}. Check the path.") from None
    key = "_rabiesjax_model_" + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]
    if key not in _FILES:
        module = types.ModuleType(key)
        module.__file__ = str(path)
        # It is listed only while it runs (dataclasses need that), so that pickling sends its functions by value.
        sys.modules[key] = module
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except (Exception, SystemExit) as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
            where = f"{path}, line {lines[-1]}" if lines else str(path)
            kind = "" if isinstance(error, RabiesError) else f"{type(error).__name__}: "
            raise InputError(f"{where}: {kind}{error}") from None
        finally:
            del sys.modules[key]
            sys.path.remove(str(path.parent))
        _FILES[key] = module
    return _FILES[key]
