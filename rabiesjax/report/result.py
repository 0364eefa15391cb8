"""`Result`: a finished piece of work as plain data, which can be shown, saved and loaded again."""

import importlib
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rabiesjax.core.documents import intact, read_document, to_json, write_text
from rabiesjax.core.errors import InputError, check_name
from rabiesjax.report.files import write_files
from rabiesjax.report.page import Page
from rabiesjax.report.terminal import print_page

if TYPE_CHECKING:
    from rabiesjax.core.model import Model
    from rabiesjax.inference.problem import Problem

# The module `<kind>_page` has a function of the same name that makes the page of a document.
KINDS = (
    "data",
    "init",
    "fit",
    "sample",
    "backtest",
    "compare",
    "simulate",
    "analyze",
    "sensitivity",
    "bifurcate",
    "models",
    "reproduce",
    "groups",
    "doctor",
    "plan",
)


class Result(Mapping[str, Any]):
    """The keys of a command's JSON, as `result["estimates"]` or `result.estimates`. `print` shows the screen."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        check_name(document["kind"], KINDS, "kind of result")
        self._document = dict(document)
        self._source: object = None

    def __getitem__(self, key: str) -> Any:
        return self._document[key]

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self._document:
            raise AttributeError(f"This result has no '{key}'.")
        return self._document[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._document)

    def __len__(self) -> int:
        return len(self._document)

    def page(self) -> Page:
        name = f"{self['kind']}_page"
        return getattr(importlib.import_module(f"rabiesjax.report.{name}"), name)(self._document)

    def to_json(self) -> str:
        return to_json(self._document)

    def save(self, path: str | Path, formats: Sequence[str] = ("png",)) -> list[Path]:
        """Write the JSON, tables and figures to a folder, or the JSON alone to a path that ends in .json."""
        if Path(path).suffix == ".json":
            write_text(path, self.to_json())
            return [Path(path)]
        kinds = [formats] if isinstance(formats, str) else formats
        with nullcontext() if self._source is None else intact(self._source):  # A loaded file may have been edited.
            return write_files(self._document, self.page(), Path(path), kinds)

    def to_problem(self, model: "Model | None" = None) -> "Problem":
        """The problem behind a fit, counts included. If its model is a Python file, that file is run."""
        from rabiesjax.inference.saved import problem_from_dict

        if "problem" not in self:
            raise InputError(f"A result of the kind '{self['kind']}' holds no fitting problem.")
        with intact("The result"):
            return problem_from_dict(self["problem"], model)

    def to_arviz(self) -> Any:
        """The draws of a result of `sample`, as `Posterior.to_arviz` gives them."""
        from rabiesjax.inference.arviz_export import to_arviz

        if self["kind"] != "sample":
            raise InputError(f"A result of the kind '{self['kind']}' holds no draws. Make one with `rabiesjax sample`.")
        with intact("The result"):
            return to_arviz(self["draws"], self["sample_stats"], self["weights"])

    def __str__(self) -> str:
        stream = io.StringIO()
        print_page(self.page(), stream)
        return stream.getvalue()

    __repr__ = __str__


def load_result(path: str | Path) -> Result:
    """A saved result, from its JSON file or the folder that holds it."""
    document = read_document(path)
    with intact(path):
        result = Result(document)
        result._source = path
        str(result)
        result.to_json()  # Python reads NaN and Infinity, which no command writes.
    return result


def summarize(work: Any) -> Result:
    """All that a `Fit`, its `Profiles` or a `Posterior` mean: intervals, the reproduction number, warnings."""
    from rabiesjax.inference.posterior import Posterior
    from rabiesjax.inference.posterior_summary import sample_document
    from rabiesjax.inference.profiles import Profiles, profile
    from rabiesjax.inference.summary import fit_document

    if isinstance(work, Posterior):
        return Result(sample_document(work))
    return Result(fit_document(work if isinstance(work, Profiles) else profile(work)))


def plan(
    plan: Any, fit: Any = None, *, model: "Model | None" = None, draws: int | None = None, seed: int = 0
) -> Result:
    """Work out a plan: a bundled name, a TOML file, or a dict of the same keys.

    `fit` (a `Fit`, a `Posterior`, a result or its path) or `model` replaces what the plan names. With both, `model`
    stands in for a model that was built in a script.
    """
    from rabiesjax.planning.plans import plan_document

    if not isinstance(fit, Mapping | str | Path | None):
        fit, model = summarize(fit), model or getattr(fit, "fit", fit).problem.model
    return Result(plan_document(plan, fit, model, draws, seed))
