"""`Particles`: the states of many stochastic runs that go in step. Each run is one particle.

A model's network numbers its counts as *entries*: one for each state in each patch, and then a running total for each
tally of flows. Particles keep a separate array for each entry, a *column*, with a number for each particle. An event
changes only two or three entries, so the other columns need not be touched or copied.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from rabiesjax.dynamics.network import Network

Column = Float[jax.Array, " particles"]


class Shift(NamedTuple):
    """What some events add to the particles, by entry. An entry that they leave alone is left out."""

    counts: dict[int, Column]
    imported: dict[int, Column]


class Particles(NamedTuple):
    """All that the future of each run depends on."""

    counts: list[Column]
    """By entry. Some are NaN for a run that has failed."""
    departures: list[Column]
    """For each parameter that drifts, how far it is from its lasting level, in logs or log odds."""
    imported: dict[int, Column]
    """For each entry that can pass rabies on, how many were infected elsewhere. That tells imports apart."""
    lately: dict[str, Column] | None = None
    """In a linked place, the mean number in each infectious state over the last stretch of time.

    The other places feel it in the next stretch.
    """

    def carriers(self, network: Network) -> tuple[Column, Column]:
        """For each particle, how many can pass rabies on, now or later, and how many of those were infected here."""
        nobody = jnp.zeros_like(self.counts[0])
        everyone = sum((self.counts[entry] for entry in network.carriers), start=nobody)
        return everyone, everyone - sum(self.imported.values())

    def with_counts(self, counts: Mapping[int, Column]) -> "Particles":
        """These particles with the columns of some entries replaced."""
        return self._replace(counts=[counts.get(entry, column) for entry, column in enumerate(self.counts)])

    def shifted(self, shift: Shift) -> "Particles":
        """These particles after the shift. A count stops at 0, since an event may take one from a fraction."""
        counts = {entry: jnp.maximum(self.counts[entry] + added, 0.0) for entry, added in shift.counts.items()}
        imported = {entry: self.imported[entry] + added for entry, added in shift.imported.items()}
        return self.with_counts(counts)._replace(imported=self.imported | imported)
