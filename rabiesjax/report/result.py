"""`Result`: a finished piece of work as plain data, which can be shown, saved and loaded again."""

import functools
import io
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notation import Math, symbols_for
from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.base.records import explorable
from rabiesjax.base.settings import home_expanded
from rabiesjax.base.tabular import data_frame
from rabiesjax.base.trust import JUDGED
from rabiesjax.cases.notes import doubts_among
from rabiesjax.formats.documents import new_document, read_document, to_json
from rabiesjax.formats.migrations import completed, notes_of, warnings_of
from rabiesjax.formats.schemas import is_of_places
from rabiesjax.report.labels import model_names
from rabiesjax.report.page import Page, Table
from rabiesjax.report.pages.analyze_page import analyze_page
from rabiesjax.report.pages.backtest_page import backtest_page
from rabiesjax.report.pages.bifurcate_page import bifurcate_page
from rabiesjax.report.pages.compare_page import compare_page
from rabiesjax.report.pages.control_page import control_page
from rabiesjax.report.pages.data_page import data_page
from rabiesjax.report.pages.doctor_page import doctor_page
from rabiesjax.report.pages.fit_page import fit_page
from rabiesjax.report.pages.forecast_page import forecast_page
from rabiesjax.report.pages.groups_page import groups_page
from rabiesjax.report.pages.init_page import init_page
from rabiesjax.report.pages.models_page import models_page
from rabiesjax.report.pages.places_page import places_page
from rabiesjax.report.pages.places_sample_page import places_sample_page
from rabiesjax.report.pages.plan_page import plan_page
from rabiesjax.report.pages.reproduce_page import reproduce_page
from rabiesjax.report.pages.sample_page import sample_page
from rabiesjax.report.pages.sensitivity_page import sensitivity_page
from rabiesjax.report.pages.simulate_page import simulate_page
from rabiesjax.report.render.terminal import print_page
from rabiesjax.report.result_folder import kept_on_failure, save_to_file, save_to_folder
from rabiesjax.report.verdict import with_verdict

if TYPE_CHECKING:
    import pandas

    from rabiesjax.model.model import Model
    from rabiesjax.problem.problem import Problem

_PAGES: dict[str, Callable[..., Page]] = {
    "data": data_page,
    "init": init_page,
    "fit": fit_page,
    "forecast": forecast_page,
    "sample": sample_page,
    "groups": groups_page,
    "backtest": backtest_page,
    "compare": compare_page,
    "plan": plan_page,
    "models": models_page,
    "simulate": simulate_page,
    "analyze": analyze_page,
    "bifurcate": bifurcate_page,
    "control": control_page,
    "sensitivity": sensitivity_page,
    "reproduce": reproduce_page,
    "doctor": doctor_page,
}
_PAGES_OF_PLACES: dict[str, Callable[..., Page]] = {"fit": places_page, "sample": places_sample_page}
# A path with one of these endings is meant as a file, and a folder of that name would be a surprise.
_NOT_FOLDERS = (".csv", ".docx", ".htm", ".pdf", ".png", ".svg", ".xlsx")
_MAIN_TABLES = {"fit": "estimates", "sample": "posterior", "plan": "scenarios"}
_OF_READING = ("data", "init")  # Their notes are the reader's, of which only the doubts are warnings.


def page_of(document: Mapping[str, Any]) -> Page:
    build = (_PAGES_OF_PLACES if is_of_places(document) else _PAGES)[document["kind"]]
    page = build(completed(document))
    return with_verdict(page, warnings_of(document)) if document["kind"] in JUDGED else page


class Result(dict[str, Any]):
    """What a command found, as plain data that can be printed, plotted, saved and loaded again.

    It is a read-only dict with the keys of the command's JSON. At every depth they are also attributes, as in
    `result.series.human.low`, and each dict or list of dicts that is reached that way has a `to_pandas()`.
    `print` shows what the command shows on the screen, and a notebook shows the same with tables.
    Results come from `summarize`, `forecast`, `plan` and the other workflows, and from `load_result`.

    Args:
        document: The keys of a command's JSON, with its `kind`. They are taken on trust; `load_result` checks a file.
    """

    def __init__(self, document: Mapping[str, Any]) -> None:
        check_name(document["kind"], _PAGES, "kind of result")
        super().__init__(document)
        self._source: str | Path | None = None
        for key, value in self.items():
            if not key.startswith("_") and not hasattr(Result, key):
                setattr(self, key, explorable(value))

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...

    def get(self, key: str, default: Any = None) -> Any:
        """The value of a key that only some results have. Unlike a dict's, it takes its arguments by name too.

        Args:
            key: One of the keys of the command's JSON.
            default: What to give if this result lacks it.

        Returns:
            The value, or `default`.
        """
        return super().get(key, default)

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A result cannot be changed. dict(result) gives a copy that can.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Callable[..., "Result"], tuple[str | Path | None, dict[str, Any]]]:
        return read_from, (self._source, dict(self))

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    @functools.cached_property
    def warnings(self) -> list[Notice]:
        """What to bear in mind, for a result of any kind. Each is a sentence with a `code` and its `details`."""
        if "warnings" in self:
            return warnings_of(self)
        if "notes" in self:
            return doubts_among(notes_of(self)) if self["kind"] in _OF_READING else notes_of(self)
        if self["kind"] == "groups":
            return _warnings_of_groups(self["groups"])
        return list(map(as_notice, self.page().warnings))

    def page(self) -> Page:
        """What the result shows: its findings and warnings, and its sections of text, tables and figures."""
        return page_of(dict(self))

    def to_json(self) -> str:
        """The text of `result.json`. It is strict JSON, with `null` for a number that is missing or not finite."""
        return to_json(self)

    def save(self, path: str | Path, formats: Sequence[str] = ("png",), *, math: Math = False) -> list[Path]:
        """Write the result's JSON, tables, figures and report.

        Only an earlier result of the same kind is replaced, and never a file that is yours or that you have edited.

        Args:
            path: A folder for all of them. A path that ends in .json gets the numbers alone, and one in .html the
                report alone.
            formats: Those of the figures, from "png", "svg" and "pdf". With none, no figure is drawn.
            math: Whether figures set the model's names as symbols. A dict from names to LaTeX chooses some of them.

        Returns:
            The files that were written.

        Raises:
            InputError: If the path cannot be written, or holds a file that may not be replaced.
        """
        kinds = [formats] if isinstance(formats, str) else formats
        path = home_expanded(path)
        if path.suffix.lower() in _NOT_FOLDERS and not path.is_dir():
            raise InputError(
                f"A result cannot be saved as one {path.suffix} file. Give a .html path for the report, a .json path "
                "for the numbers, or a folder for those with the tables and figures."
            )
        if path.suffix.lower() not in (".json", ".html"):
            return save_folder(self, path, kinds, math)
        is_saved = self._source is not None
        with kept_on_failure(self, path, is_saved), symbols_for(model_names(self), math):
            save_to_file(dict(self), page_of, path, kinds)
        return [path]

    @property
    def tables(self) -> list[str]:
        """The names of the tables, which are those of the CSV files."""
        return list(self._tables())

    def _tables(self) -> dict[str, Table]:
        tables = {block.file: block for block in self.page().blocks if isinstance(block, Table) and block.file}
        main = _MAIN_TABLES.get(self["kind"])
        return dict(sorted(tables.items(), key=lambda pair: pair[0] != main))

    @property
    def shown_tables(self) -> list[str]:
        """The titles of the report's other tables, which have no CSV file. Their wording may change."""
        return list(self._shown_tables())

    def _shown_tables(self) -> dict[str, Table]:
        tables: dict[str, Table] = {}
        seen: Counter[str] = Counter()
        for block in self.page().blocks:
            if isinstance(block, Table) and not block.file:
                seen[block.title] += 1
                tables[block.title if seen[block.title] == 1 else f"{block.title} ({seen[block.title]})"] = block
        return tables

    def to_pandas(self, table: str | None = None) -> "pandas.DataFrame":
        """One of the result's tables, for pandas.

        Args:
            table: One of the names in `tables`, by default the first; or one of the titles in `shown_tables`.

        Returns:
            A `pandas.DataFrame` with the columns of the table's CSV file, or those that the report shows.
        """
        tables = self._tables()
        if table not in tables:
            tables |= self._shown_tables()
        if not tables:
            raise InputError(f"A result of the kind '{self['kind']}' has no table. Its keys have `to_pandas()` too.")
        name = next(iter(tables)) if table is None else table
        check_name(name, tables, "table")
        return data_frame(list(tables[name].rows), columns=list(tables[name].columns))

    def _repr_html_(self) -> str:
        from rabiesjax.report.render.html import notebook_html

        return notebook_html(self.page())

    def to_problem(self, model: "Model | None" = None) -> "Problem":
        """The problem behind a fit, counts included. If its model is a Python file, that file is run.

        Args:
            model: Stands in for a model that was built in a script, or whose file has moved.

        Returns:
            The `Problem`, ready to be fitted or sampled again.

        Raises:
            InputError: If this is not a result of `fit` or `sample` on one place, or its model cannot be found.
        """
        from rabiesjax.problem.saved import problem_from_dict

        if "problem" not in self:
            raise InputError(f"A result of the kind '{self['kind']}' holds no fitting problem.")
        return problem_from_dict(with_model_found(self)["problem"], model)

    def to_arviz(self, thin: int = 1, model: "Model | None" = None) -> Any:
        """A result of `sample`, as `Posterior.to_arviz` gives it. If its model is a Python file, that file is run.

        Args:
            thin: One draw in so many is kept.
            model: Stands in for a model that was built in a script, or whose file has moved. Without the model, a
                warning says that there are only the draws.

        Returns:
            An `InferenceData` with ArviZ 0.23, and a `DataTree` with 1.x.
        """
        from rabiesjax.inference.mcmc.arviz_export import saved_to_arviz

        if self["kind"] != "sample":
            raise InputError(f"A result of the kind '{self['kind']}' holds no draws. Make one with `rabiesjax sample`.")
        return saved_to_arviz(self, self._source, model, thin)

    def __str__(self) -> str:
        stream = io.StringIO()
        print_page(self.page(), stream)
        return stream.getvalue()

    __repr__ = __str__


def _warnings_of_groups(groups: Mapping[str, Mapping[str, Any]]) -> list[Notice]:
    """Each after the name of its group."""
    warnings = []
    for name, group in groups.items():
        if group["error"] is None:
            warnings += [notice.worded(f"{name}: {notice}") for notice in warnings_of(group)]
        else:
            warnings.append(as_notice(f"{name} failed. {group['error']}"))
    return warnings


def load_result(path: str | Path) -> Result:
    """Read a result that a command or `Result.save` wrote, in this release or an earlier one. No code is run.

    Args:
        path: Its JSON file, or the folder that holds `result.json`.

    Returns:
        The `Result`, with every key that the file has.

    Raises:
        InputError: If the file is missing or damaged, or its format is newer than this release reads.
    """
    return read_from(path, read_document(path))


def read_from(source: str | Path | None, document: Mapping[str, object]) -> Result:
    """A result that remembers its file, since its model's file may lie beside that."""
    result = Result(document)
    result._source = source
    return result


def save_folder(result: Result, folder: Path, formats: Sequence[str], math: Math = False) -> list[Path]:
    """Write the JSON, tables, figures and report. If that fails, the numbers are kept all the same."""
    source = None if result._source is None else Path(result._source)
    home = source if source is None or source.is_dir() else source.parent
    with kept_on_failure(result, folder, source is not None), symbols_for(model_names(result), math):
        return save_to_folder(dict(result), page_of, folder, formats, home)


def new_result(kind: str, content: Mapping[str, object]) -> Result:
    return Result(new_document(kind, content))


def with_model_found(result: Result) -> dict[str, Any]:
    """The document of a fit or a sample, with its model's file where it is now."""
    from rabiesjax.problem.saved import found_again

    if result["kind"] not in ("fit", "sample"):
        raise InputError(f"This needs the result of `fit` or `sample`, not one of the kind '{result['kind']}'.")
    problem = result["problem"]
    return {**result, "problem": problem | {"model": found_again(problem["model"], result._source)}}
