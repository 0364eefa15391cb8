"""Finding the places of the counts in another file."""

from collections import Counter
from collections.abc import Iterable, Sequence

from rabiesjax.base.errors import InputError, suggestion
from rabiesjax.cases.names import folded_name, in_region
from rabiesjax.cases.table import series_name


class KnownPlaces:
    """Letter case and spacing do not matter, nor do accents and punctuation unless they tell two places apart."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        uses = Counter(map(folded_name, names))
        self._exact = {series_name(name): i for i, name in enumerate(names)}
        self._folded = {folded_name(name): i for i, name in enumerate(names) if uses[folded_name(name)] == 1}

    def find(self, name: str, regions: Iterable[str] = ()) -> int | None:
        """The position of a place. One whose name is used in several regions is found with one of `regions`."""
        for label in (name, *(in_region(name, region) for region in regions if region)):
            found = self._exact.get(series_name(label), self._folded.get(folded_name(label)))
            if found is not None:
                return found
        return None

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    def require_all(self, found: Iterable[int | None], others: Iterable[str], what: str) -> None:
        """Refuse a file that lacks a place. `others` are the names in it that match none."""
        if lacking := sorted(set(range(len(self.names))) - set(found)):
            name, unmatched = self.names[lacking[0]], list(dict.fromkeys(filter(None, others)))
            remedy = f"{suggestion(name, unmatched)} Spell it alike in both, or add it." if unmatched else "Add it."
            raise InputError(f"The place '{name}' is not in {what}. {remedy}")
