"""The page of a recipe that was written for a file."""

from rabiesjax.base.wording import typed
from rabiesjax.formats.schemas.setup import InitDocument, SomeRows
from rabiesjax.report.page import Page, Section, Table
from rabiesjax.report.pages.blocks.input_blocks import inputs_table
from rabiesjax.report.pages.data_page import split_notes


def init_page(result: InitDocument) -> Page:
    run = f"rabiesjax fit {typed(result['recipe'])}"
    findings = [f"Check the meanings and assumptions below, then run: {run}"]
    if not result["ready"]:
        findings = [f"It will not run yet. Fill in {'; and '.join(result['to_fill'])}.", *findings]
    used = [(name, _taken_as(result, name)) for name, column in result["columns"].items() if column["role"]]
    unused: dict[str, list[str]] = {}
    for name, column in result["columns"].items():
        if not column["role"]:
            unused.setdefault(column["reason"], []).append(name)
    notes, warnings = split_notes(result)
    tables = [
        Table("The meanings that --column takes", ("MEANING", "For"), list(result["meanings"].items())),
        Table("Used", ("Column", "Taken as"), used),
        *map(_rows_table, result["rows"]),
        Table("Left out", ("Columns", "Why"), [(", ".join(names), why) for why, names in unused.items()]),
        inputs_table(result["inputs"]),
        Table("From reading the file", ("Note",), [(note,) for note in notes]),
    ]
    warnings += [f"Assumed: {text}" for text in result["assumptions"]]
    return Page(f"Wrote the recipe {result['recipe']}", "", findings, warnings, [Section("Columns", tables)])


def _taken_as(result: InitDocument, name: str) -> str:
    column = result["columns"][name]
    return f"Not settled: {column['reason']}" if column["role"] == "unknown" else column["reason"]


def _rows_table(rows: SomeRows) -> Table:
    cells = [["missing" if value is None else value for value in values] for values in rows["columns"].values()]
    shown = list(zip(rows["periods"], *cells, strict=True)) if cells else []
    return Table(f"The first and last rows of {rows['file']}", ("Period", *rows["columns"]), shown, digits=9)
