"""The outlines of places, from GeoJSON (RFC 7946). They are only drawn."""

import json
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

_MOST_CORNERS = 60  # of a ring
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
        try:
            features = [one for one in map(_feature, _members(json.loads(toml_text(path)))) if one.rings]
        except InputError:
            raise
        except json.JSONDecodeError as error:
            raise InputError(
                f"This is no GeoJSON: its JSON is broken in line {error.lineno}. Correct it, or export the map again."
            ) from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            features = []
        if not any(feature.labels for feature in features):
            raise InputError("This is no GeoJSON collection of named polygons. Export the map as one.")
        by_place = _matched(features, known)
    _unwrap([ring for own in by_place for feature in own for ring in feature.rings])
    outlines, doubts = [], []
    for place, (name, own) in enumerate(zip(known.names, by_place, strict=True)):
        drawn = []
        for label in dict.fromkeys(one.name for one in own):  # A joined place has a label for each of its parts.
            alike = [one for one in own if one.name == label]
            if len(alike) > 1 and len(known.names) > 1:
                neighbours = np.array([one.box for i, rest in enumerate(by_place) if i != place for one in rest])
                alike, notice = _without_namesakes(name, alike, neighbours)
                doubts += [about_file(notice, path.name)] if notice else []
            drawn += alike
        outlines.append([ring.tolist() for feature in drawn for ring in feature.rings])
    return outlines, doubts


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
    ring = ring[:: -(-len(ring) // _MOST_CORNERS)]
    x, y = (ring - ring[0]).T
    is_clockwise = np.sum(x * np.roll(y, -1) - np.roll(x, -1) * y) < 0  # The sign of the shoelace formula.
    return ring if is_clockwise == is_hole else ring[::-1]


def _matched(features: list[_Feature], known: KnownPlaces) -> list[list[_Feature]]:
    def places_by(key: str) -> list[int | None]:
        return [known.find(one.labels[key], one.labels.values()) if key in one.labels else None for one in features]

    def merit(key: str) -> tuple[int, int]:
        """Where a region's name is also a place's, the property that matches fewer features is the place's."""
        places = places_by(key)
        return len(set(places) - {None}), places.count(None)

    key = max(sorted({key for one in features for key in one.labels}), key=merit)
    labels = [one.labels.get(key, "") for one in features]
    entries = known.entries(places_by(key), labels, "the polygons of this map")
    return [[features[i]._replace(name=folded_name(labels[i])) for i in own] for own in entries]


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


def _without_namesakes(name: str, own: list[_Feature], neighbours: Floats) -> tuple[list[_Feature], Notice | None]:
    """Features of one name are the pieces of one place, unless they lie in another region or far off the map."""
    nearest = min(own, key=lambda one: _gaps(one.box, neighbours).min())
    boxes = np.array([*neighbours, nearest.box])
    extent = np.hypot(*(boxes[:, 1].max(axis=0) - boxes[:, 0].min(axis=0)))
    kept = [one for one in own if one.region == nearest.region and _gaps(one.box, boxes).min() <= extent]
    if len(kept) == len(own):
        return own, None
    text = (
        f"{len(own)} outlines are called '{name}', in different regions or far apart. Only what is nearest to the "
        "other places is drawn. If that is the wrong one, delete it; if they are one place, make them one feature."
    )
    return kept, doubt("twin_outlines", text, place=name)
