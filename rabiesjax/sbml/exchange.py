"""Writing a model as SBML and reading one. libSBML is imported only when it is needed."""

from collections.abc import Iterable
from pathlib import Path

from rabiesjax.base.errors import InputError
from rabiesjax.base.extras import require_extra
from rabiesjax.base.ownership import by_signature, write_own_file
from rabiesjax.base.settings import home_expanded
from rabiesjax.model.model import Model
from rabiesjax.sbml.choices import Choices


def to_sbml(model: Model, path: str | Path) -> None:
    """Write a model as SBML Level 3 Version 2.

    Flows become reactions, derivatives rate rules, and curves assignment rules. Each patch gets species of its own.
    What SBML has no place for, such as the infected states, goes into an annotation that `load_model` reads.

    Args:
        model: One model, not a batch.
        path: The file. One that exists is replaced only if rabiesjax wrote it, and nobody has edited it since.
    """
    if not isinstance(model, Model):
        raise InputError(f"`to_sbml` takes a Model and then a path, not {model!r}. See rabiesjax.load_model.")
    if model.batch_size is not None:
        raise InputError("An SBML file holds one model, not a batch. Write each to a file of its own.")
    require_extra("libsbml", "sbml", "Writing SBML")
    from rabiesjax.sbml.annotation import NAMESPACE
    from rabiesjax.sbml.writer import sbml_text

    target = home_expanded(str(path))
    write_own_file(target, sbml_text(model), "sbml", by_signature(target, NAMESPACE.encode()))


def from_sbml(
    path: str | Path,
    *,
    infected: Iterable[str] = (),
    new_infections: Iterable[str] = (),
    controls: Iterable[str] = (),
    time_unit: str | None = None,
) -> Model:
    """Read the model in an SBML file of Level 2 or 3.

    Args:
        path: The file.
        infected: The infected species. By default they are inferred, where the equations leave no doubt.
        new_infections: The reactions that are new infections, likewise.
        controls: The parameters that are zero without intervention.
        time_unit: What one unit of the file's time stands for, whatever the file says.

    Returns:
        The model, whose states are amounts. `model.about.caveat` says what was assumed.
    """
    choices = Choices(_as_names(infected), _as_names(new_infections), _as_names(controls), time_unit)
    return model_in_file(home_expanded(str(path)), choices)


def _as_names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def model_in_file(path: Path, choices: Choices) -> Model:
    require_extra("libsbml", "sbml", "Reading SBML")
    from rabiesjax.sbml.read.reader import model_from_bytes

    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}. Check the path.") from None
    try:
        return model_from_bytes(content, path.stem, choices)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: Its formulas are nested too deeply to be read. Simplify the longest.") from None
