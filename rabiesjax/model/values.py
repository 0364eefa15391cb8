"""`Values`: numbers by name, as a pytree."""

import re
import unicodedata
from collections.abc import Hashable, ItemsView, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import jax
import numpy as np

from rabiesjax.base.errors import InputError, suggestion

Shapes: TypeAlias = tuple[tuple[str, tuple[int, ...]], ...]
_Static: TypeAlias = tuple[tuple[str, ...], str]


class UnknownNameError(InputError, KeyError, AttributeError):
    """A misspelt name. It is also the error that `getattr` and `dict.get` expect."""

    def __str__(self) -> str:
        return str(self.args[0])


@jax.tree_util.register_pytree_with_keys_class
class Values(Mapping[str, Any]):
    """An immutable, ordered mapping that reads as `y.S` or `y["S"]`.

    An entry may be a float, an array, a tracer or a curve, so type checkers let any use of one pass.
    """

    __slots__ = ("_entries", "_kind")

    def __init__(self, entries: Mapping[str, object] | Iterable[tuple[str, object]] = (), kind: str = "name") -> None:
        self._entries = dict(entries)
        self._kind = kind

    def __getitem__(self, name: str) -> Any:
        if name not in self._entries:
            raise UnknownNameError(f"Unknown {self._kind} '{name}'. {suggestion(name, self._entries)}")
        return self._entries[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._entries:
            return self[name]
        # Python reads some letters in `p.name` as others, such as the micro sign as mu.
        return self[next((known for known in self._entries if unicodedata.normalize("NFKC", known) == name), name)]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def items(self) -> ItemsView[str, Any]:
        return self._entries.items()  # The inherited one looks up each name again.

    def __len__(self) -> int:
        return len(self._entries)

    def __or__(self, changes: Mapping[str, object]) -> "Values":
        return Values({**self._entries, **changes}, self._kind)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._entries]

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._entries)

    def __reduce__(self) -> tuple[type["Values"], tuple[dict[str, object], str]]:
        return Values, (self._entries, self._kind)

    def __repr__(self) -> str:
        return "Values(" + ", ".join(f"{name}={value}" for name, value in self._entries.items()) + ")"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Hashable, object]], _Static]:
        return [(jax.tree_util.DictKey(name), value) for name, value in self._entries.items()], self.tree_flatten()[1]

    def tree_flatten(self) -> tuple[Iterable[object], _Static]:
        return self._entries.values(), (tuple(self._entries), self._kind)

    @classmethod
    def tree_unflatten(cls, static: _Static, children: Iterable[object]) -> "Values":
        names, kind = static
        return cls(zip(names, children, strict=True), kind)


def shapes_of(values: Values) -> Shapes:
    """In a form that can key a cache. That of a curve is the shape of its value."""
    return tuple((name, np.shape(value)) for name, value in values.items())


def entry_of(label: str) -> tuple[str, int | None]:
    """The name and the patch in a label such as "beta[2]". A plain name has no patch."""
    match = re.fullmatch(r"(.+)\[(\d+)\]", label)
    return (match[1], int(match[2])) if match else (label, None)
