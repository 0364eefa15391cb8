"""Longitudes and latitudes, on a sphere."""

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.cases.calendar import Floats

EARTH_RADIUS = 6371.0088
"""The mean radius, in km."""


def unit_vectors(degrees: Floats) -> Floats:
    """For each row of longitude and latitude, the direction from the centre of the Earth."""
    longitudes, latitudes = np.radians(degrees).T
    return np.c_[np.cos(latitudes) * np.cos(longitudes), np.cos(latitudes) * np.sin(longitudes), np.sin(latitudes)]


def great_circle(chords: Floats) -> Floats:
    """The km along the surface, from the straight distances between `unit_vectors`."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))


def unwrapped(longitudes: Floats) -> Floats:
    """With whole turns added so that the map is cut at its widest gap, which need not be the antimeridian."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if gaps[-1] >= gaps.max():
        return longitudes
    return longitudes + 360 * (longitudes <= ordered[gaps.argmax()])


def mean_longitude(longitudes: Floats) -> float:
    """The mean, also of places on both sides of the antimeridian."""
    return float(unwrapped(longitudes).mean())


def flat_map(degrees: Floats) -> Floats:
    """In km, true to scale at the mean latitude. It is for drawing, and not for distances."""
    longitudes, latitudes = degrees.T
    if np.abs(latitudes).max() > 90 or np.abs(longitudes).max() > 360:
        raise InputError(
            "These are no degrees: a latitude is beyond 90, or a longitude beyond 360. Check that the two are not "
            "swapped. For other coordinates, name the columns as `x` and `y`."
        )
    eastward = unwrapped(longitudes) * np.cos(np.radians(latitudes.mean()))
    return EARTH_RADIUS * np.radians(np.c_[eastward, latitudes])
