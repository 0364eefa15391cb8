"""Recipes: a `Problem` as a TOML file."""

import dataclasses
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError, check_name, suggestion
from rabiesjax.base.notices import Notice, with_code
from rabiesjax.base.paths import file_name
from rabiesjax.base.settings import (
    as_float,
    as_table,
    as_text,
    build,
    bundled_folder,
    find_toml,
    home_expanded,
    located,
    read_toml,
)
from rabiesjax.cases import CaseTable, read_cases
from rabiesjax.cases.clock import Clock
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.reader import CaseSource, source_name
from rabiesjax.cases.table import series_name
from rabiesjax.dynamics.coupling import linked
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.engines.registry import traits_of
from rabiesjax.model.model import Model
from rabiesjax.models.loading import absolute_reference, load_named_model
from rabiesjax.problem.caveats import check_uncertain
from rabiesjax.problem.dated import Date
from rabiesjax.problem.drafting.blanks import refuse_blanks
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.restating import stand_ins

_KEYS = (
    "model",
    "data",
    "read",
    "start",
    "time_unit",
    "dynamics",
    "outlook",
    "compare",
    "observe",
    "vary",
    "pulse",
    "change",
    "free",
    "priors",
    "uncertain",
    "set",
    "solver",
    "places",
)


@dataclasses.dataclass(frozen=True)
class Recipe:
    """A recipe's keys, with the place that its paths are relative to."""

    path: Path
    keys: Mapping[str, Any]
    dynamics: str | None = None
    """In place of its own."""
    linked: bool = False
    """Whether its model is that of one place among others that infect it."""

    @classmethod
    def find(cls, reference: str | Path) -> "Recipe":
        path = find_toml(reference, "recipe")
        keys = read_toml(path)
        with located(path):
            refuse_blanks(path)
            return cls(path, as_table(keys, "A recipe", _KEYS))

    def data_source(self, data: "CaseSource | None", read: Mapping[str, Any]) -> tuple[CaseSource, dict[str, Any]]:
        """The file or the DataFrame of counts, and the options to read it with."""
        with located(self.path):
            options = {**as_table(self.keys.get("read", {}), "[read]"), **read}
            if data is None and "data" not in self.keys:
                raise InputError("This recipe has no counts of its own. Give a file with --data, or add `data`.")
            return data if data is not None else self._beside(self.keys["data"], "data"), options

    def problem(self, data: "CaseSource | CaseTable | None" = None, **read: Any) -> Problem:
        if "places" in self.keys:
            raise InputError(
                f"{self.path} fits all its [places] together, from one file. Remove that table to use it here."
            )
        options: dict[str, Any] = {}
        if isinstance(data, CaseTable):
            table = data
        else:
            path, options = self.data_source(data, read)
            with located(self.path) if data is None else nullcontext():
                table = _read(path, options)
        with located(self.path):
            return self._problem(table, data is not None, options)

    def problem_on(self, table: CaseTable, reading: Mapping[str, Any]) -> Problem:
        return self._problem(table, False, reading)

    def file(self, value: object, key: str, counts: CaseSource) -> Path:
        """One that the recipe names. It is beside the recipe, or else beside the counts."""
        path = self._beside(value, key)
        other = Path(source_name(counts)).parent / path.name
        return other if other.is_file() and not path.exists() else path

    def _beside(self, value: object, key: str) -> Path:
        return self.path.parent / home_expanded(as_text(value, key).replace("\\", "/"))

    def _with_table(self, where: str, entry: object, main: CaseTable) -> dict[str, Any]:
        """An entry whose own `data` and `read` keys have become a table."""
        with located(where):
            entry = dict(as_table(entry, "This"))
            if "data" in entry:
                options = as_table(entry.pop("read", {}), "`read`")
                entry["data"] = _read(self.file(entry["data"], "data", main.source), options)
        return entry

    def model(self) -> tuple[Model, str]:
        """The model with the values under [set], and a reference that finds it from any folder."""
        if "model" not in self.keys:
            raise InputError('The key `model` is missing. Add model = "ega", or model = "my_model.py:name".')
        reference = as_text(self.keys["model"], "model")
        reference = absolute_reference(reference, self.path.parent)
        model = load_named_model(reference, "the recipe")
        model = linked(model) if self.linked else model
        with located("[set]"):
            fixed = as_table(self.keys.get("set", {}), "This")
            model = set_values(model, {name: fixed[name] for name in fixed if name not in stand_ins(model)})
        return model, reference

    def with_dynamics(self, dynamics: str | None) -> "Recipe":
        return dataclasses.replace(self, dynamics=dynamics)

    def _entries(self, section: str, table: CaseTable) -> dict[str, dict[str, Any]]:
        """Those of [observe] or [vary], with any files of their own read."""
        entries = as_table(self.keys.get(section, {}), f"[{section}]")
        return {name: self._with_table(f"[{section}.{name}]", entry, table) for name, entry in entries.items()}

    def _solver(self) -> Solver:
        with located("[solver]"):
            solver = build(Solver, self.keys.get("solver", {}))
            for key in ("rtol", "atol", "max_steps"):
                as_float(getattr(solver, key), key, high=0.1 if key == "rtol" else 1e15, positive=True)
            return solver.checked()

    def _start_on_other_counts(self, table: CaseTable) -> tuple[Date | None, list[Notice]]:
        """The recipe's `start`, unless the counts begin before it; and doubts on whether its initial state suits."""
        start, warnings = self.keys.get("start"), []
        if start is not None and not _starts_by(start, table):
            text = (
                f"The recipe's initial state is for {start}, but it is used for {table.label(table.times[0])}, "
                "where these counts begin. Check that the initial values suit."
            )
            warnings.append(Notice("start_moved", text, written=str(start), used=float(table.times[0])))
            start = None
        if "data" in self.keys and self.path.parent == bundled_folder("fits"):
            text = (
                f"The populations and the initial state are still those of the recipe '{self.path.stem}'. If these "
                "counts are from another place, copy the recipe and give your own under [set]."
            )
            warnings.append(Notice("populations_of_bundled_recipe", text, recipe=self.path.stem))
        return start, warnings

    def _problem(self, table: CaseTable, replaced: bool, reading: Mapping[str, Any]) -> Problem:
        """`replaced` says that these are other counts than those which the recipe names."""
        keys = self.keys
        model, reference = self.model()
        observe = self._entries("observe", table)
        vary = self._entries("vary", table)
        free = as_table(keys.get("free", {}), "[free]")
        # Seasons, steps and drifts start from the parameter's own value, so [set] may give them one.
        curves = [name for name, entry in vary.items() if entry.get("kind") not in ("seasonal", "steps", "drift")]
        for section, names in (("free", free), ("vary", curves)):
            if both := [name for name in names if name in keys.get("set", {})]:
                raise InputError(f"'{both[0]}' is under both [{section}] and [set]. Remove one.")

        start = keys.get("start")
        warnings: list[Notice] = []
        if replaced:
            # A series that these counts lack is left out, and so are the free numbers that only it used.
            wanted = _reporting_names(observe)
            observe, warnings = _series_present(observe, table)
            unused = wanted - _reporting_names(observe) - {*model.parameters, *model.states}
            free = {name: entry for name, entry in free.items() if name not in unused}
            start, doubts = self._start_on_other_counts(table)
            warnings += doubts

        solver = self._solver()
        optional = {key: keys[key] for key in ("time_unit", "dynamics", "outlook", "pulse", "change") if key in keys}
        # Only an engine with process noise accepts a drift. For another, `with_dynamics` takes it out below.
        if self.dynamics is not None and traits_of(self.dynamics).process_noise:
            optional["dynamics"] = self.dynamics
        if "compare" in keys:
            optional["compare"] = as_text(keys["compare"], "compare")
        problem = Problem(
            model=model,
            data=table,
            observe=observe,
            free=free,
            start=start,
            solver=solver,
            vary=vary,
            name=self.path.stem,
            warnings=tuple(warnings),
            model_reference=reference,
            reading=reading,
            priors=keys.get("priors", {}),
            uncertain=as_table(keys.get("uncertain", {}), "[uncertain]"),
            stated={name: value for name, value in keys.get("set", {}).items() if name in stand_ins(model)},
            answered=(*keys.get("set", {}), *["reporting"] * any("reporting" in entry for entry in observe.values())),
            among_places="places" in keys,
            **optional,
        )
        check_uncertain(problem)
        for name in keys.get("set", {}).keys() & vary.keys():
            starts_late = with_code(problem.variations[name].warnings, "curve_starts_late")
            if vary[name].get("kind") == "steps" and not starts_late:
                raise InputError(
                    f"'{name}' is under both [vary] and [set], and its steps cover all the time. Remove one."
                )
        if self.dynamics is None or self.dynamics == problem.dynamics:
            return problem
        return problem.with_dynamics(self.dynamics)


def set_values(model: Model, values: object) -> Model:
    """The model with the values of a [set] table, which may not turn it into a batch."""
    values = as_table(values, "This")
    for name, value in values.items():
        check_name(name, [*model.parameters, *model.states], "parameter or state")
        if isinstance(value, int | str):
            as_float(value, name)
    model = model.with_levels(values)
    if model.batch_size is not None:
        raise InputError(f"'{next(iter(model.split_batch()[0]))}' must be one number, not a list.")
    return model


def _read(path: CaseSource, options: Mapping[str, Any]) -> CaseTable:
    ReadOptions.from_mapping(options)  # A key such as `path` would clash with the argument.
    return read_cases(path, **options)


def _reporting_names(observe: Mapping[str, Any]) -> set[str]:
    """The names that these series' reporting shares, dispersions and spreads have or would get."""
    return {
        value
        for name, entry in observe.items()
        for key in ("reporting", "dispersion", "spread")
        if isinstance(value := entry.get(key, f"{name}_{key}"), str)
    }


def _starts_by(start: Date, table: CaseTable) -> bool:
    try:
        return Clock.parse(start, table.calendar, table.period) <= table.times[0] + TIME_TOLERANCE
    except InputError:
        return False


def _series_present(observe: dict[str, Any], table: CaseTable) -> tuple[dict[str, Any], list[Notice]]:
    """Another file may lack some series. If it also has unused ones, a name is more likely misspelt."""
    columns = {name: series_name(entry.get("column", name)) for name, entry in observe.items() if "data" not in entry}
    filled = [name for name, values in table.series.items() if not np.isnan(values).all()]
    absent = [name for name, column in columns.items() if column not in filled]
    unused = [name for name in filled if name not in columns.values()]
    if absent and (unused or len(absent) == len(observe)):
        raise InputError(
            f"It needs the series '{columns[absent[0]]}', which {table.source} lacks. "
            f"{suggestion(columns[absent[0]], filled)} Rename a column in the file, or copy the recipe and "
            f"set `column` under [observe.{absent[0]}]."
        )
    file = file_name(table.source)
    warnings = [
        Notice("series_absent", f"{file} has no series '{columns[name]}', so the fit leaves it out.", series=name)
        for name in absent
    ]
    return {name: entry for name, entry in observe.items() if name not in absent}, warnings
