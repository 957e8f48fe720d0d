"""A legend that covers nothing: in a clear part of the Axes if there is one, or else below them.

matplotlib's "best" place is only the least bad, and it covers curves when no place is clear.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.path import Path
    from matplotlib.transforms import Bbox

# Each place, and the compass point by which a box is anchored there.
_PLACES: dict[str, Any] = {
    "upper left": "NW",
    "lower right": "SE",
    "upper right": "NE",
    "lower left": "SW",
    "upper center": "N",
    "lower center": "S",
    "center right": "E",
    "center left": "W",
}
_SIZES = ("small", "x-small")
_CLEARANCE = 7.0  # points: a marker's radius, and a little for the layout to move
_MOST_ROWS = 8  # of a legend below, past which it takes the smaller type
_OVERHANG = 1.15  # a legend below may be wider than the Axes, by about their margins


def add_legend(ax: "Axes") -> None:
    """Call it last, when the limits and the labels of the Axes are set."""
    if isinstance(ax.get_axes_locator(), _RaisedFloor):
        ax.set_axes_locator(None)  # type: ignore[arg-type]
        ax.reset_position()
    entries = _entries(ax)
    if not entries:
        return
    handles, labels = list(entries.values()), list(entries)
    ax.get_xlim(), ax.get_ylim()  # brings autoscaling up to date
    drawn = _Drawn(ax)
    for size in _SIZES:
        legend = ax.legend(handles, labels, loc="upper left", fontsize=size, framealpha=0.9)
        clear = {place: box for place, box in _boxes(ax, legend) if not drawn.marks_in(box)}
        if clear:
            best: Any = min(clear, key=lambda at: drawn.bands_in(clear[at]))
            legend.set_loc(best)
            legend.set_in_layout(False)
            return
    _put_below(ax, handles, labels)


def _entries(ax: "Axes") -> dict[str, "Artist"]:
    """Handles by label, with the bands last. Bands of one label share a grey entry."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    curves: dict[str, Artist] = {}
    bands: dict[str, Artist] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        if not isinstance(handle, PolyCollection):
            curves.setdefault(label, handle)
        elif label in bands:
            bands[label] = Patch(color="grey", alpha=handle.get_alpha(), linewidth=0)
        else:
            bands[label] = handle
    return curves | bands


class _Drawn:
    """What the Axes hold, in pixels."""

    def __init__(self, ax: "Axes") -> None:
        from matplotlib.collections import PolyCollection

        self._points = [np.zeros((0, 2))]
        self._strokes = [_in_pixels(bar, bar.get_path()) for bar in ax.patches]
        self._bands: list[Path] = []
        for line in ax.lines:
            path = _in_pixels(line, line.get_path())
            self._points.append(np.asarray(path.vertices))
            if line.get_linestyle() != "None":
                self._strokes.append(path)
        for each in ax.collections:
            paths = [_in_pixels(each, path) for path in each.get_paths()]
            if isinstance(each, PolyCollection):
                self._bands += paths
            elif np.any(each.get_offsets()):  # a user's own scatter
                self._points.append(each.get_offset_transform().transform(each.get_offsets()))
            else:
                self._strokes += paths

    def marks_in(self, box: "Bbox") -> bool:
        """Whether a curve, a point or a bar enters the box."""
        return bool(box.count_contains(np.concatenate(self._points))) or any(
            path.intersects_bbox(box, filled=False) for path in self._strokes
        )

    def bands_in(self, box: "Bbox") -> int:
        return sum(path.intersects_bbox(box) for path in self._bands)


def _in_pixels(artist: "Artist", path: "Path") -> "Path":
    from matplotlib.path import Path

    vertices = artist.get_transform().transform(path.vertices)
    return Path(vertices[np.isfinite(vertices).all(axis=1)])


def _boxes(ax: "Axes", legend: "Legend") -> Iterator[tuple[str, "Bbox"]]:
    """The legend's box at each place, with clearance; none if it is larger than the Axes."""
    point = ax.figure.dpi / 72
    box = legend.get_window_extent()
    room = ax.bbox.padded(-legend.borderaxespad * legend.prop.get_size_in_points() * point)
    if box.width <= room.width and box.height <= room.height:
        for place, anchor in _PLACES.items():
            yield place, box.anchored(anchor, room).padded(_CLEARANCE * point)


def _put_below(ax: "Axes", handles: list["Artist"], labels: list[str]) -> None:
    """Under the label of the x axis, in as many columns as fit."""
    from matplotlib.transforms import ScaledTranslation

    figure = ax.figure
    text = ax.xaxis.get_tightbbox()
    drop = 0.0 if text is None else (ax.bbox.y0 - text.y0) / figure.dpi
    anchor = ax.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans)
    sizes = _SIZES[1:] if len(labels) > _MOST_ROWS else _SIZES
    layouts = [(columns, sizes[0]) for columns in range(min(len(labels), 4), 0, -1)]
    for columns, size in [*layouts, (1, sizes[-1])]:
        legend = ax.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=anchor,
            ncols=columns,
            fontsize=size,
            frameon=False,
            columnspacing=1,
        )
        if (box := legend.get_window_extent()).width <= _OVERHANG * ax.bbox.width:
            break
    if figure.figure.get_layout_engine() is None and ax.get_axes_locator() is None:
        ax.set_axes_locator(_RaisedFloor(ax, box.height / figure.dpi + 2 * _CLEARANCE / 72))


class _RaisedFloor:
    """Keeps some inches free under Axes whose figure has no layout engine to do so.

    Unlike a change of position, this outlasts a later `tight_layout` or `subplots_adjust`.
    """

    def __init__(self, ax: "Axes", inches: float) -> None:
        self._inches, self.get_subplotspec = inches, ax.get_subplotspec

    def __call__(self, ax: Any, renderer: object) -> Any:
        cell = ax.get_position(original=True)
        rise = min(self._inches * ax.figure.dpi / ax.figure.bbox.height, 0.6 * cell.height)
        return cell.from_extents(cell.x0, cell.y0 + rise, cell.x1, cell.y1)
