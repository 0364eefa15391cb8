"""Bytes as text."""

from typing import NamedTuple

import charset_normalizer

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


class Decoded(NamedTuple):
    text: str
    encoding: str


def decode(data: bytes) -> Decoded | None:
    """The text of a file with a byte-order mark, else in UTF-8, else in Windows-1252, else in Latin-1."""
    # With no chunk to judge, the library takes UTF-8 whenever it is valid. Left to judge, it misreads tables.
    match = charset_normalizer.from_bytes(
        data, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    return None if match is None else Decoded(str(match), match.encoding)
