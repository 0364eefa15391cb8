"""Fits of the same counts, ranked."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rabiesjax.base.errors import InputError
from rabiesjax.base.paths import shortened
from rabiesjax.base.safe_files import RESULT_FILE
from rabiesjax.cases.read.reader import CaseSource
from rabiesjax.formats.documents import checked_document
from rabiesjax.inference.aic import compare_content
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.problem.problem import Problem
from rabiesjax.report.result import Result, load_result, new_result
from rabiesjax.runtime.batching import Progress
from rabiesjax.workflows.inputs import load_recipe

Entrant = Problem | Fit | Result | str | Path


def compare(
    fits: Sequence[Entrant] | Mapping[str, Entrant],
    starts: int = 256,
    seed: int = 0,
    *,
    data: "CaseSource | None" = None,
    read: Mapping[str, object] | None = None,
    dynamics: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Rank fits of the same counts by AIC and AICc.

    Args:
        fits: A list, or a dict by name. Each is a `Fit`, a fit's `Result` or its path, or a `Problem` or a recipe,
            which is fitted first.
        starts: How many starting points each of those fits searches from.
        seed: The seed of those starting points.
        data: A file or a DataFrame of counts that replaces each recipe's own.
        read: Options for reading the recipes' counts, as in their [read] tables.
        dynamics: "deterministic" or "stochastic", in place of each recipe's own.
        progress: It is called with the number of fits that are done, and their total.

    Returns:
        A result with the name of the `.best`, and the `.fits`, best first.
    """
    if not isinstance(fits, list | tuple | Mapping) or isinstance(fits, Result):
        raise InputError("compare takes a list of fits, problems, recipes or saved results, or a dict of them by name.")
    named = fits if isinstance(fits, Mapping) else _by_name(fits)
    works = {str(name): _opened(work, data, {**(read or {}), "dynamics": dynamics}) for name, work in named.items()}
    return new_result("compare", compare_content(works, starts, seed, progress))


def _by_name(fits: Sequence[Entrant]) -> dict[str, Entrant]:
    """Each under its own name, with its position added where two have the same."""
    names = [_own_name(work) for work in fits]
    return {name if names.count(name) == 1 else f"{name} ({i + 1})": fits[i] for i, name in enumerate(names)}


def _own_name(work: Entrant) -> str:
    if isinstance(work, str | Path):
        path = Path(work)
        return shortened(str(path.parent if path.is_absolute() and path.name == RESULT_FILE else work))
    return str(getattr(work.problem if isinstance(work, Fit) else work, "name", None) or "fit")


def _opened(work: Entrant, data: "CaseSource | None", options: Mapping[str, Any]) -> Problem | Fit | Result:
    if isinstance(work, dict) and not isinstance(work, Result) and "kind" in work:
        return Result(checked_document(work, "A fit that was given as a dict"))
    if not isinstance(work, str | Path):
        return work
    if Path(work).suffix == ".json" or (Path(work) / RESULT_FILE).is_file():
        return load_result(work)
    return load_recipe(work, data, **options)
