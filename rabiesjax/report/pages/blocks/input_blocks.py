"""What an answer rests on: the table of inputs, and which of them is most worth finding out."""

from collections.abc import Mapping

from rabiesjax.base.questions import QUESTIONS, Range
from rabiesjax.formats.schemas.common import Judged, SavedInput
from rabiesjax.report.page import Section, Table, csv_table

INPUTS_TITLE = "What the answer rests on"
_SOURCES = {"user": "you", "counts": "your file", "default": "a default"}


def told(name: str, low: float | None, high: float | None) -> str:
    return "no single range" if low is None or high is None else QUESTIONS[name].told(Range(low, high))


def _how_to_give(name: str, entry: SavedInput) -> str:
    """Only a recipe that was written by hand leaves an input at the model's own value."""
    return "set it in the recipe" if entry["low"] == entry["high"] else f"give init {QUESTIONS[name].flag}"


def inputs_table(inputs: Mapping[str, SavedInput]) -> Table:
    any_fitted = any("after_counts" in entry for entry in inputs.values())
    rows = []
    for name, entry in inputs.items():
        label, source = QUESTIONS[name].label, _SOURCES[entry["source"]]
        if "series" in entry:
            label += f" for {entry['series']}"
        after = [told(name, *entry["after_counts"]) if "after_counts" in entry else ""] if any_fitted else []
        if entry["source"] == "default":
            source += f"; {_how_to_give(name, entry)}"
        rows.append((label[0].upper() + label[1:], told(name, entry["low"], entry["high"]), *after, source))
    return Table("Inputs", ("What", "Taken as", *["After the counts"] * any_fitted, "From"), rows)


def input_sections(result: Judged) -> list[Section]:
    if not (inputs := result.get("inputs")):
        return []
    bases = [(QUESTIONS[name].label, entry["basis"]) for name, entry in inputs.items() if "basis" in entry]
    saved = [(name, entry["low"], entry["high"], entry["source"]) for name, entry in inputs.items()]
    blocks = [
        inputs_table(inputs),
        Table("Where the defaults come from", ("For", "Source"), bases, screen=False),
        csv_table("inputs", "Inputs", ("name", "low", "high", "source"), saved),
    ]
    return [Section(INPUTS_TITLE, blocks)]


def worth_finding_out(result: Judged) -> list[str]:
    if not (narrowing := result.get("find_out")):
        return []
    question = QUESTIONS[narrowing["name"]]
    return [
        f"Finding out {question.label} would help most: it would narrow the range of "
        f"{narrowing['answer']} by about {5 * round(20 * narrowing['by'])}%."
    ]


def resting_on(result: Judged, name: str) -> str:
    """One input with its range, and a plain word on it where the user did not give it. Empty if there is none."""
    if not (entry := result.get("inputs", {}).get(name)):
        return ""
    low, high = entry.get("after_counts", (entry["low"], entry["high"]))
    if entry["source"] != "default":
        return f"{QUESTIONS[name].label}, {told(name, low, high)}"
    return f"{QUESTIONS[name].label}, {told(name, low, high)}, which you did not give"
