"""Writing a first recipe for files of counts."""

import contextlib
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from rabiesjax.base.errors import InputError
from rabiesjax.base.safe_files import numbered, write_text
from rabiesjax.base.settings import as_float, home_expanded
from rabiesjax.base.stages import tell
from rabiesjax.cases import CaseTable, ReadOptions, read_cases
from rabiesjax.problem.drafting.blanks import find_blanks
from rabiesjax.problem.drafting.column_roles import species_column
from rabiesjax.problem.drafting.draft import File
from rabiesjax.problem.drafting.first_recipe import draft_recipe
from rabiesjax.problem.places.tables import in_all, read_places
from rabiesjax.report.result import Result, new_result

if TYPE_CHECKING:
    from rabiesjax.model.model import Model


def init_result(
    files: Mapping[Path, Mapping[str, object]],
    *,
    dogs: float | None,
    reporting: float | None,
    time_unit: str | None,
    model: str,
    out: Path | None,
    force: bool,
    dynamics: str | None = None,
    places: str | None = None,
) -> Result:
    """Write the recipe for files, each with its reading options. The result says what is assumed or left to fill in."""
    if dogs is not None:
        as_float(dogs, "--dogs", 1, 1e10)
        if model != "canine":
            raise InputError("--dogs is for the model canine. Give another model's populations under [set].")
    if reporting is not None:
        as_float(reporting, "--reporting", 0, 1, True)
    sources = [home_expanded(str(file)) for file in files]
    target = home_expanded(str(out or f"{next(iter(files)).stem}.toml"))
    if places is not None and len(files) > 1:
        raise InputError("With --places, all the counts must be in one file. Join the files, or name just one.")
    files = {file: _by_species(file, read) for file, read in files.items()}
    by_place = None if places is None else read_places(next(iter(files)), places, next(iter(files.values())))
    tables = (
        [in_all(by_place)] if by_place else [_read(file, read, several=len(files) > 1) for file, read in files.items()]
    )
    if target.suffix != ".toml" or target.resolve() in [source.resolve() for source in sources]:
        raise InputError(f"The recipe cannot be written to {target}. Give --out a new name that ends in .toml.")
    if os.path.lexists(target) and not force:
        raise InputError(f"{target} exists already. Add --force to replace it, or give another name with --out.")
    draft = draft_recipe(
        *map(File, tables, (_seen_from(target, source) for source in sources), files.values()),
        dogs=dogs,
        reporting=reporting,
        time_unit=time_unit,
        dynamics=dynamics,
        places=(str(places), len(by_place)) if by_place else None,
        other=None if model == "canine" else _other_model(model, target),
    )
    _keep_a_copy(target, draft.text)
    write_text(target, draft.text)
    blanks = find_blanks(draft.text)
    content = {
        "recipe": str(target),
        "ready": not blanks,
        "to_fill": blanks,
        "columns": {name: {"role": guess.role, "reason": guess.reason} for name, guess in draft.guesses.items()},
        "assumptions": draft.assumptions,
        "notes": draft.notes,
        "text": draft.text,
    }
    return new_result("init", content)


def _by_species(file: Path, options: Mapping[str, object]) -> Mapping[str, object]:
    """A line list of dogs and other animals is read as a series for each, unless its options say otherwise."""
    ReadOptions.from_mapping(options)  # A key such as `path` would clash with the argument.
    with contextlib.suppress(InputError):  # Reading it in earnest will say what is wrong.
        if "series" not in options and (column := species_column(read_cases(file, **options))):
            return {**options, "series": column}
    return options


def _read(file: Path, options: Mapping[str, object], several: bool) -> CaseTable:
    try:
        return read_cases(file, **options)
    except InputError as error:
        if not several:
            raise
        raise InputError(
            f"{error} A flag applies to every file; for this one only, write --read {file.name}:KEY=VALUE."
        ) from None


def _keep_a_copy(recipe: Path, new_text: str) -> None:
    """Recipes are there to be edited, so one that --force replaces may hold the user's own work."""
    if not recipe.is_file():
        return
    copy = next(path for path in numbered(recipe.with_suffix(".toml.bak")) if not os.path.lexists(path))
    try:
        if recipe.read_bytes().splitlines() == new_text.encode().splitlines():
            return
        shutil.copy2(recipe, copy)
    except OSError as error:
        raise InputError(f"Cannot keep a copy of {recipe}: {error.strerror}. Give another name with --out.") from None
    tell(f"The earlier {recipe} is kept as {copy}.")


def _seen_from(recipe: Path, file: Path) -> str:
    """The path by which a recipe finds a file: relative, unless the file is far away."""
    folder, file = recipe.parent.resolve(), file.parent.resolve() / file.name
    if not file.is_relative_to(folder.parent):
        return file.as_posix()
    path = Path(os.path.relpath(file, folder)).as_posix()
    return f"./{path}" if path.startswith("~") else path


def _other_model(reference: str, recipe: Path) -> tuple[str, "Model"]:
    from rabiesjax.models.loading import load_model, split_reference  # Only this needs JAX.

    model = load_model(reference)
    if parts := split_reference(reference):
        reference = f"{_seen_from(recipe, home_expanded(parts[0]))}:{parts[1]}".removesuffix(":")
    return reference, model
