"""One fit for each district or country of a file. A failure stops no other, and finished fits are not repeated."""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jax

from rabiesjax.base.errors import ComputationError, InputError, RabiesError
from rabiesjax.base.paths import without_folders
from rabiesjax.base.safe_files import RESULT_FILE, write_text
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.cases import CaseTable, read_groups
from rabiesjax.cases.read.reader import source_name
from rabiesjax.formats.documents import library_versions, plain, to_json
from rabiesjax.formats.schemas.fits import FitHeadline
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.recipes import Recipe
from rabiesjax.problem.saved import problem_from_dict, problem_to_dict
from rabiesjax.report.result import Result, load_result, new_result
from rabiesjax.report.result_folder import PENDING_GROUPS
from rabiesjax.runtime.arrays import Numbers
from rabiesjax.runtime.cluster import connected, finished, packed, unpacked
from rabiesjax.workflows.fit import fit_result

if TYPE_CHECKING:
    from distributed import Client

_HEADLINE = (*FitHeadline.__annotations__, "warnings", "notices")
_NOT_COUNTS = ("checksum", "source", "notes", "notices")


class GroupOptions(NamedTuple):
    """What each group's fit is given."""

    starts: int
    seed: int
    derive: tuple[str, ...]


def fit_groups(
    recipe: str | Path,
    column: str,
    data: str | Path | None,
    read: Mapping[str, object],
    folder: Path,
    options: GroupOptions,
    *,
    dynamics: str | None = None,
    cluster: str | None = None,
    stage: Stage = quietly,
) -> Result:
    """The result of all fits. Each one's own is kept under `folder` as soon as it ends, until that is saved."""
    chosen = Recipe.find(recipe).with_dynamics(dynamics)
    waiting = folder / PENDING_GROUPS
    with connected(cluster) as client:
        progress = stage(f"Fitting by {column}")
        path, reading = chosen.data_source(data, read)
        problems = _problems(chosen, read_groups(path, column, **reading))
        failures: dict[str, Exception] = {
            name: problem for name, problem in problems.items() if isinstance(problem, InputError)
        }
        marks = {
            name: _fingerprint(problem, options) for name, problem in problems.items() if isinstance(problem, Problem)
        }
        rows = {}
        for name, mark in marks.items():
            earlier = _earlier(waiting / _file_of(name), mark) or _earlier(folder / _file_of(name), mark)
            if earlier is not None:
                rows[name] = _row(name, earlier, resumed=True)
        pending = {
            name: problem for name, problem in problems.items() if isinstance(problem, Problem) and name not in rows
        }
        for name, outcome in _fits(pending, options, client):
            if isinstance(outcome, Exception):
                failures[name] = outcome
            else:
                write_text(waiting / _file_of(name), to_json({**outcome, "group": name, "fingerprint": marks[name]}))
                rows[name] = _row(name, outcome, resumed=False)
            if progress is not None:
                progress(len(rows) + len(failures), len(problems))
    if not rows:
        raise _none_fitted(failures)
    groups = {name: rows.get(name) or {"error": str(failures[name])} for name in problems}
    content = {"name": chosen.path.stem, "by": column, "seed": options.seed, "groups": groups}
    quoted = [source_name(path), str(chosen.path)]  # The errors quote both files.
    return new_result("groups", without_folders(content, quoted))


def clear_pending(folder: Path) -> None:
    """Call it once the result of `fit_groups` is saved in `folder`."""
    shutil.rmtree(folder / PENDING_GROUPS, ignore_errors=True)


def _problems(recipe: Recipe, tables: Mapping[str, CaseTable | InputError]) -> dict[str, Problem | InputError]:
    """Each group's problem, or why it has none."""
    problems: dict[str, Problem | InputError] = {}
    for name, table in tables.items():
        try:
            problems[name] = table if isinstance(table, InputError) else recipe.problem(table)
        except InputError as error:
            problems[name] = error
    return problems


def _none_fitted(failures: Mapping[str, Exception]) -> RabiesError:
    kind = InputError if all(isinstance(error, InputError) for error in failures.values()) else ComputationError
    group_by_cause = {str(error): name for name, error in failures.items()}
    examples = [f"{name}: {cause}" for cause, name in group_by_cause.items()]
    return kind("No group could be fitted. " + " ".join(examples[:3]))


def _row(name: str, fit: Mapping[str, object], resumed: bool) -> dict[str, object]:
    return {
        "error": None,
        "resumed": resumed,
        **{key: fit[key] for key in _HEADLINE if key in fit},
        "file": _file_of(name),
    }


def _file_of(name: str) -> str:
    """A path that is safe whatever the group is called, and distinct on a file system that ignores case."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
    return f"groups/{readable}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}/{RESULT_FILE}"


def _fingerprint(problem: Problem, options: GroupOptions) -> str:
    """All that a group's result depends on: its own counts, the recipe, the model's equations and the versions."""
    saved = problem_to_dict(problem)
    saved["data"] = {key: value for key, value in saved["data"].items() if key not in _NOT_COUNTS}
    model = problem.model.at(0.0)
    equations = jax.make_jaxpr(lambda t, m: dict(m.equations.function(t, m.initial, m.parameters)))(0.0, model)
    parts = [
        saved,
        options,
        re.sub(r"0x[0-9a-f]+", "", str(equations)),
        equations.consts,
        model.links,
        library_versions(),
    ]
    return hashlib.sha256(json.dumps(plain(parts), sort_keys=True).encode()).hexdigest()


def _earlier(path: Path, mark: str) -> Result | None:
    try:
        saved = load_result(path)
    except InputError:
        return None
    return saved if saved["kind"] == "fit" and saved.get("fingerprint") == mark else None


def fit_one(problem: Problem, options: GroupOptions) -> dict[str, object]:
    return dict(fit_result(problem, starts=options.starts, seed=options.seed, derive=options.derive))


def _fits(
    problems: Mapping[str, Problem], options: GroupOptions, client: "Client | None"
) -> Iterator[tuple[str, dict[str, object] | Exception]]:
    """Each group's document, or its error, as it ends."""
    if client is not None:
        jobs = ((name, (*_for_worker(problem), options)) for name, problem in problems.items())
        yield from finished(client, _on_worker, jobs)
        return
    for name, problem in problems.items():
        outcome: dict[str, object] | Exception
        try:
            outcome = fit_one(problem, options)
        except Exception as error:
            outcome = error
        yield name, outcome


def _for_worker(problem: Problem) -> tuple[bytes, list[Numbers], Mapping[str, object]]:
    """The model's equations go apart from its numbers, so that a worker compiles them once for all groups."""
    numbers, structure = jax.tree.flatten(problem.model)
    return packed((None,) * len(numbers), structure), numbers, plain(problem_to_dict(problem))


def _on_worker(
    structure: bytes, numbers: list[Numbers], saved: Mapping[str, object], options: GroupOptions
) -> dict[str, object]:
    model = jax.tree.unflatten(unpacked(structure)[1], numbers)
    return fit_one(problem_from_dict(saved, model), options)
