"""What a plot shows, read back from its axes."""

import numpy as np


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label)).get_xydata().T


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_legend_clear(*axes):
    """As finally laid out, each legend is on the page, and over no point and no stroke."""
    figure = axes[0].figure
    figure.draw_without_rendering()
    for ax in axes:
        box = ax.get_legend().get_window_extent()
        assert box.y0 >= 0 and box.y1 <= figure.bbox.y1
        for each in ax.lines:
            pixels = each.get_transform().transform(each.get_path().vertices)
            if each.get_linestyle() != "None" and len(pixels) > 1:
                pixels = np.linspace(pixels[:-1], pixels[1:], 50).reshape(-1, 2)
            seen = [ax.bbox.x0, ax.bbox.y0] < pixels
            assert box.padded(2).count_contains(pixels[seen.all(axis=1)]) == 0
        assert box.count_overlaps([bar.get_window_extent() for bar in ax.patches]) == 0
