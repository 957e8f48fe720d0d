"""A mesh that follows a region of two parameters, however thin or curved that is.

With few failures a region is a long, bent ridge, which falls between the nodes of any regular mesh.
So the mesh is made of lines across the ridge. Each holds the first coordinate fixed, and has its
own window of the second. Cells between such lines cannot overlap, so no contour can cross itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array

Height = Callable[[Array], Array]
"""From coordinates (2, points) to a log density or likelihood, above 0 within the region."""

_FIRST_REACH = 5.0  # standard deviations, which hold the region of any nearly normal fit
_SCAN_NODES = 13  # on a line, or lines, while the region is sought
_RESOLVED = 4  # of those nodes within the region show where its edges are
_MOST_MOVES = 12  # of a window, which may triple or shrink sixfold at each
_CREST = 2.0  # a line that misses the region keeps to where it is within this of its own top
_MISSED = 0.5  # by which the top of a crest so resolved may pass that of its nodes


class Mesh(NamedTuple):
    """Coordinates (2, lines, nodes), and the height at each."""

    u: Array
    height: Array

    @property
    def is_open(self) -> bool:
        """Whether the region reaches the edge."""
        return bool((self.height[[0, -1]] > 0).any() or (self.height[:, [0, -1]] > 0).any())

    @property
    def area(self) -> Array:
        """Of the cell about each node."""
        return np.asarray(np.gradient(self.u[0], axis=0) * np.gradient(self.u[1], axis=1))


def _evaluated(height: Height, lines: Array, windows: Array, nodes: int) -> Mesh:
    across = np.linspace(windows[0], windows[1], nodes, axis=1)
    u = np.stack(np.broadcast_arrays(lines[:, None], across))
    return Mesh(u, np.fmax(height(u.reshape(2, -1)), -np.inf).reshape(across.shape))


def _fitted_windows(
    height: Height, lines: Array, windows: Array, bounds: Array, nodes: int
) -> tuple[Array, Array]:
    """Windows (2, lines) that just hold the region, or else the crest; and which lines do."""
    width = np.minimum(windows[1] - windows[0], bounds[1] - bounds[0])
    low = np.clip(windows[0], bounds[0], bounds[1] - width)
    windows, meets = np.stack([low, low + width]), np.zeros(len(lines), dtype=bool)
    moving = np.arange(len(lines))
    for _ in range(_MOST_MOVES):
        scan = _evaluated(height, lines[moving], windows[:, moving], nodes)
        top = scan.height.max(axis=1)
        wanted = scan.height >= np.minimum(top - _CREST, 0.0)[:, None]
        first, last = wanted.argmax(axis=1), nodes - 1 - wanted[:, ::-1].argmax(axis=1)
        low, high = windows[:, moving]
        step = (high - low) / (nodes - 1)
        cut_off = np.stack([wanted[:, 0] & (low > bounds[0]), wanted[:, -1] & (high < bounds[1])])
        trimmed = low + step * np.stack([first - 1, last + 1])
        widened = np.stack([2 * low - high, 2 * high - low])
        windows[:, moving] = np.clip(np.where(cut_off, widened, trimmed), *bounds)
        meets[moving] = top > -_MISSED
        moving = moving[cut_off.any(axis=0) | (last - first + 1 < _RESOLVED)]
        if not len(moving):
            break
    return windows, meets


def ridge_mesh(
    height: Height, centre: Array, covariance: Array, reach: Array, shape: tuple[int, int]
) -> Mesh:
    """A mesh of `shape` (lines, nodes), which goes no further than `reach` (2,) from the centre."""
    unit = 2 * np.sqrt(np.diag(covariance))

    def coordinates(z: Array) -> Array:
        """Even steps in z are even within two standard deviations, and geometric beyond."""
        return np.asarray((centre + unit * np.sinh(z.T)).T)

    def height_at(z: Array) -> Array:
        return height(coordinates(z))

    def interpolated(wanted: Array, lines: Array, windows: Array) -> Array:
        return np.stack([np.interp(wanted, lines, edge) for edge in windows])

    # The search begins with the ellipse of the normal approximation.
    sides, first_reach = np.array([-1.0, 1.0]), _FIRST_REACH / 2
    furthest, bounds = np.arcsinh(reach[0] / unit[0]), sides * np.arcsinh(reach[1] / unit[1])
    ends = sides * min(np.arcsinh(first_reach), furthest)
    lines = np.linspace(ends[0], ends[1], _SCAN_NODES)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    half_width = first_reach * np.sqrt(1 - correlation**2)
    windows = np.arcsinh(correlation * np.sinh(lines) + half_width * sides[:, None])
    while True:
        windows, meets = _fitted_windows(height_at, lines, windows, bounds, _SCAN_NODES)
        if not (short := meets[[0, -1]] & (np.abs(ends) < furthest)).any():
            break
        ends = np.clip(ends + sides * short, -furthest, furthest)
        further = np.linspace(ends[0], ends[1], _SCAN_NODES)
        lines, windows = further, interpolated(further, lines, windows)

    first, last = int(meets.argmax()), len(meets) - 1 - int(meets[::-1].argmax())
    closer = np.linspace(lines[max(first - 1, 0)], lines[min(last + 1, len(lines) - 1)], shape[0])
    windows = interpolated(closer, lines, windows)
    windows, _ = _fitted_windows(height_at, closer, windows, bounds, shape[1])
    z, heights = _evaluated(height_at, closer, windows, shape[1])
    return Mesh(coordinates(z), heights)
