"""`backtest` and `compare`: checks on a model, as results that print and save."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rabiesjax.core.errors import InputError
from rabiesjax.report.result import Result, load_result

if TYPE_CHECKING:
    from rabiesjax.core.batching import Progress
    from rabiesjax.inference.problem import Problem


def backtest(
    problem: "Problem",
    horizon: int | None = None,
    origins: int | None = None,
    starts: int = 64,
    seed: int = 0,
    *,
    progress: "Progress | None" = None,
) -> Result:
    """Refit before each of `origins` times, forecast `horizon` periods, and score that beside naive forecasts.

    The forecasts follow one another and end with the counts. The result has `.verdict`, `.scores` and `.forecasts`.
    """
    from rabiesjax.inference.backtesting import backtest_document

    return Result(backtest_document(problem, horizon, origins, starts, seed, progress))


def compare(
    fits: Sequence[Any] | Mapping[str, Any],
    starts: int = 256,
    seed: int = 0,
    *,
    data: str | Path | None = None,
    read: Mapping[str, Any] | None = None,
    progress: "Progress | None" = None,
) -> Result:
    """Rank fits of the same counts by AIC and AICc. The result has `.best` and `.fits`.

    `fits` is a list, or a dict by name. Each is a `Fit`, a fit's `Result` or its path, or a `Problem` or recipe, which
    is fitted first. `data` and `read` apply to the recipes.
    """
    from rabiesjax.inference.comparing import compare_document

    if not isinstance(fits, list | tuple | Mapping) or isinstance(fits, Result):
        raise InputError("compare takes a list of fits, problems, recipes or saved results, or a dict of them by name.")
    named = fits if isinstance(fits, Mapping) else _by_name(fits)
    works = {str(name): _opened(work, data, read or {}) for name, work in named.items()}
    return Result(compare_document(works, starts, seed, progress))


def _by_name(fits: Sequence[Any]) -> dict[str, Any]:
    def own_name(work: Any) -> str:
        if isinstance(work, str | Path):
            return str(work)
        return str(getattr(work, "name", None) or getattr(getattr(work, "problem", None), "name", "fit"))

    names = [own_name(work) for work in fits]
    return {name if names.count(name) == 1 else f"{name} ({i + 1})": fits[i] for i, name in enumerate(names)}


def _opened(work: Any, data: str | Path | None, read: Mapping[str, Any]) -> Any:
    from rabiesjax.core.documents import RESULT_FILE
    from rabiesjax.inference.recipes import load_recipe

    if not isinstance(work, str | Path):
        return work
    if Path(work).suffix == ".json" or (Path(work) / RESULT_FILE).is_file():
        return load_result(work)
    return load_recipe(work, data, **read)
