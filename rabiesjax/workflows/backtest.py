"""Whether a problem's fits forecast hidden counts better than naive rules."""

from rabiesjax.forecasting.backtest import backtest_content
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
    """Refit before each of several origins, forecast from there, and score that beside naive forecasts.

    The forecasts follow one another and end with the counts. Each is the one that `forecast` would have made then.

    Args:
        problem: What `load_recipe` gives, for one place or many.
        horizon: How many periods each forecast covers. By default a year of months, or less for a short series.
        origins: How many forecasts to make. By default up to 3, which hide at most half of the counts.
        starts: How many starting points each refit searches from.
        seed: The seed of all random numbers.
        progress: It is called with the number of origins that are done, and their total.
        refit: "each", or "once" to fit only at the first origin and take later counts in as `forecast` does.

    Returns:
        A result with `.verdict` ("better", "worse" or "unclear"), `.scores` by method, and the `.forecasts`.
    """
    return new_result("backtest", backtest_content(problem, horizon, origins, starts, seed, refit, progress))
