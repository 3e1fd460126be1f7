"""Labels that cover neither one another nor the edge of their panel."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from otbridge.reports.fonts import one_hint_for_missing_letters

_PADDING_PT = 1.0


class LabelAnchor(NamedTuple):
    """A point in the panel's own units, and on which side of it the label lies: -1, 0 or 1, right and up positive."""

    x: float
    y: float
    right: int = 0
    up: int = 1
    is_upright: bool = False
    gap_pt: float = 2.5


def freeze_layout(figure: Figure) -> None:
    """Fix the panels' places. This must come before any labels, which are placed by their size on the page."""
    if (layout := figure.get_layout_engine()) is not None:
        with one_hint_for_missing_letters():
            layout.execute(figure)
    figure.set_layout_engine("none")


def width_pt(text: str, size: float, *, is_bold: bool = False) -> float:
    font = FontProperties(size=size, weight="bold" if is_bold else "normal")
    with one_hint_for_missing_letters():
        return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


class Labeller:
    """Places the labels of one panel, and remembers the room that they take."""

    def __init__(self, axes: Axes) -> None:
        self._axes, self._taken = axes, list[Bbox]()
        self._points_per_dot = 72 / axes.figure.dpi

    def keep_clear(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        corners = self._axes.transData.transform(list(zip(x, y, strict=True))) * self._points_per_dot
        self._taken.append(Bbox([corners.min(axis=0), corners.max(axis=0)]).padded(0.3))

    def add(self, text: str, anchors: Iterable[LabelAnchor], size: float, **style: Any) -> bool:
        """Put the label at the first anchor that has room. Return whether there was one."""
        length = width_pt(text, size, is_bold=style.get("fontweight") == "bold")
        room = Bbox(self._axes.bbox.get_points() * self._points_per_dot)
        for anchor in anchors:
            width, height = (size, length) if anchor.is_upright else (length, size)
            x, y = self._axes.transData.transform((anchor.x, anchor.y)) * self._points_per_dot
            right, up = anchor.right * (anchor.gap_pt + width / 2), anchor.up * (anchor.gap_pt + height / 2)
            box = Bbox.from_bounds(x + right - width / 2, y + up - height / 2, width, height)
            is_inside = room.x0 <= box.x0 and box.x1 <= room.x1 and room.y0 <= box.y0 and box.y1 <= room.y1
            if is_inside and not box.padded(_PADDING_PT).count_overlaps(self._taken):
                self._taken.append(box)
                self._axes.annotate(
                    text,
                    (anchor.x, anchor.y),
                    (right, up),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    rotation=90 if anchor.is_upright else 0,
                    fontsize=size,
                    bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.4},
                    **style,
                ).set_in_layout(False)
                return True
        return False
