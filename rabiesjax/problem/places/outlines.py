"""The outlines of places, from GeoJSON (RFC 7946). They are only drawn."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.settings import located, toml_text
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.names import folded_name, names_area
from rabiesjax.cases.notes import about_file, doubt
from rabiesjax.problem.places.globe import unwrapped
from rabiesjax.problem.places.name_matches import KnownPlaces

_MOST_CORNERS = 60  # of a ring: more give a finer map, and a larger saved result
_ID = "\0id"  # A feature's own `id`, under a key that no property has.

Outline = list[list[list[float]]]
"""Rings of points: anticlockwise around land, and clockwise around a hole."""


class _Feature(NamedTuple):
    labels: dict[str, str]
    rings: list[Floats]
    name: str = ""
    """The label by which it was matched, folded."""

    @property
    def box(self) -> Floats:
        corners = np.vstack(self.rings)
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @property
    def region(self) -> tuple[str, ...]:
        return tuple(folded_name(value) for key, value in sorted(self.labels.items()) if names_area(key))


def read_outlines(path: Path, known: KnownPlaces) -> tuple[list[Outline], list[Notice]]:
    """Features are matched by their `id`, or by whichever property holds most of the names."""
    with located(path):
        by_place = _matched(_read_features(path), known)
    matched = list(itertools.chain.from_iterable(by_place))
    _unwrap([ring for feature in matched for ring in feature.rings])

    outlines, doubts = [], []
    for place, name in enumerate(known.names):
        drawn = []
        # A joined place has a label for each of its parts.
        for label in dict.fromkeys(feature.name for feature in by_place[place]):
            alike = [feature for feature in by_place[place] if feature.name == label]
            if len(alike) > 1 and len(known.names) > 1:
                elsewhere = itertools.chain(*by_place[:place], *by_place[place + 1 :])
                alike, notice = _without_namesakes(name, alike, np.array([feature.box for feature in elsewhere]))
                if notice:
                    doubts.append(about_file(notice, path.name))
            drawn += alike
        outlines.append([ring.tolist() for feature in drawn for ring in feature.rings])
    return outlines, doubts


def _read_features(path: Path) -> list[_Feature]:
    """Those that have an area."""
    try:
        members = _members(json.loads(toml_text(path)))
        features = [feature for feature in map(_feature, members) if feature.rings]
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"This is no GeoJSON: its JSON is broken in line {error.lineno}. Correct it, or export the map again."
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        features = []  # It is JSON of some other shape.
    if not any(feature.labels for feature in features):
        raise InputError("This is no GeoJSON collection of named polygons. Export the map as one.")
    return features


def _members(document: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [document] if document.get("type") == "Feature" else document["features"]


def _feature(member: Mapping[str, Any]) -> _Feature:
    given = {**(member.get("properties") or {}), _ID: member.get("id")}
    labels = {
        key: str(int(value) if isinstance(value, float) and value.is_integer() else value)
        for key, value in given.items()
        if isinstance(value, str | int | float)
    }
    polygons = _polygons(member.get("geometry") or {})
    rings = [_ring(ring, is_hole=i > 0) for polygon in polygons for i, ring in enumerate(polygon) if ring]
    return _Feature(labels, rings)


def _polygons(geometry: Mapping[str, Any]) -> Iterator[list[Any]]:
    """Points and lines have no area, and are passed over."""
    if geometry.get("type") == "Polygon":
        yield geometry["coordinates"]
    elif geometry.get("type") == "MultiPolygon":
        yield from geometry["coordinates"]
    elif geometry.get("type") == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)


def _ring(positions: list[list[float]], is_hole: bool) -> Floats:
    """Thinned, and wound as the RFC asks, which older files do not."""
    ring = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if not np.isfinite(ring).all():
        raise InputError("A corner of a polygon is not a number. Export the map again.")
    ring = ring[:: math.ceil(len(ring) / _MOST_CORNERS)]
    x, y = (ring - ring[0]).T
    is_clockwise = np.sum(x * np.roll(y, -1) - np.roll(x, -1) * y) < 0  # The sign of the shoelace formula.
    return ring if is_clockwise == is_hole else ring[::-1]


def _matched(features: list[_Feature], known: KnownPlaces) -> list[list[_Feature]]:
    def places_by(key: str) -> list[int | None]:
        return [
            known.find(feature.labels[key], feature.labels.values()) if key in feature.labels else None
            for feature in features
        ]

    def merit(key: str) -> tuple[int, int]:
        """Where a region's name is also a place's, the property that matches fewer features is the place's."""
        places = places_by(key)
        return len(set(places) - {None}), places.count(None)

    key = max(sorted({key for feature in features for key in feature.labels}), key=merit)
    labels = [feature.labels.get(key, "") for feature in features]
    entries = known.entries(places_by(key), labels, "the polygons of this map")
    return [[features[i]._replace(name=folded_name(labels[i])) for i in positions] for positions in entries]


def _unwrap(rings: list[Floats]) -> None:
    """Put the two sides of the antimeridian side by side, in place, if these are degrees."""
    corners = np.vstack(rings)
    if np.abs(corners[:, 0]).max() <= 180 and np.abs(corners[:, 1]).max() <= 90:
        starts = np.array([ring[0, 0] for ring in rings])
        for ring, shift in zip(rings, unwrapped(starts) - starts, strict=True):
            ring[:, 0] += shift


def _gaps(box: Floats, boxes: Floats) -> Floats:
    """The distance from one bounding box to each of the others."""
    apart = np.maximum(np.maximum(boxes[:, 0] - box[1], box[0] - boxes[:, 1]), 0)
    return np.hypot(*apart.T)


def _without_namesakes(name: str, features: list[_Feature], neighbours: Floats) -> tuple[list[_Feature], Notice | None]:
    """Features of one name are the pieces of one place, unless they lie in another region or far off the map."""
    nearest = min(features, key=lambda feature: _gaps(feature.box, neighbours).min())
    boxes = np.array([*neighbours, nearest.box])
    extent = np.hypot(*(boxes[:, 1].max(axis=0) - boxes[:, 0].min(axis=0)))
    kept = [
        feature
        for feature in features
        if feature.region == nearest.region and _gaps(feature.box, boxes).min() <= extent
    ]
    if len(kept) == len(features):
        return features, None
    text = (
        f"{len(features)} outlines are called '{name}', in different regions or far apart. Only what is nearest to the "
        "other places is drawn. If that is the wrong one, delete it; if they are one place, make them one feature."
    )
    return kept, doubt("twin_outlines", text, place=name)
