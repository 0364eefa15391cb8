"""Whether a problem's fits forecast hidden counts better than naive rules."""

from rabiesjax.forecasting.backtest import backtest_content
from rabiesjax.inference.places.places_backtest import places_backtest
from rabiesjax.problem.places.places import Places
from rabiesjax.problem.problem import Problem
from rabiesjax.report.result import Result, new_result
from rabiesjax.runtime.batching import Progress


def backtest(
    problem: Problem | Places,
    horizon: int | None = None,
    origins: int | None = None,
    starts: int = 64,
    seed: int = 0,
    *,
    progress: Progress | None = None,
    refit: str = "each",
) -> Result:
    """Refit before each of `origins` times, forecast `horizon` periods, and score that beside naive forecasts.

    The forecasts follow one another and end with the counts. The result has `.verdict`, `.scores` and `.forecasts`.
    With `refit="once"` only the first origin has a fit, and later ones take in their counts as `forecast` does.
    """
    if isinstance(problem, Places):
        return new_result("backtest", places_backtest(problem, horizon, origins, starts, seed, refit, progress))
    return new_result("backtest", backtest_content(problem, horizon, origins, starts, seed, refit, progress))
