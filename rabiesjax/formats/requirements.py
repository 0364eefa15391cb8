"""The tests that a document must pass. Each names the field at fault, as a path such as `series.dogs.times`."""

import math
from collections.abc import Collection, Container, Iterable, Mapping, Sequence

import msgspec
import numpy as np

from rabiesjax.base.paths import is_plain_name


class Mismatch(Exception):
    """A field is not what its schema says. Whose fault that is depends on whether it was read or is being written."""

    def __init__(self, field: str, fault: str) -> None:
        super().__init__(f"at `{field}`: {fault}" if field else fault)
        self.field, self.fault = field, fault

    def within(self, parent: str) -> "Mismatch":
        return Mismatch(f"{parent}.{self.field}".rstrip("."), self.fault)


def require(holds: object, field: str, fault: str) -> None:
    if not holds:
        raise Mismatch(field, fault)


def require_type(value: object, schema: type, field: str = "") -> None:
    """Keys that the schema does not know are allowed, since a later version may add some."""
    try:
        msgspec.convert(value, schema)
    except msgspec.ValidationError as error:
        fault, _, path = str(error).removesuffix("`").partition(" - at `$")
        raise Mismatch((field + path).lstrip("."), fault if path else str(error)) from None


def require_finite(document: Mapping[str, object]) -> None:
    """Python reads NaN and Infinity, which are not JSON, and which no command writes."""
    waiting = list(document.items())
    while waiting:
        field, value = waiting.pop()
        if isinstance(value, float):
            require(math.isfinite(value), field, "Expected a finite number or `null`")
        elif isinstance(value, dict):
            waiting += [(f"{field}.{key}", entry) for key, entry in value.items()]
        elif isinstance(value, list):
            waiting += [(field, entry) for entry in value]


def require_known(names: Iterable[object], known: Container[object], field: str, among: str) -> None:
    for name in names:
        require(name in known, field, f"'{name}' is not in `{among}`")


def require_names(names: Collection[str], expected: Collection[str], field: str) -> None:
    require(set(names) == set(expected), field, f"Expected the names {', '.join(expected)}")


def require_inside(names: Iterable[str], field: str) -> None:
    """The parts of a path that must stay inside the folder of results."""
    require(all(map(is_plain_name, names)), field, "Expected a plain name, inside the folder of results")


def shape_of(numbers: object, field: str) -> tuple[int, ...]:
    try:
        return np.array(numbers, dtype=float).shape
    except (TypeError, ValueError, OverflowError):
        raise Mismatch(field, "Expected numbers, in rows of one length") from None


def require_shape(numbers: object, shape: Sequence[int], field: str) -> None:
    actual = shape_of(numbers, field)
    require(actual == tuple(shape), field, f"Expected the shape {list(shape)}, got {list(actual)}")


def require_lengths(table: Mapping[str, object], keys: Iterable[str], length: int, field: str) -> None:
    """The lists under these keys are the columns of one table."""
    for key in keys:
        column = table[key]
        fits = isinstance(column, list) and len(column) == length
        require(fits, f"{field}.{key}".lstrip("."), f"Expected {length} values")
