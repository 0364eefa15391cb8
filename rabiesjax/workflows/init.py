"""Writing a first recipe for files of counts."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.paths import file_name
from rabiesjax.base.questions import QUESTIONS, Default, Range
from rabiesjax.base.safe_files import numbered, write_text
from rabiesjax.base.settings import home_expanded
from rabiesjax.base.stages import tell
from rabiesjax.cases import CaseTable, ReadOptions, read_cases
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.table import series_name
from rabiesjax.formats.schemas.common import SavedInput
from rabiesjax.formats.schemas.setup import SomeRows
from rabiesjax.problem.drafting.blanks import find_blanks
from rabiesjax.problem.drafting.canine_sections import ManyPlaces
from rabiesjax.problem.drafting.column_names import OPEN, ROLES
from rabiesjax.problem.drafting.draft import Draft, File
from rabiesjax.problem.drafting.first_recipe import draft_recipe, unadded_columns
from rabiesjax.problem.drafting.interview import Ask, ask_of_columns, ask_of_rows, ask_questions
from rabiesjax.problem.drafting.meanings import IGNORE, species_column
from rabiesjax.problem.drafting.sizes import reopen_by_size
from rabiesjax.problem.places.tables import in_all, read_places
from rabiesjax.report.result import Result, new_result

if TYPE_CHECKING:
    from rabiesjax.model.model import Model

_ROWS_SHOWN = 3  # at each end of a file


def init_result(
    files: Mapping[Path, Mapping[str, object]],
    *,
    answers: Mapping[str, Range],
    told: Mapping[str, str],
    region: str | None,
    time_unit: str | None,
    model: str,
    out: Path | None,
    force: bool,
    dynamics: str | None = None,
    places: str | None = None,
    ask: Ask | None = None,
) -> Result:
    """Write the recipe for files, each with its reading options. The result says what is assumed or left to fill in.

    `answers` are to the questions, and `told` has the meanings of columns. What they leave open is put to `ask`.
    """
    if model != "canine" and (foreign := [QUESTIONS[name].flag for name in answers if name != "reporting"]):
        raise InputError(f"{foreign[0]} is for the model canine. Give another model's numbers under [set] or [free].")
    sources = [home_expanded(str(file)) for file in files]
    target = home_expanded(str(out or f"{next(iter(files)).stem}.toml"))
    if places is not None and len(files) > 1:
        raise InputError("With --places, all the counts must be in one file. Join the files, or name just one.")
    understood = _understood(files, told, places, target)
    if target.suffix != ".toml" or target.resolve() in [source.resolve() for source in sources]:
        raise InputError(f"The recipe cannot be written to {target}. Give --out a new name that ends in .toml.")
    if os.path.lexists(target) and not force:
        raise InputError(f"{target} exists already. Add --force to replace it, or give another name with --out.")
    if ask is not None and model == "canine":
        told = {**told, **ask_of_rows(understood.files, ask)}
        understood = _understood(files, told, places, target)
        draft = Draft(understood.files, understood.told)
        understood.told.update(ask_of_columns(draft, draft.with_role(OPEN), ask))
        draft = Draft(understood.files, understood.told)
        answers, region = ask_questions(draft, answers, region, places, ask)
        understood.told.update(ask_of_columns(draft, reopen_by_size(draft, answers, region), ask))
    draft = draft_recipe(
        *understood.files,
        answers=answers,
        told=understood.told,
        region=region,
        time_unit=time_unit,
        dynamics=dynamics,
        places=understood.places,
        other=None if model == "canine" else _other_model(model, target),
    )
    _keep_a_copy(target, draft.text)
    write_text(target, draft.text)
    blanks = find_blanks(draft.text)
    content = {
        "recipe": str(target),
        "ready": not blanks,
        "to_fill": blanks,
        "columns": {name: {"role": meaning.role, "reason": meaning.reason} for name, meaning in draft.meanings.items()},
        "meanings": ROLES | {IGNORE: "leave it out"} if draft.with_role(OPEN) and model == "canine" else {},
        "rows": [_some_rows(draft, file) for file in draft.files],
        "inputs": {name: _input(known) for name, known in draft.known.items()},
        "assumptions": draft.assumptions,
        "notes": [*draft.notes, *_unused_answers(draft, answers, region)],
        "text": draft.text,
    }
    return new_result("init", content)


class _Understood(NamedTuple):
    files: list[File]
    told: dict[str, str]
    """The meanings that the user gave to the series of those files."""
    places: ManyPlaces | None


def _understood(
    files: Mapping[Path, Mapping[str, object]], told: Mapping[str, str], places: str | None, recipe: Path
) -> _Understood:
    """Read the files. A line list's column of numbers that has been given a meaning is added up."""
    of_series, read_files, many = dict(told), [], None
    for path, given in files.items():
        options, ignored = dict(_by_species(path, given)), []
        for column in _unadded(path, options) if told else ():
            name = next((name for name in of_series if series_name(name) == series_name(column)), None)
            if name is not None and of_series[name] == IGNORE:
                ignored.append(column)
            elif name is not None:
                options["value"] = column
            if name is not None and (column in ignored or "series" in options):  # It is no series of its own then.
                del of_series[name]
        if places is None:
            table = _read(path, options, several=len(files) > 1)
        else:
            by_place = read_places(path, places, options)
            table, many = in_all(by_place), ManyPlaces(places, len(by_place))
        read_files.append(File(table, _seen_from(recipe, home_expanded(str(path))), options, ignored))
    return _Understood(read_files, of_series, many)


def _unadded(path: Path, options: Mapping[str, object]) -> list[str]:
    with contextlib.suppress(InputError):  # Reading it in earnest will say what is wrong.
        return unadded_columns(File(read_cases(path, **options), "", options))
    return []


def _some_rows(draft: Draft, file: File) -> SomeRows:
    """The first and the last few, in the columns that are used or open."""
    table, names = file.table, [name for name in draft.names_in(file) if draft.meanings[name].role]
    rows = sorted({*range(len(table.times))[:_ROWS_SHOWN], *range(len(table.times))[-_ROWS_SHOWN:]})
    return SomeRows(
        file=file_name(table.source),
        periods=[table.label(table.times[row]) for row in rows],
        columns={name: (draft.values(name)[rows] * draft.meanings[name].scale).tolist() for name in names},
    )


def _input(known: Range | Default) -> SavedInput:
    if isinstance(known, Range):
        return SavedInput(low=known.low, high=known.high, source="user")
    return SavedInput(low=known.range.low, high=known.range.high, source="default", basis=known.source)


def _unused_answers(draft: Draft, answers: Mapping[str, Range], region: str | None) -> Iterator[Notice]:
    why = {
        "wildlife": "no column counts rabid wild animals",
        "rabid_share": "the file itself shows who met a rabid dog",
        "people_per_dog": "the number of dogs is known, or that of the people is not",
    }
    flags = {name: QUESTIONS[name].flag for name in answers} | ({"people_per_dog": "--region"} if region else {})
    for name in (name for name in flags if name not in draft.known):
        yield doubt("answer_not_used", f"{flags[name]} is not used, since {why[name]}.", question=name)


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
