"""The page of a forecast."""

from collections.abc import Iterator
from operator import itemgetter

from rabiesjax.base.notices import with_code
from rabiesjax.base.trust import trust_in
from rabiesjax.base.wording import chance, counted, interval, listed, number, percent
from rabiesjax.formats.migrations import warnings_of
from rabiesjax.formats.schemas.forecasts import AHEAD, ForecastDocument, SavedAlert, SavedWaits, SeriesAhead
from rabiesjax.report import plots
from rabiesjax.report.page import Block, Cell, Page, Section, Table, Text, chart_of, chart_per, csv_table
from rabiesjax.report.pages.blocks.input_blocks import input_sections, worth_finding_out

_PLACES_SHOWN = 15  # as many as fit on a screen
_ALL_CASES = "all cases, reported or not"
_ALL_PLACES = "all places"
_HUB_TASKS = ("reference_date", "target", "horizon", "location", "target_end_date")
_HUB_OUTPUT = ("output_type", "output_type_id", "value")
_MEANING = (
    "Free means that no animal that could pass rabies on is left, incubating or rabid. No local spread allows for one "
    "that was infected elsewhere and has infected none here that is still alive. "
    "Neither says that rabies will stay away."
)


def forecast_page(result: ForecastDocument) -> Page:
    period = result["period"] if isinstance(result["period"], str) else "period"
    span = counted(result["horizon"], period)
    newer = f", with {counted(result['new_counts'], 'newer count')}" if result["new_counts"] else ""
    if result.get("refitted"):
        newer += ", and fitted again with those"
    everything = result["series"] | ({_ALL_CASES: result["cases"]} if result["cases"] else {})
    rows: list[tuple] = [(name, *row) for name, ahead in everything.items() for row in _rows(ahead)]
    blocks: list[Block] = [
        chart_per(
            result["series"],
            "forecast",
            _caption(result),
            lambda name, ax: plots.stochastic_plots.forecast(result, name, ax),
            columns=1,
            height=3.0,
        ),
        Table(
            "The coming counts",
            ("Series", "Period", "Mean", "Median", f"{percent(result['level'])} of runs"),
            [(row[0], row[1], row[3], row[4], interval(*row[5:])) for row in rows],
            screen=False,
        ),
        csv_table("forecast", "Forecast", ("series", "period", "time", *AHEAD), rows),
        *_model_output_blocks(result),
    ]
    sections = [
        Section("What comes next", blocks),
        *_alert_sections(result),
        *_freedom_sections(result),
        *_place_sections(result),
        *input_sections(result),
    ]
    findings = [
        *map(_alert_words, result["alerts"][:3]),
        *_totals(result, span),
        *_freedom_words(result),
        *worth_finding_out(result),
    ]
    return Page(
        f"Forecast: {result['name']}", f"{span} from {result['origin']}{newer}", findings, result["warnings"], sections
    )


def _model_output_blocks(result: ForecastDocument) -> list[Block]:
    if "model_output" not in result:
        if trust_in(warnings_of(result))["level"] == "unsound":
            return [Text("An unsound forecast saves no samples or quantiles, since their file could not say so.")]
        return []
    table = csv_table("model_output", "Samples and quantiles", (*_HUB_TASKS, *_HUB_OUTPUT), list(_hub_rows(result)))
    if "places" in result and not any(target["place"] for target in result["model_output"]["targets"]):
        return [table, Text("model_output.csv has only the total of so many places. For each one, give --samples 100.")]
    return [table]


def _hub_rows(result: ForecastDocument) -> Iterator[tuple[Cell, ...]]:
    """A row for each quantile and each sample of each period, in the hubverse's model-output format."""
    output = result["model_output"]
    everywhere = _ALL_PLACES if "places" in result else result["name"]
    for target in output["targets"]:
        series, place = target["series"] or _ALL_CASES, target["place"] or everywhere
        quantiles = zip(output["levels"], target["quantiles"], strict=True)
        for output_type, rows in (("quantile", quantiles), ("sample", enumerate(target["samples"], 1))):
            for output_id, values in rows:
                for horizon, (date, value) in enumerate(zip(target["dates"], values, strict=True), 1):
                    yield output["reference_date"], series, horizon, place, date, output_type, output_id, value


def _caption(result: ForecastDocument) -> str:
    # Only a forecast with process noise has a probability of being free.
    if result["probability_free"] is None:
        allowed = "the scatter of the counts and for what is not known of the parameters"
    else:
        allowed = "chance and for what is not known of today's state and of the parameters"
    band = f"The band holds {percent(result['level'])} of the runs"
    return f"The last counts and the coming ones. {band}, and allows for {allowed}."


def _place_sections(result: ForecastDocument) -> list[Section]:
    if not (places := result.get("places")):
        return []
    main = next(iter(result["series"]))
    ranked = sorted(places, key=lambda name: -places[name]["totals"][main]["mean"])
    has_freedom = any(place["probability_free"] is not None for place in places.values())
    columns = ["Place", f"Reports of {main}", f"{percent(result['level'])} of runs"]
    if has_freedom:
        columns.append("Free now")
    shown = []
    for name in ranked[:_PLACES_SHOWN]:
        total, free = places[name]["totals"][main], places[name]["probability_free"]
        row = [name, number(total["mean"], 2), interval(total["low"], total["high"])]
        if has_freedom:
            row.append("unknown" if free is None else chance(free))
        shown.append(row)
    saved = []
    for name in ranked:
        for series, total in places[name]["totals"].items():
            saved.append((name, series, total["mean"], total["low"], total["high"], places[name]["probability_free"]))
    blocks = [
        Table("Where most is expected; places.csv has all", columns, shown),
        csv_table("places", "Places", ("place", "series", "mean", "low", "high", "probability_free"), saved),
    ]
    return [Section("By place", blocks)]


def _rows(series: SeriesAhead) -> list[tuple]:
    return list(zip(*itemgetter("labels", "times", *AHEAD)(series), strict=True))


def _totals(result: ForecastDocument, span: str) -> list[str]:
    def told(series: SeriesAhead) -> str:
        total = series["total"]
        return f"about {number(total['mean'], 2)} ({interval(total['low'], total['high'], 2)})" if total else ""

    def when(series: SeriesAhead) -> str:
        """A series with longer periods is forecast for whole ones."""
        labels = series["labels"]
        if len(labels) == result["horizon"]:
            return f"the next {span}"
        return " to ".join(dict.fromkeys([labels[0], labels[-1]]))

    by_span: dict[str, list[str]] = {}
    for name, ahead in result["series"].items():
        if ahead["total"]:
            by_span.setdefault(when(ahead), []).append(f"{told(ahead)} reports of {name.replace('_', ' ')}")
    findings = [f"In {its_span}, expect {listed(each)}." for its_span, each in by_span.items()]
    if findings and with_code(warnings_of(result), "mixed_with_recent_level"):
        findings.append("That mixes the model with a naive rule, last year's level.")
    if result["cases"] and result["cases"]["total"]:
        during = f" in {when(result['cases'])}" if len(by_span) > 1 else ""
        findings.append(f"Reported or not, the cases that can pass rabies on will be {told(result['cases'])}{during}.")
    return findings


def _alert_words(alert: SavedAlert) -> str:
    silence = ", after a year or more without any" if alert["ends_silence"] else ""
    where = f" at {alert['place']}" if "place" in alert else ""
    return (
        f"Alert: {number(alert['observed'], 6)} of {alert['series']}{where} in {alert['period']}{silence}. "
        f"The chance of so many was {chance(alert['probability'])}."
    )


def _alert_sections(result: ForecastDocument) -> list[Section]:
    if not result["alerts"]:
        return [Section("Alerts", [Text("No newer count was improbably high.")])] if result["new_counts"] else []
    keys: tuple[str, ...] = ("series", "period", "observed", "expected", "probability")
    keys = ("place", *keys) if all("place" in alert for alert in result["alerts"]) else keys
    rows = [itemgetter(*keys)(alert) for alert in result["alerts"]]
    # The findings tell of the first three, but an unsound forecast has no findings.
    on_screen = len(rows) > 3 or ("trust" in result and result["trust"]["level"] == "unsound")
    return [Section("Alerts", [Table("Newer counts that were improbably high", keys, rows, "alerts", on_screen)])]


def _wait(waits: SavedWaits, level: int, months: float) -> str:
    if (needed := waits["months_to_95" if level == 95 else "months_to_99"]) is not None:
        return "now" if needed == 0 else number(needed)
    return "out of reach" if waits["limit"] is not None else f"over {number(months)}"


def _freedom_words(result: ForecastDocument) -> list[str]:
    free, no_local = result["probability_free"], result["probability_no_local"]
    if free is None or no_local is None:
        return []
    silence = f", after {number(result['silent_months'])} months without a case," if result["silent_months"] else ""
    where = " in any of the places" if "places" in result else ""
    findings = [f"The chance that no infected animal is left{where}{silence} is {chance(free)}."]
    for row in (row for row in result["silence"] if row["as_fitted"]):
        waits, told = row["free"], []
        for level, needed in ((95, waits["months_to_95"]), (99, waits["months_to_99"])):
            if needed:
                told.append(f"to {level}% after {number(needed)} more months")
        if told:
            findings.append(
                f"With {percent(round(row['reporting'], 3))} of cases reported, "
                f"silence would bring that {listed(told)}."
            )
        if waits["months_to_99"] is None:
            level = 95 if waits["months_to_95"] is None else 99
            findings.append(
                f"Even {number(row['months'][-1])} more silent months would not bring it to {level}%."
                if waits["limit"] is None
                else (
                    f"Imports put {level}% out of reach: however long the silence, "
                    f"the chance of no infected animal stays near {chance(waits['limit'])}."
                )
            )
    if chance(no_local) != chance(free):
        findings.append(f"Apart from fresh imports, the chance that local spread has ended is {chance(no_local)}.")
    return findings


def _freedom_sections(result: ForecastDocument) -> list[Section]:
    if not result["silence"]:
        return []
    rows = [
        (
            percent(round(row["reporting"], 3)) + (" (as fitted)" if row["as_fitted"] else ""),
            name,
            chance(waits["chances"][0]),
            *(_wait(waits, level, row["months"][-1]) for level in (95, 99)),
        )
        for row in result["silence"]
        for name, waits in (("free", row["free"]), ("no local spread", row["no_local"]))
    ]
    saved = [
        (row["reporting"], *parts)
        for row in result["silence"]
        for parts in zip(row["months"], row["free"]["chances"], row["no_local"]["chances"], strict=True)
    ]
    blocks: list[Block] = [
        Text(_MEANING, screen=False),
        Table(
            "If surveillance finds another share of cases, from the last case on",
            ("Reported", "Chance of", "Now", "Further silent months to 95%", "To 99%"),
            rows,
        ),
        chart_of(
            "freedom",
            "The chance that no infected animal is left, if no further case is reported.",
            lambda ax: plots.stochastic_plots.freedom(result, ax),
        ),
        csv_table(
            "freedom", "Freedom", ("reporting", "silent_months", "probability_free", "probability_no_local"), saved
        ),
    ]
    return [Section("Is it gone?", blocks)]
