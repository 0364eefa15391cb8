"""From a fit, and perhaps newer counts, to what comes next."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.cases import CaseTable
from rabiesjax.forecasting.fitted import fitted_from
from rabiesjax.forecasting.forecast import forecast_content
from rabiesjax.forecasting.newer_counts import with_newer
from rabiesjax.formats.documents import checked_document
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.model.model import Model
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
    """Carry a fit on from its last count, and say whether rabies has gone.

    Args:
        fit: A `Fit`, its `Profiles`, a `Posterior`, or a result or its path; of one place or many. A deterministic one
            gives no probability of freedom.
        horizon: How many periods to forecast. By default 12 months, 26 weeks or 3 years.
        data: Newer counts, which are taken in without a refit: a file, several, a `CaseTable`, or a dict from each
            file to its own reading options. Each is read as the fitted file that it continues was.
        seed: The seed of all random numbers.
        model: It stands in for one that was built in a script.
        read: Reading options for all the newer files.
        overlap: What their cases in periods that were fitted are: late ones ("add"), or all there are ("replace").
            By default their numbers decide.
        stage: It is called with the description of each step.

    Returns:
        A result with the coming counts as `.series`, `.probability_free`, and `.alerts` on the newer counts.
    """
    if overlap is not None:
        check_name(overlap, get_args(Overlap), "`overlap`")
    fitted = fitted_from(*_saved(fit, model))
    if files := _newer_files(fitted.places.template, data, read, fitted.places.column or None):
        places, doubts = with_newer(fitted.places, files, overlap)
        fitted = dataclasses.replace(fitted, updated=places, warnings=(*doubts, *fitted.warnings))
    return new_result("forecast", forecast_content(fitted, horizon, seed, stage))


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
        work, model = summarize(work), model or fit.problem.model
    if isinstance(work, str | Path):
        work = load_result(work)
    if not isinstance(work, Mapping):
        raise InputError(f"forecast needs a Fit, a Posterior, or a result or its path, not {work!r}.")
    result = work if isinstance(work, Result) else Result(checked_document(dict(work), "`fit`"))
    return with_model_found(result), model
