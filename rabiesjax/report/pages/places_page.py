"""The page of a fit of many places. It shows the places that matter most, and its CSV file has them all."""

from rabiesjax.base.paths import file_name
from rabiesjax.base.wording import chance, counted, interval, listed, number, percent
from rabiesjax.formats.schemas.places import OfPlaces, SavedPlace
from rabiesjax.report import plots
from rabiesjax.report.labels import EFFECTIVE, MAPPED
from rabiesjax.report.page import Block, Cell, Page, Section, Table, Text, chart_of, chart_per, csv_table
from rabiesjax.report.pages.blocks.fit_blocks import prior_charts, shown_estimate, unfixed_names
from rabiesjax.report.pages.blocks.input_blocks import input_sections, worth_finding_out
from rabiesjax.report.pages.blocks.model_blocks import model_section

_SHOWN = 15
_SAVED = (
    "reported",
    "reported_last_year",
    "true_cases",
    "true_cases_last_year",
    "probability_free",
    "infections_from_elsewhere",
    "infections_caused_elsewhere",
)
_LIKELY_FREE = 0.95  # A probability of freedom, and so not the level of an interval.


def describe_places(result: OfPlaces) -> str:
    source, periods = file_name(result["problem"]["data"]["source"]), next(iter(result["series"].values()))["labels"]
    return f"{len(result['places']):,} places from {source}, {periods[0]} to {periods[-1]}"


def places_page(result: OfPlaces) -> Page:
    problem = result["problem"]
    subtitle = f"{describe_places(result)}; negative log-likelihood {result['negative_log_likelihood']:.1f}"
    totals = chart_per(
        result["series"],
        "fit",
        "The counts of all places together, and what the fit expects of them.",
        lambda name, ax: plots.place_plots.totals(result, name, ax),
        columns=1,
        height=2.8,
    )
    sections = [
        Section("What the places share", [*_estimates(result), *prior_charts(result)]),
        Section("By place", _by_place(result)),
        *input_sections(result),
        Section("The data and the fit", [totals]),
        model_section(result["model"], [*unfixed_names(problem), *problem["places"]["given"]]),
    ]
    return Page(
        f"Fit: {result['name']}",
        subtitle,
        [*_findings(result), *worth_finding_out(result)],
        result["warnings"],
        sections,
    )


def _ends(place: SavedPlace) -> list[float | None]:
    return list(place["intervals"].get(EFFECTIVE, (None, None)))


def _findings(result: OfPlaces) -> list[str]:
    places, findings = result["places"], []
    if result["reproduction_number"] is not None:
        low, high = result["intervals"][EFFECTIVE]
        which = "Over all the linked places" if result["problem"]["places"]["links"] else "In the worst place"
        findings.append(
            f"{which}, each case causes about {number(result['reproduction_number'])} more in "
            f"{result['reproduction_time']} (Re; {percent(result['level'])} interval {interval(low, high)})."
            if result["reproduction_number_determined"]
            else f"{which}, these counts do not show how fast it spreads."
        )
        above = sum((_ends(place)[0] or 0) > 1 for place in places.values())
        below = sum((_ends(place)[1] or 1) < 1 for place in places.values())
        findings.append(
            f"Re is clearly above 1 in {counted(above, 'place')}, clearly below in {below}, "
            f"and unsettled in {len(places) - above - below}."
        )
        if spread := result["problem"]["places"].get("spreads", {}).get("R0"):
            findings.append(
                f"The recipe takes the places' R0 to differ by {percent(spread[0])} to {percent(spread[1])}, so how "
                "alike their Re are rests on that prior, and not on these counts."
            )
    if result["probability_free"] is not None:
        likely = sum((place["probability_free"] or 0) >= _LIKELY_FREE for place in places.values())
        findings.append(
            f"The chance of being free is {percent(_LIKELY_FREE)} or more in {counted(likely, 'place')}, "
            f"and {chance(result['probability_free'])} for all at once."
        )
    if alerted := [name for name, place in places.items() if place["alerts"]]:
        more = f" and {len(alerted) - 5} more" if len(alerted) > 5 else ""
        findings.append(f"Counts of the last year were improbably high in {', '.join(alerted[:5])}{more}.")
    if result["not_identified"]:
        findings.append(f"The data do not determine {listed(result['not_identified'])}.")
    return findings


def _estimates(result: OfPlaces) -> list[Block]:
    settings, shown, saved = result["problem"]["places"], [], []
    for name, value in result["estimates"].items():
        role = "; the total of all places" if name in settings["shares"] else ""
        role += "; in a typical place" if name in settings["pooled"] else ""
        determined, (low, high) = name not in result["not_identified"], result["intervals"][name]
        meaning = ", ".join(
            str(words) for words in (result["parameters"][name]["meaning"], result["parameters"][name]["unit"]) if words
        )
        shown.append(
            (
                name,
                shown_estimate(value, determined, result["parameters"][name]["bounds"]),
                interval(low, high),
                (meaning + role).removeprefix("; "),
            )
        )
        saved.append((name, value, low, high, determined))
    return [
        Table(
            "Estimates",
            ("Name", "Estimate", f"{percent(result['level'])} interval", "Meaning"),
            shown,
            latex="estimates",
        ),
        csv_table("estimates", "Estimates", ("name", "estimate", "low", "high", "determined"), saved),
    ]


def _by_place(result: OfPlaces) -> list[Block]:
    settings = result["problem"]["places"]
    ranks = {name: place["reproduction_number"] or place["reported"] or 0 for name, place in result["places"].items()}
    ranked = sorted(result["places"].items(), key=lambda pair: -ranks[pair[0]])
    shown: list[tuple[Cell, ...]] = [
        (
            name,
            number(place["reproduction_number"]) if None not in _ends(place) else "not determined",
            interval(*_ends(place)[:2]) if EFFECTIVE in place["intervals"] else "",  # type: ignore[arg-type]
            place["reported_last_year"],
            number(place["true_cases_last_year"], 2),
            "" if place["probability_free"] is None else chance(place["probability_free"]),
            *(
                number(place[key], 2)
                for key in ("infections_from_elsewhere", "infections_caused_elsewhere")
                if settings["links"]
            ),  # type: ignore[literal-required]
        )
        for name, place in ranked[:_SHOWN]
    ]
    columns = (
        "Place",
        "Re",
        "Interval",
        "Reported last year",
        "True cases",
        "Free",
        *(("From others", "To others") if settings["links"] else ()),
    )
    by_place = [*settings["pooled"], *settings["separate"]]
    saved = [
        (
            name,
            place["reproduction_number"],
            *_ends(place),
            *(place.get(key) for key in _SAVED),
            len(place["alerts"]),
            *(cell for key in by_place for cell in (place["estimates"][key], *place["intervals"][key])),
        )
        for name, place in ranked
    ]
    headings = (
        "place",
        EFFECTIVE,
        "low",
        "high",
        *_SAVED,
        "alerts",
        *(key + end for key in by_place for end in ("", "_low", "_high")),
    )
    title = f"The {_SHOWN} places with the highest Re; places.csv has all" if len(ranked) > _SHOWN else "The places"
    blocks: list[Block] = [
        Table(title, columns, shown),
        Text(
            "A place's Re is that of a case whose contacts are all made there, with the last known immunity. "
            "From and to "
            "others are infections in an average year, at that Re.",
            screen=False,
        ),
        csv_table("places", "Places", headings, saved),  # type: ignore[arg-type]
    ]
    if result["reproduction_number"] is not None:
        caption = "Each place's Re with its interval, from the highest. A dashed one has an open end."
        blocks.append(chart_of("ranking", caption, lambda ax: plots.place_plots.ranking(result, ax), height=3.0))
    if settings["coordinates"] or settings["outlines"]:
        mapped = [key for key in MAPPED if any(place.get(key) is not None for _, place in ranked)]
        blocks.append(
            chart_per(
                mapped,
                "map",
                "The places on the map.",
                lambda key, ax: plots.place_plots.place_map(result, key, ax),
                height=3.2,
            )
        )
    return blocks
