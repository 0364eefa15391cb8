"""From a recipe's [places] to `Places`."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import as_float, as_table, as_text, build, located
from rabiesjax.cases import ReadOptions
from rabiesjax.cases.read.reader import CaseSource
from rabiesjax.dynamics.coupling import AWAY, REACH
from rabiesjax.model.model import Model
from rabiesjax.problem.places.globe import flat_map, mean_longitude
from rabiesjax.problem.places.link_files import read_borders, read_matrix
from rabiesjax.problem.places.links import Links, by_distance
from rabiesjax.problem.places.name_matches import KnownPlaces
from rabiesjax.problem.places.outlines import read_outlines
from rabiesjax.problem.places.place_table import PlaceTable, SideFile
from rabiesjax.problem.places.places import ONE_FILE, Places
from rabiesjax.problem.places.tables import joined_names, read_places, with_notes
from rabiesjax.problem.priors import Free
from rabiesjax.problem.problem import Problem
from rabiesjax.problem.recipes import Recipe

_LINKS = ("distance", "borders", "matrix")
_FILES = ("table", "borders", "matrix")
_FILE_OPTIONS = ("sheet", "decimal", "separator", "encoding", "header", "last_row", "missing", "where")
_SPREAD_LIMITS = (0.001, 5)
_POPULATION = 100  # A parameter whose usual value is above this is a number of animals or people.

_File = str | Mapping[str, Any]
"""A file's name, or a table with that as `file` and the options to read it with."""


@dataclass(frozen=True)
class _PlaceKeys:
    column: str
    table: _File | None = None
    given: Mapping[str, str] = field(default_factory=dict)
    pooled: Sequence[str] = ()
    separate: Sequence[str] = ()
    totals: Sequence[str] = ()
    size: str | None = None
    link: str | None = None
    borders: _File | None = None
    matrix: _File | None = None
    x: str | None = None
    y: str | None = None
    longitude: str | None = None
    latitude: str | None = None
    map: str | None = None
    spreads: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, value in vars(self).copy().items():
            if key in ("pooled", "separate", "totals"):
                names = value if isinstance(value, list | tuple) else [value]
                object.__setattr__(self, key, tuple(as_text(name, key) for name in names))
            elif key == "spreads":
                ranges = {name: Free(range=ends).range for name, ends in as_table(value, "`spreads`").items()}
                for end in (end for ends in ranges.values() for end in ends):
                    as_float(end, "spreads", *_SPREAD_LIMITS)
                object.__setattr__(self, key, ranges)
            elif key == "given":
                for column in as_table(value, "`given`").values():
                    as_text(column, "given")
            elif value is not None and not (key in _FILES and isinstance(value, Mapping)):
                as_text(value, key)
        if self.link is not None:
            check_name(self.link, _LINKS, "`link`")
        for key in ("borders", "matrix"):
            if (getattr(self, key) is not None) != (self.link == key):
                raise InputError(f'A file under `{key}` and link = "{key}" go together. Give both.')
        pairs = [(self.x, self.y), (self.longitude, self.latitude)]
        if any((across is None) != (other is None) for across, other in pairs) or (self.x and self.longitude):
            raise InputError("Name the columns `x` and `y`, or else `longitude` and `latitude`.")
        if self.link == "distance" and not (self.x or self.longitude):
            raise InputError("Distances need coordinates. Name the columns `x` and `y`, or `longitude` and `latitude`.")
        if (self.given or self.x or self.longitude) and self.table is None:
            raise InputError("Coordinates and `given` values come from a `table` of places. Name its file.")


def load_places(recipe: Recipe, data: "CaseSource | None", read: Mapping[str, Any]) -> Places:
    with located(recipe.path), located("[places]"):
        keys = build(_PlaceKeys, recipe.keys["places"])
    with located(recipe.path):  # Such a file would be misread before `Places` could refuse it.
        entries = as_table(recipe.keys.get("observe", {}), "[observe]").values()
        if any(isinstance(entry, Mapping) and "data" in entry for entry in entries):
            raise InputError(ONE_FILE)
    path, options = recipe.data_source(data, read)
    tables = read_places(path, keys.column, options)
    names, linking = list(tables), keys.link is not None and len(tables) > 1
    known = KnownPlaces(names, joined_names(tables))
    with located(recipe.path):
        usual = {AWAY: {"bounds": [0.001, 0.9]}} if linking else {}
        with located("[places]"):
            table = None
            if keys.table is not None:
                wanted = [*keys.given.values(), *filter(None, (keys.x, keys.y, keys.longitude, keys.latitude))]
                table = PlaceTable(_side_file(recipe, keys, "table", path), keys.column, known, wanted)
            located_at = _coordinates(keys, table)
            coordinates = flat_map(located_at) if keys.longitude and located_at is not None else located_at
        if linking and keys.link == "distance" and coordinates is not None:
            extent = float(np.hypot(*np.ptp(coordinates, axis=0))) or 1.0
            spacing = extent / len(names) ** 0.5
            # From so short that only the nearest neighbour counts, to the width of the map.
            usual[REACH] = {"bounds": [spacing / 30, extent]}
        template = _template(recipe, usual, linking).problem_on(tables[names[0]], options)
        with located("[places]"):
            given = {} if table is None else _given(table, keys.given, template.model)
            unlinked = Places(template, keys.column, tables, tuple(keys.pooled), tuple(keys.separate), given=given)
            sizes = _sizes(unlinked, keys.size)
            links, notes = _links(keys, recipe, path, known, sizes, located_at) if linking else (None, [])
            map_file = recipe.file(keys.map, "map", path) if keys.map else None
            outlines, doubts = read_outlines(map_file, known) if map_file else (None, [])
            tables = with_notes(tables, [*(table.notes if table else ()), *notes, *doubts])
            return dataclasses.replace(
                unlinked,
                template=template.replace(data=tables[names[0]], free=template.free),
                tables=tables,
                shares=dict.fromkeys(keys.totals, sizes / sizes.sum()),
                links=links,
                coordinates=coordinates,
                outlines=outlines,
                spreads=keys.spreads,
            )


def _side_file(recipe: Recipe, keys: _PlaceKeys, key: str, counts: CaseSource) -> SideFile:
    given = getattr(keys, key)
    if not isinstance(given, Mapping):
        return SideFile(recipe.file(given, key, counts), key=key)
    options = dict(as_table(given, f"`{key}`", ("file", *_FILE_OPTIONS)))
    if "file" not in options:
        raise InputError(f'`{key}` needs its file, as in {key} = {{ file = "places.xlsx", sheet = 2 }}.')
    return SideFile(recipe.file(options.pop("file"), "file", counts), ReadOptions.from_mapping(options), key)


def _given(table: PlaceTable, columns: Mapping[str, str], model: Model) -> dict[str, np.ndarray]:
    given = {}
    for name, column in columns.items():
        check_name(name, [*model.parameters, *model.states], "parameter or state")
        usual = model.describe(name).value
        is_population = np.ndim(usual) == 0 and not callable(usual) and usual > _POPULATION
        given[name] = table.numbers(column, "thousands", np.sum) if is_population else table.numbers(column)
    return given


def _template(recipe: Recipe, usual: Mapping[str, object], linking: bool) -> Recipe:
    """The recipe of one place. The strength of links is fitted unless it is set."""
    free, fixed = (dict(as_table(recipe.keys.get(key, {}), f"[{key}]")) for key in ("free", "set"))
    free |= {name: entry for name, entry in usual.items() if name not in free and name not in fixed}
    if recipe.keys["places"].get("link") and not linking:  # A lone place has no neighbour.
        for name in (AWAY, REACH):
            free.pop(name, None)
            fixed.pop(name, None)
    return dataclasses.replace(recipe, keys={**recipe.keys, "free": free, "set": fixed}, linked=linking)


def _coordinates(keys: _PlaceKeys, table: PlaceTable | None) -> np.ndarray | None:
    if table and keys.x and keys.y:
        return np.c_[table.numbers(keys.x, of_parts=np.mean), table.numbers(keys.y, of_parts=np.mean)]
    if table and keys.longitude and keys.latitude:
        longitudes = table.numbers(keys.longitude, "units", mean_longitude)
        return np.c_[longitudes, table.numbers(keys.latitude, "units", np.mean)]
    return None


def _sizes(places: Places, size: str | None) -> np.ndarray:
    """A size that is a column counts at its mean."""
    if size is None:
        return np.ones(len(places.names))
    template: Problem = places.template
    check_name(size, template.model.parameters, "parameter for `size`")
    if size in places.given:
        sizes = places.given[size]
    elif (entry := template.vary.get(size)) and entry.kind == "column" and entry.data is None:
        columns = [np.array([table[column] for column in entry.columns(size)]) for table in places.tables.values()]
        sizes = np.array([np.nansum(values) / max(1, np.sum(~np.isnan(values))) for values in columns])
    else:
        raise InputError(f"`size` names '{size}', which is the same in every place. Make it `given`, or a column.")
    if sizes.min() <= 0:
        raise InputError(
            f"'{places.names[sizes.argmin()]}' has no {size}. Give it a number above 0, or leave the place out."
        )
    return sizes


def _links(
    keys: _PlaceKeys,
    recipe: Recipe,
    data: CaseSource,
    known: KnownPlaces,
    sizes: np.ndarray,
    coordinates: np.ndarray | None,
) -> tuple[Links, list[Notice]]:
    if keys.link == "distance" and coordinates is not None:
        return by_distance(coordinates, sizes, in_degrees=keys.longitude is not None), []
    if keys.link == "borders":
        return read_borders(_side_file(recipe, keys, "borders", data), known, sizes)
    return read_matrix(_side_file(recipe, keys, "matrix", data), known)
