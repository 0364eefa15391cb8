"""From a fit, and perhaps newer counts, to what comes next."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, cast, get_args

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice, with_code
from rabiesjax.base.stages import Stage, quietly
from rabiesjax.base.trust import refuse_unsound
from rabiesjax.cases import CaseTable
from rabiesjax.cases.read.files.data_frame import is_data_frame
from rabiesjax.cases.read.reader import CaseSource
from rabiesjax.forecasting.fitted import Fitted, fitted_from
from rabiesjax.forecasting.forecast import forecast_content
from rabiesjax.forecasting.newer_counts import with_newer
from rabiesjax.formats.documents import checked_document
from rabiesjax.formats.migrations import warnings_of
from rabiesjax.inference.mcmc.posterior import Posterior
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.places.posterior import PlacesPosterior
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.model.model import Model
from rabiesjax.problem.newer.files import EVERYWHERE, NewerFile, read_newer
from rabiesjax.problem.newer.overlap import Overlap
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.report.result import Result, load_result, new_result, with_model_found
from rabiesjax.workflows.fit import fit_result
from rabiesjax.workflows.many_places import fit_places
from rabiesjax.workflows.summary import summarize

Newer: TypeAlias = "CaseSource | CaseTable"
_LEFT_BEHIND = ("refit_needed", "particles_collapsed", "values_revised")
_SETTLED_BY_REFIT = ("values_revised", "counts_revised")


def forecast(
    fit: Fit | Profiles | Posterior | PlacesPosterior | Mapping[str, object] | str | Path,
    horizon: int | None = None,
    data: "Newer | Sequence[Newer] | Mapping[Path, Mapping[str, object]] | None" = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    model: Model | None = None,
    read: Mapping[str, object] | None = None,
    overlap: Overlap | None = None,
    refit: bool = True,
    anyway: bool = False,
    stage: Stage = quietly,
) -> Result:
    """Carry a fit on from its last count, and say whether rabies has gone.

    Args:
        fit: A `Fit`, its `Profiles`, a `Posterior`, or a result or its path; of one place or many. A deterministic one
            gives no probability of freedom.
        horizon: How many periods to forecast. By default 12 months, 26 weeks or 3 years.
        data: Newer counts: a file, a DataFrame, a `CaseTable`, a list of those, or a dict from each file to its own
            reading options. Each is read as the fitted file that it continues was.
        samples: How many runs to keep in the table "model_output", beside the quantiles. By default 100, and only the
            total of the places if they are very many.
        seed: The seed of all random numbers.
        model: It stands in for one that was built in a script.
        read: Reading options for all the newer files.
        overlap: What their cases in periods that were fitted are: late ones ("add"), or all there are ("replace").
            By default their numbers decide.
        refit: Whether to fit again if the newer counts have left the fit behind. Otherwise they only reweigh it.
        anyway: Whether to go on from a fit that is unsound.
        stage: It is called with the description of each step.

    Returns:
        A result with the coming counts as `.series`, `.probability_free`, and `.alerts` on the newer counts.
    """
    if overlap is not None:
        check_name(overlap, get_args(Overlap), "`overlap`")
    saved, model = _saved(fit, model)
    refuse_unsound(warnings_of(saved), anyway)
    fitted = fitted_from(saved, model)
    if not (files := _newer_files(fitted.places.template, data, read, fitted.places.column or None)):
        return new_result("forecast", forecast_content(fitted, horizon, seed, stage, samples))

    places, doubts = with_newer(fitted.places, files, overlap)
    updated = dataclasses.replace(fitted, updated=places, warnings=(*doubts, *fitted.warnings))
    content = forecast_content(updated, horizon, seed, stage, samples)
    own_warnings = [warning for warning in cast(list[str], content["warnings"]) if warning not in fitted.warnings]
    if refit and with_code(own_warnings, *_LEFT_BEHIND):
        refitted = _fitted_again(places, model, doubts, saved["start_count"], seed, stage)
        # The alerts are those of the earlier fit, which the newer counts surprised.
        of_earlier = {key: content[key] for key in ("alerts", "new_counts")}
        content = forecast_content(refitted, horizon, seed, stage, samples) | of_earlier | {"refitted": True}
    return new_result("forecast", content)


def _fitted_again(
    places: Places, model: Model | None, doubts: Sequence[Notice], starts: int, seed: int, stage: Stage
) -> Fitted:
    """As `fit` would, with the newer counts. `doubts` are on those."""
    stage("The newer counts have left the fit behind. Fitting again")
    if places.are_many:
        result = fit_places(places, starts, seed, stage=stage)
    else:
        result = fit_result(places.template, starts=starts, seed=seed, stage=stage)
    fitted = fitted_from(result, model)
    text = (
        "The newer counts had left the fit behind, so it was made again with them. The saved fit is unchanged: to "
        "plan, add the newer counts to your file, and run `fit`."
    )
    still_true = [doubt for doubt in doubts if doubt.code not in _SETTLED_BY_REFIT]
    return dataclasses.replace(fitted, warnings=(Notice("refitted", text), *still_true, *fitted.warnings))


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
        elif isinstance(source, str | os.PathLike) or is_data_frame(source):
            own = sources[source] if isinstance(sources, Mapping) else {}
            files.append(read_newer(problem, source, {**(read or {}), **own}, place_column))
        elif place_column is None:
            raise InputError(
                f"`data` takes files, DataFrames or a CaseTable, not {type(source).__name__}. See read_cases."
            )
        else:
            raise InputError(
                f"For many places, give the newer counts as a file or a DataFrame with the column '{place_column}'."
            )
    return files


def _saved(work: object, model: Model | None) -> tuple[dict[str, Any], Model | None]:
    if isinstance(work, Fit | Profiles | Posterior | PlacesPosterior):
        fit = work if isinstance(work, Fit) else work.fit
        work, model = summarize(work), model or fit.problem.model
    if isinstance(work, str | Path):
        work = load_result(work)
    if not isinstance(work, Mapping):
        raise InputError(f"forecast needs a Fit, a Posterior, or a result or its path, not {work!r}.")
    result = work if isinstance(work, Result) else Result(checked_document(dict(work), "`fit`"))
    return with_model_found(result), model
