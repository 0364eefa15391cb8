"""The nested dicts and lists of a result, made to complete under Tab and to convert to pandas.

Keys are real attributes here, and not answers of `__getattr__`, since IPython runs no code of ours while it completes.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from rabiesjax.base.tabular import Tabular, by_column


class Record(dict[str, Any], Tabular):
    """A dict whose keys are also attributes, but for one that a method has taken, such as `values`."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        super().__init__(entries)
        if _TAKEN.isdisjoint(self):
            self.__dict__ = self  # Then the two cannot drift apart.
        else:
            vars(self).update({key: value for key, value in self.items() if key not in _TAKEN})

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name.isidentifier()]

    def __reduce__(self) -> tuple[type["Record"], tuple[dict[str, Any]]]:
        return Record, (dict(self),)

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        """A row for each entry; or if most entries are lists of one length, a column for each of those."""
        if self and all(isinstance(entry, Mapping) for entry in self.values()):
            columns = by_column([dict(_flattened(entry)) for entry in self.values()])
            return "", {"key" if "name" in columns else "name": list(self), **columns}, 1
        lengths = Counter(len(entry) for entry in self.values() if isinstance(entry, list))
        if 2 * lengths.total() > len(self):
            ((usual, _),) = lengths.most_common(1)
            return "", {key: entry for key, entry in self.items() if isinstance(entry, list) and len(entry) == usual}, 0
        flat = dict(_flattened(self))
        return "", {"name": list(flat), "value": list(flat.values())}, 1

    def _repr_html_(self) -> None:  # type: ignore[override]
        """A notebook shows it as the dict that it is, since its table may leave entries out."""


class Records(list[Any], Tabular):
    """A list of dicts, which are the rows of its table."""

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        return "", by_column([dict(_flattened(row or {})) for row in self]), 0

    def _repr_html_(self) -> str | None:  # type: ignore[override]
        """An empty table would be invisible, so a notebook then shows the list."""
        return super()._repr_html_() if self else None


_TAKEN = frozenset(dir(Record))


def explorable(value: Any) -> Any:
    """Plain data, with a `Record` for each dict in it, and `Records` for each list of those."""
    if isinstance(value, dict):
        return Record({key: explorable(entry) for key, entry in value.items()})
    if isinstance(value, list) and (not value or dict in set(map(type, value))):
        return Records(map(explorable, value))
    return value


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its path, such as "averted.human_deaths.mean"."""
    for key, entry in record.items():
        if isinstance(entry, Mapping):
            yield from _flattened(entry, f"{prefix}{key}.")
        else:
            yield prefix + key, entry
