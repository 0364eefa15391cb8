"""Places of one name in different regions."""

import numpy as np

from rabiesjax.cases.calendar import Floats, Integers
from rabiesjax.cases.names import in_region, names_area
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.frames.frame import Column, Frame, split_by
from rabiesjax.cases.read.frames.numbers import holds_numbers
from rabiesjax.cases.read.messages import first_few, quoted
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.dated import read_whole_times
from rabiesjax.cases.table import series_name

_FEWEST_ROWS = 3  # Fewer under a second region are more likely a slip than another place.
_CHANCE = 1e-4


def rows_by_place(frame: Frame, places: Column, time: list[str], options: ReadOptions) -> dict[str, Integers]:
    """The rows of each place. A name that two regions use at the same time is two places, named with their regions."""
    groups = {name: rows for rows in split_by(places.keys) if (name := _usual_spelling(places, rows))}
    if words.role(places.name) or words.names_series(places.name):
        return groups
    reserved = set(map(series_name, (places.name, *time, options.series)))
    columns = [column for column in frame.columns if series_name(column.name) not in reserved]
    regions = [column for column in columns if _holds_regions(column, places, groups)]
    for region in sorted(regions, key=lambda column: (not names_area(column.name), -len(column.words))):
        parts = {name: _by_region(region, rows) for name, rows in groups.items()}
        if not (shared := [name for name, regions in parts.items() if len(regions) > 1]):
            continue
        times = read_whole_times(frame, time, options).values
        apart = [name for name in shared if names_area(region.name) and _are_distinct(parts[name], groups[name], times)]
        named: dict[str, Integers] = {}
        for name, rows in groups.items():
            named |= (
                {in_region(name, key): region_rows for key, region_rows in parts[name].items()}
                if name in apart
                else {name: rows}
            )
        groups = named
        _doubt(frame, region, apart, [name for name in shared if name not in apart])
    return groups


def describing_columns(frame: Frame, groups: dict[str, Integers]) -> frozenset[str]:
    """The columns that have one value for each place. One that is the same for all may still say what is counted."""
    return frozenset(
        column.name
        for column in frame.columns
        if (len(column.words) > 1 or names_area(column.name))
        and all(np.ptp(column.keys[rows]) == 0 for rows in groups.values())
    )


def _usual_spelling(column: Column, rows: Integers) -> str:
    codes, uses = np.unique(column.codes[rows], return_counts=True)
    return column.words[codes[uses.argmax()]]


def _by_region(region: Column, rows: Integers) -> dict[str, Integers]:
    rows = rows[region.present[rows]]
    return {region.word(rows[part[0]]): rows[part] for part in split_by(region.keys[rows])}


def _holds_regions(column: Column, places: Column, groups: dict[str, Integers]) -> bool:
    """Whether a column is coarser than the places: by its name, or because most places have just one of its values."""
    name = column.name
    if not 1 < len(column.words) <= len(groups) + 1 or words.role(name):
        return False
    if not names_area(name) and (holds_numbers(column) or words.names_series(name) or words.names_result(name)):
        return False
    by_place = [column.keys[rows[column.present[rows]]] for rows in groups.values()]
    values = [np.unique(keys) for keys in by_place]
    if np.bincount(np.concatenate(values), minlength=1).max() < 2:
        return False  # Each value lies within one place, as its villages do.
    # A second column of the same districts, such as that of the clinic, is no region.
    regions = set(filter(None, column.words))
    if names_area(name) and (len(regions) < len(groups) or regions.isdisjoint(groups)):
        return True
    repeated = [keys for keys in by_place if len(keys) > 1]
    uniform = [keys for keys in repeated if (keys == keys[0]).all()]
    if len(uniform) < len(repeated) / 2 or len({keys[0] for keys in uniform}) < (1 if names_area(name) else 2):
        return False
    shares = np.bincount(column.keys[column.present]) / column.present.sum()
    log_chance = sum((len(keys) - 1) * np.log(shares[keys[0]]) for keys in uniform)
    return bool(log_chance < np.log(_CHANCE))


def _are_distinct(parts: dict[str, Integers], rows: Integers, times: Floats) -> bool:
    """Whether the regions report side by side. One after the other, they are a place that changed its region."""
    if sum(map(len, parts.values())) < len(rows):
        return False
    dated = [times[part][~np.isnan(times[part])] for part in parts.values()]
    if min(map(len, dated)) < _FEWEST_ROWS:  # A short table still has a row for each of them at each time.
        return all(part.size and np.array_equal(np.sort(part), np.sort(dated[0])) for part in dated)
    return max(part.min() for part in dated) <= min(part.max() for part in dated)


def _doubt(frame: Frame, region: Column, apart: list[str], together: list[str]) -> None:
    if apart:
        frame.warn(
            "twin_places_apart",
            f"several values of '{region.name}' each have a place called {first_few(map(quoted, apart))}. They were "
            f"kept apart, with the '{region.name}' in brackets. If they are one place, correct that column.",
            places=apart,
            column=region.name,
        )
    if together:
        frame.warn(
            "twin_places_together",
            f"the rows of {first_few(map(quoted, together))} differ in '{region.name}', unlike those of other places, "
            "and were read as one place. If two places share the name, give each its own.",
            places=together,
            column=region.name,
        )
