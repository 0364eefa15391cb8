"""Which places infect which: by distance, by borders or by a matrix."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from rabiesjax.base.errors import InputError
from rabiesjax.dynamics.coupling import Coupling
from rabiesjax.problem.places.globe import great_circle, unit_vectors

_NEAREST = 20  # places that each is linked with by distance, so that the work grows linearly


class Links(NamedTuple):
    """A list of links. A source shares what leaves it in proportion to weight times exp(-distance / reach)."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    distances: np.ndarray
    leaving: np.ndarray
    """For each place, its multiple of `away`."""

    def _beyond_nearest(self) -> np.ndarray:
        nearest = np.full(len(self.leaving), np.inf)
        np.minimum.at(nearest, self.sources, self.distances)
        return self.distances - nearest[self.sources]

    def mixing(self, away: float, reach: float) -> sparse.csr_array:
        """The share of each column's contacts that are made in each row."""
        count = len(self.leaving)
        # Measuring from each source's nearest neighbour leaves its shares as they are, and keeps them from underflow.
        weights = self.weights * np.exp(-self._beyond_nearest() / reach)
        total_weights = np.bincount(self.sources, weights, count)
        shares = away * self.leaving[self.sources] * weights / total_weights[self.sources]
        elsewhere = sparse.csr_array((shares, (self.targets, self.sources)), shape=(count, count))
        return sparse.csr_array(elsewhere + sparse.diags(1 - away * self.leaving))

    def couplings(self, spreading: tuple[str, ...]) -> list[Coupling]:
        """Each place's links, padded with links of no weight to one length, so that all places run as one batch."""
        beyond, places = self._beyond_nearest(), range(len(self.leaving))
        inward = [np.flatnonzero(self.targets == place) for place in places]
        outward = [np.flatnonzero(self.sources == place) for place in places]
        width = max(map(len, inward + outward))

        def padded(values: np.ndarray) -> np.ndarray:
            return np.pad(values, (0, width - len(values)))

        return [
            Coupling(
                neighbours=padded(self.sources[coming]),
                inward=padded(self.weights[coming]),
                outward=padded(self.weights[going]),
                inward_distance=padded(beyond[coming]),
                outward_distance=padded(beyond[going]),
                spreading=spreading,
            )
            for coming, going in zip(inward, outward, strict=True)
        ]


def both_ways(pairs: np.ndarray, sizes: np.ndarray) -> Links:
    """Links in both directions between pairs of places, each weighted by the size of its target."""
    pairs = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
    sources, targets = pairs[pairs[:, 0] != pairs[:, 1]].T
    if not len(sources):
        raise InputError("No two places are linked. Check the file, or remove `link`.")
    leaving = np.isin(np.arange(len(sizes)), sources).astype(float)
    return Links(sources, targets, sizes[targets], np.zeros(len(sources)), leaving)


def by_distance(coordinates: np.ndarray, sizes: np.ndarray, in_degrees: bool = False) -> Links:
    """Between each place and its nearest. Longitudes and latitudes give great circles, in km."""
    points = unit_vectors(coordinates) if in_degrees else coordinates
    nearest = scipy.spatial.KDTree(points).query(points, min(_NEAREST + 1, len(sizes)))[1]
    links = both_ways(np.c_[np.arange(len(sizes)).repeat(nearest.shape[1]), nearest.ravel()], sizes)
    straight = np.linalg.norm(points[links.sources] - points[links.targets], axis=1)
    return links._replace(distances=great_circle(straight) if in_degrees else straight)


def by_movement(matrix: np.ndarray) -> Links:
    """From each row's place to each column's. The diagonal is not used."""
    matrix = matrix * (1 - np.eye(len(matrix)))
    if not matrix.any():
        raise InputError("Some of its numbers off the diagonal must be above 0.")
    sources, targets = np.nonzero(matrix)
    leaving = matrix.sum(axis=1)
    return Links(sources, targets, matrix[sources, targets], np.zeros(len(sources)), leaving / leaving.max())
