"""From a fit under chance, and perhaps newer counts, to what comes next."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import as_count
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.cases import CaseTable
from rabiesjax.forecasting.forecast import check_by_chance, drawn_from, forecast_content
from rabiesjax.formats.documents import checked_document
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.places.places_forecast import drawn_places, places_forecast, with_newer_tables
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.model.model import Model
from rabiesjax.problem.newer.counts import with_newer_counts
from rabiesjax.problem.newer.files import EVERYWHERE, NewerFile, read_newer
from rabiesjax.problem.newer.overlap import Overlap
from rabiesjax.problem.problem import Problem
from rabiesjax.report.result import Result, load_result, new_result, with_model_found
from rabiesjax.workflows.summary import summarize

Newer = str | Path | CaseTable


def forecast(
    fit: Fit | Profiles | Posterior | Mapping[str, object] | str | Path,
    horizon: int | None = None,
    data: Newer | Sequence[Newer] | Mapping[Path, Mapping[str, object]] | None = None,
    *,
    seed: int = 0,
    model: Model | None = None,
    read: Mapping[str, object] | None = None,
    overlap: Overlap | None = None,
    stage: Stage = quietly,
) -> Result:
    """Carry a fit under chance on from its last count, for `horizon` periods.

    `data` holds newer counts, which are taken in without a refit: a file, several, or a dict from each to its own
    reading options. Each is read as the fitted file that it continues was, with `read` on top. Its cases in periods
    that were fitted are late ones with `overlap="add"`, and all there are with "replace". By default their numbers
    decide. `model` stands in for one that was built in a script.

    The result has `.series`, `.probability_free` and `.alerts`.
    """
    if overlap is not None:
        check_name(overlap, get_args(Overlap), "`overlap`")
    saved, model = _saved(fit, model)
    if "places" in saved["problem"]:
        drawn_by_place, seed = drawn_places(saved, model), as_count(seed, "seed", 0, 2**53)
        places = drawn_by_place.places
        if files := _newer_files(places.template, data, read, places.column):
            drawn_by_place = with_newer_tables(drawn_by_place, files, overlap)
        return new_result("forecast", places_forecast(drawn_by_place, places.counts_end, horizon, seed, stage))
    drawn = drawn_from(saved, model)
    if files := _newer_files(drawn.problem, data, read, None):
        problem, warnings = with_newer_counts(drawn.problem, *files, overlap=overlap)
        drawn = drawn._replace(problem=problem, warnings=(*warnings, *drawn.warnings))
    return new_result("forecast", forecast_content(drawn, horizon, seed, stage))


def _newer_files(
    problem: Problem, data: object, read: Mapping[str, object] | None, place_column: str | None
) -> list[NewerFile]:
    if data is None:
        return []
    sources = data if isinstance(data, list | tuple | Mapping) else [data]
    files = []
    for source in sources:
        if isinstance(source, CaseTable) and place_column is None:
            files.append(NewerFile({EVERYWHERE: source}))
        elif isinstance(source, str | os.PathLike):
            own = sources[source] if isinstance(sources, Mapping) else {}
            files.append(read_newer(problem, Path(source), {**(read or {}), **own}, place_column))
        elif place_column is None:
            raise InputError(f"`data` takes files or a CaseTable, not {type(source).__name__}. See read_cases.")
        else:
            raise InputError(f"For many places, give the newer counts as a file with the column '{place_column}'.")
    return files


def _saved(work: object, model: Model | None) -> tuple[dict[str, Any], Model | None]:
    if isinstance(work, Fit | Profiles | Posterior):
        fit = work if isinstance(work, Fit) else work.fit
        check_by_chance(fit.problem)
        work, model = summarize(work), model or fit.problem.model
    if isinstance(work, str | Path):
        work = load_result(work)
    if not isinstance(work, Mapping):
        raise InputError(f"forecast needs a Fit, a Posterior, or a result or its path, not {work!r}.")
    result = work if isinstance(work, Result) else Result(checked_document(dict(work), "`fit`"))
    return with_model_found(result), model
