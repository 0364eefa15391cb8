"""The flow diagram of a model."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from rabiesjax.base.errors import InputError
from rabiesjax.formats.requirements import shape_of
from rabiesjax.formats.schemas.models import SavedModel
from rabiesjax.report.plots.diagram_layout import BOX, CAUSE_LANE, LANE, LINE, Arrow, HostRow, laid_out
from rabiesjax.report.plots.style import BLUE, GREEN, INK, ORANGE, PINK, RED, SKY, WIDTH, axes, literal

_MARGIN = 0.7
_STACKED, _LOOP = 0.035, 0.12  # how far a second box shows behind an array's, and the size of a loop
_BLANK = {"facecolor": "white", "edgecolor": "none", "pad": 1}  # behind a label that lines pass
_LINE = "#555555"
_CAUSE_COLOURS = (RED, GREEN, PINK, ORANGE, SKY)


class _PlacedRow(NamedTuple):
    row: HostRow
    ceiling: float
    pitch: float
    """The distance from one box to the next."""

    @property
    def y(self) -> float:
        return self.ceiling - self.row.headroom - BOX / 2

    @property
    def width(self) -> float:
        return min(0.66, 0.42 * self.pitch)

    def x(self, place: int) -> float:
        return _MARGIN + self.width / 2 + self.pitch * place

    def lane_of(self, cause: str) -> float:
        return self.ceiling - self.row.height + CAUSE_LANE * (1 + self.row.causes.index(cause))


def _ports(row: HostRow, place: int, width: float) -> dict[Arrow, float]:
    """Where each detour meets the top of a box, from its centre, in an order that avoids crossings."""

    def order(arrow: Arrow) -> tuple[int, int]:
        side = int(np.sign((arrow.source or 0) + (arrow.target or 0) - 2 * place))
        return side, -side * arrow.lane

    here = sorted((arrow for arrow in row.arrows if arrow.lane and place in (arrow.source, arrow.target)), key=order)
    return {arrow: width * ((i + 1) / (len(here) + 1) - 0.5) for i, arrow in enumerate(here)}


def _draw_row(ax: Axes, placed: _PlacedRow, model: SavedModel, rates: bool) -> None:
    row, y, pitch, width = placed.row, placed.y, placed.pitch, placed.width
    size = min(8.0, max(5.0, 6.5 * pitch))
    xs = [placed.x(i) for i in range(len(row.states))]
    top, bottom = y + BOX / 2, y - BOX / 2

    def draw(arrow: Arrow, path: list[tuple[float, float]], at: tuple[float, float], room: float, **align: Any) -> None:
        colour = RED if arrow.new_infection else _LINE
        thickness = 1.6 if arrow.new_infection else 1
        ax.add_patch(
            FancyArrowPatch(path=Path(path), color=colour, arrowstyle="-|>", mutation_scale=9, linewidth=thickness)
        )
        letters = max(6, int(room * 72 / size / 0.56))
        names = [", ".join(arrow.names)] if arrow.lane else arrow.names
        text = ",\n".join(textwrap.fill(name, letters, break_long_words=False) for name in names)
        ax.text(*at, literal(text, is_formula=rates), fontsize=size, color=colour, **{"ha": "center", **align})

    for x, state in zip(xs, row.states, strict=True):
        face, edge = ("#FBE5D6", RED) if state in model["infected"] else ("#E1F0F9", BLUE)
        for behind in (_STACKED, 0) if shape_of(model["initial"][state]["value"], state) else (0,):
            corner = (x - width / 2 + behind, bottom + behind)
            ax.add_patch(FancyBboxPatch(corner, width, BOX, "round,pad=0,rounding_size=0.06", fc=face, ec=edge))
        fitting = min(11.0, width * 72 / (0.66 * len(state)))
        ax.text(x, y, literal(state), ha="center", va="center", fontsize=fitting, color=INK)
    ax.text(0, top + 0.1, literal(row.title), va="bottom", fontsize=9, fontweight="bold", color=INK)
    entered = {arrow.target for arrow in row.arrows if arrow.source is None and arrow.target}
    for arrow in row.arrows:
        a, b = arrow.source, arrow.target
        if a is not None and a == b:
            centre, level = xs[a] + _ports(row, a, width)[arrow], top + 0.04 + _LOOP
            left, right = centre - _LOOP / 2, centre + _LOOP / 2
            path = [(left, top), (left, level), (right, level), (right, top)]
            draw(arrow, path, (centre, level + 0.03), pitch, va="bottom", bbox=_BLANK)
        elif a is not None and b is not None and arrow.lane:
            start, end = (xs[i] + _ports(row, i, width)[arrow] for i in (a, b))
            level = top + 0.04 + row.lift + LANE * arrow.lane
            middle = (xs[min(a, b)] + pitch * ((abs(a - b) - 1) // 2 + 0.5), level)
            path = [(start, top), (start, level), (end, level), (end, top)]
            draw(arrow, path, middle, 2 * pitch, va="center", bbox=_BLANK)
        elif a is not None and b is not None:
            path = [(xs[a] + width / 2, y), (xs[b] - width / 2, y)]
            draw(arrow, path, (xs[a] + pitch / 2, y + 0.04), pitch - width, va="bottom")
        elif a is not None:
            x = xs[a] + (width / 5 if a in entered else 0)
            draw(arrow, [(x, bottom), (x, bottom - 0.26)], (x, bottom - 0.28), 0.7 * pitch, va="top")
        elif b == 0:
            draw(arrow, [(0.02, y), (_MARGIN, y)], (_MARGIN / 2 - 0.04, y - 0.05), _MARGIN, va="top")
        elif b is not None:
            x = xs[b] - width / 4
            draw(
                arrow, [(x, bottom - 0.26), (x, bottom)], (x - 0.06, bottom - 0.15), pitch / 2, ha="right", va="center"
            )


def _draw_cause(ax: Axes, cause: str, rows: list[_PlacedRow], *, gutter: float, shift: float, colour: str) -> None:
    """Dashed lines from an infectious state to each flow of infection that it drives. Rows join in the `gutter`."""
    style: dict[str, Any] = {"color": colour, "linewidth": 0.9, "linestyle": (0, (3, 2)), "zorder": 0.5}
    rows = [placed for placed in rows if cause in placed.row.causes]
    for placed in rows:
        level, bottom, reached = placed.lane_of(cause), placed.y - BOX / 2, [gutter] if len(rows) > 1 else []
        if cause in placed.row.states:
            centre = placed.x(placed.row.states.index(cause))
            reached.append(x := centre + 0.38 * placed.pitch)
            ax.plot([centre + placed.width / 2, x, x], [bottom + 0.04, bottom - 0.08, level], **style)
        for arrow in placed.row.arrows:
            if cause in arrow.caused_by and arrow.target is not None:
                if arrow.source is not None and not arrow.lane:
                    x = placed.x(arrow.source) + placed.pitch / 2 + shift
                    bend, end = (x, placed.y - 0.15), (x, placed.y - 0.01)
                else:  # The flow has no straight arrow to point at, so the line points at those infected.
                    x = placed.x(arrow.target) + 0.45 * placed.pitch + shift
                    bend, end = (x, bottom - 0.12), (placed.x(arrow.target) + placed.width / 2, bottom + 0.06)
                reached.append(x)
                ax.plot([x, x], [level, bend[1]], **style)
                ax.add_patch(
                    FancyArrowPatch(bend, end, color=colour, arrowstyle="->", mutation_scale=8, shrinkA=0, shrinkB=0)
                )
        ax.plot([min(reached), max(reached)], [level, level], **style)
    ax.plot([gutter, gutter], [rows[0].lane_of(cause), rows[-1].lane_of(cause)], **style)


def draw_flows(model: SavedModel, ax: Axes | None = None, rates: bool = False) -> Axes:
    if not model["flows"]:
        raise InputError("This model was made from a vector field, so it has no flows to draw. Write it with Flow.")
    diagram = laid_out(model, rates)
    if ax is None:
        ax = axes(None)
        ax.figure.set_size_inches(WIDTH, diagram.height)  # type: ignore[union-attr]
    causes = list(dict.fromkeys(cause for row in diagram.rows for cause in row.causes))
    gutters = CAUSE_LANE * len(causes)
    longest = max(len(row.states) for row in diagram.rows)
    pitch, ceiling, rows = min(2.0, (WIDTH - _MARGIN - 0.15 - gutters) / (longest - 0.3)), diagram.height, []
    for row in diagram.rows:
        rows.append(_PlacedRow(row, ceiling, pitch))
        _draw_row(ax, rows[-1], model, rates)
        ceiling -= row.height
    edge = _MARGIN + pitch * (longest - 0.3)
    for i, cause in enumerate(causes):
        shift = 0.08 * (i - (len(causes) - 1) / 2)
        colour = _CAUSE_COLOURS[i % len(_CAUSE_COLOURS)]
        _draw_cause(ax, cause, rows, gutter=edge + CAUSE_LANE * i, shift=shift, colour=colour)
    spare = (WIDTH - edge - gutters) / 2
    for i, line in enumerate(diagram.key, 1):
        ax.text(0.05 - spare, ceiling - LINE * i + 0.03, literal(line, is_formula=True), fontsize=7.5, color=_LINE)
    ax.set(xlim=(-spare, WIDTH - spare), ylim=(0, diagram.height))
    ax.set_axis_off()
    return ax
