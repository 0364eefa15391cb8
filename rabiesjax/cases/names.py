"""Names of places: which are spellings of one another, and which stand for no place."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

from rabiesjax.cases.read.cell import words

_SHORTEST = 4  # Shorter names and codes are one letter apart by coincidence.
_UNKNOWN = (
    "unk|unknown|others?|unspecified|unassigned|unallocated|undetermined|not (known|stated|specified|given)|blank"
    "|inconnue?|autres?|non (precise|renseigne|specifie|determine)e?|indeterminee?"
    "|desconocid[oa]|ignorad[oa]|otr[oa]s?|sin (datos?|informacion|especificar)|no especificad[oa]"
    "|outr[oa]s?|desconhecid[oa]|nao (informad|especificad|identificad)[oa]|sem informacao"
    "|tidak diketahui|lainnya|haijulikani|unbekannt|khong ro|неизвестно|不明|不详"
)
_AREA = re.compile(
    "countr(y|ies)|pais|pays|regi[oa][no]e?|provin[cs](e|ia|i)|state|estado|uf|county|depart[ae]?ment[o]?|governorate"
    "|prefecture|division|district|distrito|municipality|municipio|woreda|mkoa|wilaya|adm(in)?[012]"
)
_ANY_PLACE = f"({_AREA.pattern}|place|location|area|village|ward|origin)s?"
# Brazil's tables add the state's two letters, as in "Município ignorado - MA".
_NO_PLACE = re.compile(f"({_UNKNOWN})( {_ANY_PLACE})?|{_ANY_PLACE} ({_UNKNOWN})( [a-z]{{2}})?")
_DIGITS_AS_LETTERS = str.maketrans("01", "ol")
_AREA_QUALIFIER = re.compile("name|nom|nombre|eng?|fr|es|of|de")


@lru_cache(maxsize=65536)
def folded_name(name: str) -> str:
    """A name without its letter case, accents, punctuation, control characters and leading zeros."""
    bare = re.sub("[\u0300-\u036f'\u2019]", "", unicodedata.normalize("NFKD", name)).casefold()
    spaced = "".join(" " if unicodedata.category(letter)[0] in "PZC" else letter for letter in bare)
    return " ".join(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\s\d]+", spaced)) or name


def _as_letters(name: str) -> str:
    return folded_name(name.translate(_DIGITS_AS_LETTERS))


def look_the_same(name: str, other: str) -> bool:
    """Whether two names are equal once they are folded, or with O for 0 and l for 1."""
    return folded_name(name) == folded_name(other) or _as_letters(name) == _as_letters(other)


def titled_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """The pairs of a name and that name with the word for its kind of area, as "Kilosa" and "Kilosa District"."""
    by_folded = {folded_name(name): name for name in names}
    pairs = []
    for folded, name in by_folded.items():
        bare = " ".join(word for word in folded.split() if not _AREA.fullmatch(word))
        if bare != folded and bare in by_folded:
            pairs.append((by_folded[bare], name))
    return pairs


def near_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """The pairs that differ by one character, or by the order of two, once they are `folded`.

    Two such names become equal when each loses at most one character, so no name is compared with every other.
    """
    by_remainder = defaultdict(set)
    for position, name in enumerate(names):
        plain = folded_name(name)
        by_remainder[_as_letters(name)].add(position)
        for cut in range(len(plain) + 1):
            by_remainder[plain[:cut] + plain[cut + 1 :]].add(position)
    pairs = sorted({pair for positions in by_remainder.values() for pair in combinations(sorted(positions), 2)})
    return [(names[i], names[j]) for i, j in pairs if are_near_names(names[i], names[j])]


def are_near_names(name: str, other: str) -> bool:
    short, long = sorted((folded_name(name), folded_name(other)), key=len)
    if look_the_same(name, other):
        return True
    if len(long) < _SHORTEST or len(long) - len(short) > 1:
        return False
    at = next((i for i, letter in enumerate(short) if letter != long[i]), len(short))
    if len(short) < len(long):
        return short[at:] == long[at + 1 :]
    is_swapped = short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :]
    return is_swapped or short[at + 1 :] == long[at + 1 :]


def differ_in_number(name: str, other: str) -> bool:
    """Whether two names are numbered or lettered differently, as "Ward 1" and "Ward 2" are."""
    marks = [re.findall(r"\d+|\b(?:[ivx]+|\w)$", folded_name(text)) for text in (name, other)]
    return all(marks) and marks[0] != marks[1] and not look_the_same(name, other)


def is_misspelling(name: str, other: str) -> bool:
    return are_near_names(name, other) and not differ_in_number(name, other)


def is_part_of(name: str, other: str) -> bool:
    """Whether the words of one name are among the other's, as with "Mirwa" and "Mirwa East"."""
    return set(folded_name(name).split()) < set(folded_name(other).split())


def stands_for_no_place(name: str, among: Sequence[str]) -> bool:
    """Whether a name says that the place is not known."""
    # Nan is a province, and NA among other codes is a country.
    if name == "Nan" or (name.isalpha() and len(name) == 2 and all(len(other) <= 3 for other in among)):
        return False
    return name.lower() in words.MISSING or _NO_PLACE.fullmatch(folded_name(name)) is not None


def names_area(name: str) -> bool:
    """Whether a column's name says that it holds areas that other places lie in."""
    said = [word for word in words.tokens(name) if not _AREA_QUALIFIER.fullmatch(word)]
    is_level = words.tokens(name) in (("name", "0"), ("name", "1"), ("name", "2"))  # As GADM's maps have them.
    return is_level or (len(said) == 1 and _AREA.fullmatch(said[0]) is not None)


def in_region(name: str, region: str) -> str:
    """What a place is called when another of its name lies in another region."""
    return f"{name} ({region})"
