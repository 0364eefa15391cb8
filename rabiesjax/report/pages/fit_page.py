"""The page of a fit."""

import math

from rabiesjax.base.notices import with_code
from rabiesjax.base.wording import interval, listed, number, percent, typed
from rabiesjax.formats.migrations import warnings_of
from rabiesjax.formats.schemas.fits import FitDocument, SavedProfile
from rabiesjax.report import plots
from rabiesjax.report.labels import BASIC, EFFECTIVE, flattened, largest_first
from rabiesjax.report.page import Chart, Page, Section, Table, Text, background, chart_of, chart_per, csv_table
from rabiesjax.report.pages.blocks.analysis_blocks import sensitivity_blocks, stability_blocks
from rabiesjax.report.pages.blocks.fit_blocks import (
    SNAPSHOT,
    describe_counts,
    prior_charts,
    series_blocks,
    shown_estimate,
    unfixed_names,
    when_it_holds,
)
from rabiesjax.report.pages.blocks.input_blocks import input_sections, worth_finding_out
from rabiesjax.report.pages.blocks.model_blocks import model_section
from rabiesjax.report.pages.blocks.repeat_blocks import repeat_section
from rabiesjax.report.pages.blocks.stochastic_blocks import checks, what_happened

_HOW_TO_READ = (
    "An interval holds the values that fit the counts nearly as well as the estimate, if the model is right. An open "
    "end means that the counts set no limit. While the reproduction number is above 1, the disease can keep spreading."
)


def fit_page(result: FitDocument) -> Page:
    subtitle = f"{describe_counts(result)}; negative log-likelihood {result['negative_log_likelihood']:.3f}"
    if result["sum_of_squares"] is not None:
        subtitle += f"; sum of squares {number(result['sum_of_squares'], 6)}"
    findings = reproduction_findings(result)
    is_filtered = "particle_check" in result
    if is_filtered:
        findings += _with_drift(result) + _resting_on_priors(result)
    findings += _reservoirs(result)
    if result["not_identified"]:
        findings.append(f"The data do not determine {listed(result['not_identified'])}.")
    findings += worth_finding_out(result)
    preface = "Stability at the estimates"
    if not result["reproduction_number_determined"]:
        preface += " (which the data do not settle)"
    notes = [Text(note, screen=False) for note in result["analysis"]["notes"]]
    stability = [*stability_blocks(result, brief=True, preface=preface), *notes]
    options = {
        "starts": result["start_count"],
        "seed": result["seed"],
        "derive": " ".join(map(typed, result["derived"])),
    }
    sections = [
        Section("The data and the fit", series_blocks(result)),
        Section("Estimates and intervals", [Text(_HOW_TO_READ, screen=False), *_estimates(result), *_charts(result)]),
        *input_sections(result),
        *([what_happened(result), checks(result)] if is_filtered else []),
        Section("Sensitivity", sensitivity_blocks(result, brief=True)),
        Section("Stability", background(stability) if is_filtered else stability),
        model_section(result["model"], unfixed_names(result["problem"])),
        repeat_section(result, options),
    ]
    return Page(f"Fit: {result['model']['title'] or result['name']}", subtitle, findings, result["warnings"], sections)


def _reservoirs(result: FitDocument) -> list[str]:
    """Vaccinating one host ends rabies only if no other keeps it going."""
    if not (hosts := result["hosts"]):
        return []
    findings = []
    for host in hosts.values():
        verdict = "can" if host["low"] > 1 else "cannot" if host["high"] < 1 else "may or may not"
        ends = interval(host["low"], host["high"], 3)
        if math.isclose(host["low"], host["high"], rel_tol=1e-6):
            ends = "from fixed values, not from the data"
        findings.append(
            f"Alone, {host['meaning']} {verdict} keep it going: "
            f"each causes {number(host['estimate'], 3)} ({ends}) of its own kind."
        )
    others = [host for host in hosts.values() if "dog" not in host["meaning"]]
    if 0 < len(others) < len(hosts):
        if all(host["high"] < 1 for host in others):
            findings.append("So vaccinating dogs is enough to end local spread, though not imports.")
        elif any(host["low"] > 1 for host in others):
            findings.append("So vaccinating dogs is not enough.")
        else:
            findings.append("So these counts do not settle whether vaccinating dogs is enough.")
    return findings


def _drifting(result: FitDocument) -> list[str]:
    return [name for name, entry in result["problem"]["vary"].items() if entry.get("kind") == "drift"]


def _with_drift(result: FitDocument) -> list[str]:
    """The figure of Re through time ends elsewhere than the headline, if a parameter behind Re drifts."""
    indices, curve = dict(largest_first(result["elasticities"])), result["reproduction_through_time"]
    if curve is None or not any(abs(indices.get(name, 0)) > 1e-6 for name in _drifting(result)):
        return []
    last = flattened({"value": curve["values"][-1], "low": curve["low"][-1], "high": curve["high"][-1]})
    return [
        f"That Re is the lasting level about which it drifts. With the drift, it stood at about "
        f"{number(last['value'], 2)} ({interval(last['low'], last['high'], 2)}) at the last count."
    ]


def _resting_on_priors(result: FitDocument) -> list[str]:
    indices = dict(largest_first(result["elasticities"]))
    names = [str(notice.details["name"]) for notice in with_code(warnings_of(result), "set_by_prior")]
    if names := [name for name in names if abs(indices.get(name, 0)) > 0.3]:
        return [f"Re rests more on the prior of {listed(names)} than on these counts."]
    return []


def _charts(result: FitDocument) -> list[Chart]:
    profiles = chart_per(
        _distinct_profiles(result),
        "profiles",
        f"How much worse the fit gets with each number held fixed. The {percent(result['level'])} interval is "
        "where the curve lies under the dashed line.",
        lambda name, ax: plots.fit_plots.profile(result, name, ax),
        columns=3,
        height=2.2,
    )
    varying = chart_per(
        result["varying"],
        "varying",
        "Parameters that vary in time. Beyond the counts, each keeps its last value, repeats its season or drifts on.",
        lambda name, ax: plots.fit_plots.varying(result, name, ax),
        height=2.4,
    )
    starts = chart_of(
        "starts",
        "Where each search ended. Many starts on the lowest step suggest that the best optimum was found.",
        lambda ax: plots.fit_plots.starts(result, ax),
        height=2.4,
    )
    return [*prior_charts(result), profiles, *([varying] if result["varying"] else []), starts]


def _distinct_profiles(result: FitDocument) -> dict[str, SavedProfile]:
    """Without the derived R0, where R0 is itself a fitted parameter."""
    profiles = dict(result["profiles"])
    fitted = result["estimates"].get("R0")
    derived = profiles[BASIC]["estimate"] if BASIC in profiles else None
    if fitted and derived and math.isclose(derived, fitted, rel_tol=1e-6):
        del profiles[BASIC]
    return profiles


def reproduction_findings(result: FitDocument) -> list[str]:
    """What can be said of the reproduction number, and no more."""
    value, ends = result["reproduction_number"], result["intervals"].get("reproduction_number")
    if value is None or ends is None:
        return ["No reproduction number could be computed.", *result["analysis"]["notes"][:1]]
    low, high = ends
    name = "Re" if result["basic_reproduction_number"] is not None else "R"
    if low is not None and low == high:
        return [f"The model's fixed values give a reproduction number of {number(value)}. The counts do not test it."]
    if low is None or high is None or not result["reproduction_number_determined"]:
        beyond = "" if low is None or high is None else ", and wider search bounds would widen that"
        return [f"These counts do not show how fast it spreads: {name} could be anything{_span(low, high)}{beyond}."]
    if result["reads_time"]:
        verdict = SNAPSHOT
    elif low > 1:
        verdict = "That is above 1, so in this model the disease can keep spreading."
    elif high < 1:
        verdict = "That is below 1, so in this model a small outbreak fades."
    else:
        verdict = "The interval includes 1, so the counts do not settle whether the disease persists or fades."
    digits = 4 if number(low) == number(high) else 3
    sureness = f"{name}; {percent(result['level'])} interval {interval(low, high, digits)}"
    rough = 2 if value < 0.9 and low <= float(f"{value:.2g}") <= high else digits
    return [
        f"Each case causes about {number(value, rough)} more{when_it_holds(result)} ({sureness}).",
        verdict,
        *_held(result),
    ]


def _held(result: FitDocument) -> list[str]:
    """A control that varies is taken as settled at its last value, which a reader would not guess."""
    varied = [name for name in result["varying"] if name not in _drifting(result)]
    last = {name: result["varying"][name]["values"][-1] for name in varied if name in result["model"]["controls"]}
    if not last:
        return []
    held = listed(f"{name} at {number(value)}" for name, value in flattened(last).items())
    return [f"This takes {held} as lasting, and leaves out any after-effect of earlier levels."]


def _span(low: float | None, high: float | None) -> str:
    if low is None:
        return "" if high is None else f" up to {number(high, 2)}"
    return f" above {number(low, 2)}" if high is None else f" from {interval(low, high, 2)}"


def _estimates(result: FitDocument) -> list[Table]:
    has_basic = result["basic_reproduction_number"] is not None
    labels = {EFFECTIVE: "Re" if has_basic else "R", BASIC: "R0 (derived)" if "R0" in result["estimates"] else "R0"}
    meanings = {
        EFFECTIVE: "new cases per case, with the controls in place" if has_basic else "new cases per case",
        BASIC: f"the same without {listed(result['model']['controls'])}",
    }
    for name, free in result["parameters"].items():
        meanings[name] = ", ".join(str(words) for words in (free["meaning"], free["unit"]) if words)
    intervals = {BASIC: result["basic_reproduction_number_interval"] or [None, None]} | result["intervals"]
    published = [result["compare"]] if result["compare"] and result["compare"]["label"] else []
    shown, saved = [], []
    for name, profile in _distinct_profiles(result).items():
        low, high = intervals[name]
        determined = name not in result["not_identified"] if name in result["parameters"] else profile["determined"]
        bounds = result["parameters"][name]["bounds"] if name in result["parameters"] else ()
        estimate = shown_estimate(profile["estimate"], determined, bounds)
        theirs = [paper["values"].get(name) for paper in published]
        shown.append((labels.get(name, name), estimate, interval(low, high), *theirs, meanings.get(name, "")))
        saved.append((name, profile["estimate"], low, high, determined))
    columns = (
        "Name",
        "Estimate",
        f"{percent(result['level'])} interval",
        *(str(paper["label"]) for paper in published),
    )
    return [
        Table("Estimates", (*columns, "Meaning"), shown, latex="estimates"),
        csv_table("estimates", "Estimates", ("name", "estimate", "low", "high", "determined"), saved),
    ]
