"""The part of a report that says how to repeat the run."""

from collections.abc import Mapping

from rabiesjax.base.paths import file_name
from rabiesjax.base.safe_files import RESULT_FILE
from rabiesjax.base.wording import interval
from rabiesjax.formats.schemas.fits import Fitted
from rabiesjax.formats.schemas.plans import PlanDocument
from rabiesjax.formats.schemas.samples import FitOrSample, PlacesSampleDocument
from rabiesjax.report.page import Block, Section, Table, Text, background


def _setting(value: object) -> str:
    if isinstance(value, Mapping):
        if "checksum" in value:  # a table of counts
            return file_name(str(value.get("source")))
        return ", ".join(f"{key} {_setting(entry)}" for key, entry in value.items() if entry not in (None, []))
    if isinstance(value, list):
        return f"({'; '.join(map(_setting, value))})" if len(value) != 1 else _setting(value[0])
    return f"{value:g}" if isinstance(value, float) else str(value)


def settings_table(title: str, settings: Mapping[str, object]) -> Table:
    """The keys of a recipe or a plan, a row for each entry."""
    rows = []
    for key, value in settings.items():
        if isinstance(value, Mapping) and all(isinstance(entry, Mapping) for entry in value.values()):
            rows += [(f"{key}: {name}", _setting(entry)) for name, entry in value.items()]
        elif isinstance(value, list):
            rows += [(key, _setting(entry)) for entry in value]
        elif value is not None:
            rows.append((key, _setting(value)))
    return Table(title, ("Key", "Value"), rows)


def _problem_blocks(fit: Fitted | PlacesSampleDocument) -> list[Block]:
    free = [
        (name, interval(entry["bounds"][0], entry["bounds"][1]), _setting(entry.get("prior") or "none"))
        for name, entry in fit["parameters"].items()
    ]
    keys = {key: fit["problem"][key] for key in ("start", "observe", "vary", "pulse", "change", "solver")}
    keys["priors"] = fit["problem"].get("priors", {})
    return [Table("What was fitted", ("Name", "Search bounds", "Prior"), free), settings_table("The recipe", keys)]


def repeat_section(
    result: FitOrSample | PlacesSampleDocument | PlanDocument, options: Mapping[str, object], *more: Block
) -> Section:
    """`options` are those of the command that made the result."""
    fit: Fitted | PlacesSampleDocument | None
    if result["kind"] == "plan":
        fit = result["fit"]
        reference = result["model_reference"] if fit is None else fit["problem"]["model"]
    else:
        fit, reference = result, result["problem"]["model"]
    flags = " ".join(f"--{name} {value}" for name, value in options.items() if value not in ("", None))
    blocks: list[Block] = [
        Text(f"Keep `{RESULT_FILE}` with this report. It holds the results, every setting and any counts."),
    ]
    if reference is None:
        blocks.append(Text("The model was built in a script, so that script is needed to repeat the run."))
    elif fit is not None and fit["problem"].get("log_prior") and result["kind"] != "plan":
        blocks.append(Text("A prior was written in a script, so that script is needed to repeat the run."))
    else:
        file = file_name(reference).rsplit(":", 1)[0]
        and_file = f", with the model's file {file} beside it" if "." in file else ""  # No bundled name has a dot.
        blocks += [
            Text(
                f"In its folder{and_file}, these commands repeat the run, and make this report again without doing so:"
            ),
            Text(f"rabiesjax {result['kind']} {RESULT_FILE} {flags}\nrabiesjax report {RESULT_FILE}", code=True),
        ]
    record = [("Seed", str(result["seed"])), *result["versions"].items()]
    if fit is not None:
        record[:0] = [("Counts", file_name(fit["problem"]["data"]["source"])), ("SHA-256", fit["data_checksum"])]
        blocks += _problem_blocks(fit)
    blocks += [*more, Table("Data, seed and versions", ("What", "Which"), record)]
    return Section("To repeat this run", background(blocks))
