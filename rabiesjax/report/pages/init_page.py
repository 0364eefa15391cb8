"""The page of a recipe that was written for a file."""

from rabiesjax.base.wording import typed
from rabiesjax.formats.schemas.setup import InitDocument
from rabiesjax.report.page import Page, Section, Table
from rabiesjax.report.pages.data_page import split_notes


def init_page(result: InitDocument) -> Page:
    run = f"rabiesjax fit {typed(result['recipe'])}"
    findings = [f"Check the guesses and assumptions below, then run: {run}"]
    if not result["ready"]:
        findings = [f"It will not run yet. Fill in {'; and '.join(result['to_fill'])}.", *findings]
    used = [(name, column["reason"]) for name, column in result["columns"].items() if column["role"]]
    unused: dict[str, list[str]] = {}
    for name, column in result["columns"].items():
        if not column["role"]:
            unused.setdefault(column["reason"], []).append(name)
    notes, warnings = split_notes(result)
    tables = [
        Table("Guessed", ("Column", "Taken as"), used),
        Table("Left out", ("Columns", "Why"), [(", ".join(names), why) for why, names in unused.items()]),
        Table("From reading the file", ("Note",), [(note,) for note in notes]),
    ]
    warnings += [f"Assumed: {text}" for text in result["assumptions"]]
    return Page(f"Wrote the recipe {result['recipe']}", "", findings, warnings, [Section("Columns", tables)])
