"""Finding the places of the counts in another file."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.cases.names import folded_name, in_region, is_misspelling, is_part_of
from rabiesjax.cases.table import series_name

Joined = Mapping[str, Sequence[str]]
"""For each place that was joined from several spellings or parts, all of their names."""


class KnownPlaces:
    """Letter case and spacing do not matter, nor do accents and punctuation unless they tell two places apart."""

    def __init__(self, names: Sequence[str], joined: Joined | None = None) -> None:
        self.names, self.joined = list(names), joined or {}
        labels = [(label, i) for i, name in enumerate(names) for label in (name, *self.joined.get(name, ()))]
        folded = {(folded_name(label), i) for label, i in labels}
        uses = Counter(label for label, _ in folded)
        self._exact = {series_name(label): i for label, i in labels}
        self._folded = {label: i for label, i in folded if uses[label] == 1}

    def find(self, name: str, regions: Iterable[str] = ()) -> int | None:
        """The position of a place. One whose name is used in several regions is found with one of `regions`."""
        for label in (name, *(in_region(name, region) for region in regions if region)):
            position = self._exact.get(series_name(label), self._folded.get(folded_name(label)))
            if position is not None:
                return position
        return None

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    def entries(self, places: Sequence[int | None], labels: Sequence[str], what: str) -> list[list[int]]:
        """For each place, the positions of the rows, columns or outlines that make it up.

        `places` is what `find` made of each of the file's `labels`.
        """
        self._require_all(places, (label for label, place in zip(labels, places, strict=True) if place is None), what)
        entries: list[list[int]] = [[] for _ in self.names]
        for position, place in enumerate(places):
            if place is not None:
                entries[place].append(position)
        return [
            self._whole_or_parts(name, positions, labels, what) if name in self.joined else positions
            for name, positions in zip(self.names, entries, strict=True)
        ]

    def _whole_or_parts(self, name: str, positions: list[int], labels: Sequence[str], what: str) -> list[int]:
        """A joined place is its own entry if it has one, and otherwise all of its parts."""
        parts = [part for part in self.joined[name] if is_part_of(name, part)]
        folded_parts = set(map(folded_name, parts))
        if whole := [position for position in positions if folded_name(labels[position]) not in folded_parts]:
            return whole
        for part in parts:
            if not any(is_misspelling(labels[position], part) for position in positions):  # Or spelt just the same.
                raise InputError(
                    f"'{part}', a part of '{name}', is not in {what}. Add it, or give '{name}' as a whole."
                )
        return positions

    def _require_all(self, places: Iterable[int | None], others: Iterable[str], what: str) -> None:
        """Refuse a file that lacks a place. `others` are the names in it that match none."""
        if lacking := sorted(set(range(len(self.names))) - set(places)):
            name, unmatched = self.names[lacking[0]], list(dict.fromkeys(filter(None, others)))
            remedy = f"{suggestion(name, unmatched)} Spell it alike in both, or add it." if unmatched else "Add it."
            raise InputError(f"The place '{name}' is not in {what}. {remedy}")


def repeated(entries: Sequence[int], labels: Sequence[str]) -> list[int]:
    """Those of one place's entries that have the same name as another, and so are not its parts."""
    uses = Counter(folded_name(labels[position]) for position in entries)
    return [position for position in entries if uses[folded_name(labels[position])] > 1]
