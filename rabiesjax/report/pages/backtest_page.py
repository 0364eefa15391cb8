"""The page of a backtest."""

from operator import itemgetter

from rabiesjax.base.wording import counted, number, percent
from rabiesjax.formats.schemas.checks import BacktestDocument, SavedForecast, SavedScore
from rabiesjax.report import plots
from rabiesjax.report.page import Block, Cell, Page, Section, Table, chart_per, csv_table


def _words(method: str) -> str:
    return method.replace("_", " ")


def backtest_page(result: BacktestDocument) -> Page:
    series = {name: scored["scores"] for name, scored in result["series"].items() if scored["scores"]}
    origins, horizon, rows = result["origins"], result["horizon"], result["forecasts"]
    period = result["period"] if isinstance(result["period"], str) else "period"
    saved = [key for key in SavedForecast.__annotations__ if all(key in row for row in rows)]
    by_interval = ["Interval score"] if "interval_score" in saved else []
    scores = [
        (
            name,
            _words(method),
            _score(score),
            *(score.get("interval_score") for _ in by_interval),
            score["absolute_error"],
            f"{score['inside']} of {score['counts']}",
        )
        for name, methods in series.items()
        for method, score in methods.items()
    ]
    by_origin: list[tuple[Cell, ...]] = [
        (origin["origin"], origin["training_counts"], *map(_score, origin["scores"].values())) for origin in origins
    ]
    band, fits = percent(result["level"]), ", with one fit" if result["refit"] == "once" else ""
    blocks: list[Block] = [
        Table(
            "Scores on the hidden counts; lower is better",
            ("Series", "Forecast", "Log score", *by_interval, "Mean absolute error", f"In the {band} band"),
            scores,
        ),
        Table("Log score by origin", ("Origin", "Counts fitted", *map(_words, result["scores"])), by_origin),
        chart_per(
            series,
            "backtest",
            "Each forecast was made from the counts before its origin, which is a vertical line.",
            lambda name, ax: plots.check_plots.backtest(result, name, ax),
            columns=1,
            height=3.0,
        ),
        csv_table("forecasts", "Forecasts", saved, [itemgetter(*saved)(row) for row in rows]),
    ]
    return Page(
        f"Backtest: {result['name']}",
        f"{counted(len(origins), 'forecast')} of {counted(horizon, period)}, from {origins[0]['origin']}{fits}",
        _findings(result),
        result["warnings"],
        [Section("Forecasts", blocks)],
    )


def _score(saved: SavedScore) -> str:
    score = saved["log_score"]
    return f"{score:.1f}" if score is not None and score < 1e6 else number(score)


def _findings(result: BacktestDocument) -> list[str]:
    by_model, naive = result["scores"]["model"], result["scores"][result["best_naive"]]
    rival = f"the {_words(result['best_naive'])}"
    against = f"a log score of {_score(by_model)} against {_score(naive)} for {rival}, where lower is better"
    findings = [
        {
            "better": f"The model forecast better than every naive rule: {against}.",
            "worse": f"The model forecast worse than a naive rule: {against}. Do not rely on its outlook.",
            "unclear": f"The model forecast neither clearly better nor clearly worse than a naive rule: {against}.",
        }[result["verdict"]]
    ]
    if len(result["origins"]) > 1:
        findings.append(f"It beat {rival} at {result['origins_won']} of {len(result['origins'])} origins.")
    by_absolute_error = "better" if by_model["absolute_error"] < naive["absolute_error"] else "worse"
    if result["verdict"] not in ("unclear", by_absolute_error):
        findings.append("The absolute error points the other way.")
    return [
        *findings,
        f"Its {percent(result['level'])} bands held {by_model['inside']} of {by_model['counts']} counts.",
    ]
