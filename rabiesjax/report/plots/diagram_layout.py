"""Where the boxes and arrows of a flow diagram go.

Each host has a row, with detours in lanes above it, and the lines of who infects whom in lanes below it.
"""

import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from rabiesjax.formats.requirements import shape_of
from rabiesjax.formats.schemas.models import SavedFlow, SavedModel

LANE, LINE, BOX, BELOW, ABOVE = 0.2, 0.14, 0.36, 0.44, 0.26  # inches
CAUSE_LANE = 0.09
_LONGEST_RATE = 26  # letters on an arrow. A longer rate gets a number, and is written out below the diagram.
_KEY_WIDTH = 115


@dataclass(frozen=True)
class Arrow:
    """All the flows between two places in a row, where None is outside. `lane` is 0 unless it takes a detour.

    Those between the entries of one state make a loop, which is a detour back to the same place.
    """

    source: int | None
    target: int | None
    names: tuple[str, ...]
    new_infection: bool
    lane: int
    caused_by: tuple[str, ...]

    def lines(self, letters: int) -> int:
        """About how many its label takes, at so many letters to a line."""
        return sum(min(math.ceil(len(name) / letters), len(name.split())) for name in self.names)


@dataclass(frozen=True)
class HostRow:
    title: str
    states: tuple[str, ...]
    arrows: tuple[Arrow, ...]
    causes: tuple[str, ...]
    """The infectious states whose lines pass below it: its own, and those that infect it."""

    @property
    def lift(self) -> float:
        """Of the detours, to clear the labels between the boxes."""
        straight = [arrow for arrow in self.arrows if None not in (arrow.source, arrow.target) and not arrow.lane]
        loops = [arrow for arrow in self.arrows if arrow.source == arrow.target]
        return LINE * max(
            [0, *(arrow.lines(15) - 2 for arrow in straight), *(arrow.lines(18) - 0.5 for arrow in loops)]
        )

    @property
    def headroom(self) -> float:
        return self.lift + max(ABOVE, LANE * (0.8 + max((arrow.lane for arrow in self.arrows), default=0)))

    @property
    def height(self) -> float:
        lines = max((arrow.lines(18) for arrow in self.arrows if arrow.target is None), default=0)
        return self.headroom + BOX + BELOW + LINE * lines + CAUSE_LANE * len(self.causes)


@dataclass(frozen=True)
class Diagram:
    rows: list[HostRow]
    key: list[str]
    """The lines of text below the rows."""

    @property
    def height(self) -> float:
        return sum(row.height for row in self.rows) + LINE * len(self.key)


def _own_state(flow: SavedFlow) -> str:
    return flow["source"] or flow["target"] or ""


def _causes(flows: list[SavedFlow]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(state for flow in flows for state in flow.get("caused_by", ())))


def _overlap(detour: tuple[int, int], shorter: tuple[int, int]) -> bool:
    """Whether they need different lanes. Two may meet at one box, unless one is a loop there."""
    if shorter[0] == shorter[1]:
        return min(detour) <= shorter[0] <= max(detour)
    return min(shorter) < max(detour) and min(detour) < max(shorter)


def _moves(flow: SavedFlow) -> bool:
    return flow["source"] != flow["target"] or flow.get("between_entries", False)


def _row(
    states: list[str], flows: list[SavedFlow], *, several: bool, labels: Mapping[str, str], infectious: tuple[str, ...]
) -> HostRow:
    prefixes = {flow["name"].partition("_")[0] if "_" in flow["name"] else "" for flow in flows}
    title = prefixes.pop() if several and len(prefixes) == 1 else ""
    pairs: dict[tuple[int | None, int | None], list[SavedFlow]] = {}
    for flow in flows:
        source, target = (None if end is None else states.index(end) for end in (flow["source"], flow["target"]))
        pairs.setdefault((source, target), []).append(flow)

    def label(flow: SavedFlow) -> str:
        words = flow["name"].removeprefix(f"{title}_").split("_")
        state_words = _own_state(flow).split("_")  # "death_S" needs no S under the box S
        return labels.get(flow["name"]) or " ".join([word for word in words if word not in state_words] or words)

    lanes: dict[tuple[int, int], int] = {}
    detours = [(a, b) for a, b in pairs if a is not None and b is not None and b != a + 1]
    for pair in sorted(detours, key=lambda pair: abs(pair[0] - pair[1])):
        taken = {lane for other, lane in lanes.items() if _overlap(pair, other)}
        lanes[pair] = min(set(range(1, len(lanes) + 2)) - taken)
    lane_of: dict[object, int] = dict(lanes.items())
    arrows = (
        Arrow(
            *pair,
            names=tuple(map(label, group)),
            new_infection=any(flow["new_infection"] for flow in group),
            lane=lane_of.get(pair, 0),
            caused_by=_causes(group),
        )
        for pair, group in pairs.items()
    )
    causes = tuple(state for state in infectious if state in states or state in _causes(flows))
    return HostRow(title, tuple(states), tuple(arrows), causes)


def _rate_labels(flows: list[SavedFlow]) -> tuple[dict[str, str], list[str]]:
    """The label of each flow that has a formula, and the key to those that are only numbered."""
    labels: dict[str, str] = {}
    key: list[str] = []
    for flow in flows:
        rate = flow.get("rate") or ""
        rate = rate.replace(" * ", " · " if re.search(r"[a-zA-Z]{2} \* [a-zA-Z]{2}", rate) else " ")  # between words
        rate = rate.replace(" / ", "/")
        if len(rate) > _LONGEST_RATE:
            key.append(f"({len(key) + 1})  {rate}")
            rate = f"({len(key)})"
        labels[flow["name"]] = rate
    return labels, key


def _counted_key(model: SavedModel) -> list[str]:
    """A flow that moves nobody has no arrow, but may be all that links a host to rabies."""
    counted = [flow for flow in model["flows"] if not _moves(flow) and flow.get("caused_by")]
    named = [f"{flow['name'].replace('_', ' ')} (from {', '.join(flow['caused_by'])})" for flow in counted]
    return [f"Only counted: {', '.join(named)}."] if named else []


def _arrays_key(model: SavedModel, rates: bool) -> list[str]:
    """The states that are arrays, by their shape."""
    by_shape: dict[tuple[int, ...], list[str]] = {}
    for state, entry in model["initial"].items():
        if shape := shape_of(entry["value"], state):
            by_shape.setdefault(shape, []).append(state)
    sizes = [f"{' by '.join(map(str, shape))} in {', '.join(states)}" for shape, states in by_shape.items()]
    loops = (
        " A loop moves between them." if any(f["source"] == f["target"] and _moves(f) for f in model["flows"]) else ""
    )
    first = " Each rate is that of the first entry or move." if rates else ""
    return [f"Stacked boxes have entries: {'; '.join(sizes)}.{loops}{first}"] if sizes else []


def laid_out(model: SavedModel, rates: bool = False) -> Diagram:
    flows = [flow for flow in model["flows"] if _moves(flow)]
    labels, key = _rate_labels(flows) if rates else ({}, [])
    host = {state: state for state in model["initial"]}
    for flow in flows:
        if flow["source"] and flow["target"]:
            old, new = host[flow["target"]], host[flow["source"]]
            host = {state: new if group == old else group for state, group in host.items()}
    groups = dict.fromkeys(host.values())
    rows = [
        _row(
            [state for state in host if host[state] == group],
            [flow for flow in flows if host[_own_state(flow)] == group],
            several=len(groups) > 1,
            labels=labels,
            infectious=_causes(flows),
        )
        for group in groups
    ]
    texts = [*key, *_counted_key(model), *_arrays_key(model, rates)]
    return Diagram(
        rows, [line for text in texts for line in textwrap.wrap(text, _KEY_WIDTH, subsequent_indent=" " * 7)]
    )
