"""Matplotlib figures with one look, and how they are saved in pages and files."""

import base64
import io
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from otbridge.reports.fonts import font_families, one_hint_for_missing_letters
from otbridge.support.clock import format_time
from otbridge.support.errors import InputError
from otbridge.support.files import write_bytes

FILE_TYPES = (".png", ".svg", ".pdf")
GREY = "#555555"
"""For keys in a legend, and for trains that have no colour."""

matplotlib.rcParams.update(
    {
        "font.size": 9,
        "font.family": font_families(),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "grid.color": "#e3e3e3",
        "legend.frameon": False,
        "text.parse_math": False,  # names are text, even those with dollar signs
    }
)


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows the figure without pyplot."""
        return _rendered(self, "png")


def new_figure(width: float, height: float) -> Figure:
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def clock_axis(axes: Axes, start: float, end: float, most_ticks: int = 14) -> None:
    """Make the horizontal axis show clock times from `start` to `end`."""
    steps_s = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400)
    step_s = next((step for step in steps_s if (end - start) / step <= most_ticks), (end - start) / 10)
    axes.set_xlim(start, max(end, start + 1))
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    cut = None if step_s < 60 else -len(":00")  # whole minutes need no seconds
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: format_time(time)[:cut]))


def _rendered(figure: Figure, file_type: str) -> bytes:
    buffer = io.BytesIO()
    with one_hint_for_missing_letters():
        figure.savefig(
            buffer, format=file_type, dpi=130, metadata={"Creator" if file_type != "png" else "Software": None}
        )
    return buffer.getvalue()


def data_uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(_rendered(figure, "svg")).decode()


def require_picture_name(path: Path) -> None:
    if path.suffix.lower() not in FILE_TYPES:
        raise InputError(f"{path}: a picture's name must end in {', '.join(FILE_TYPES)}.")


def save_figure(figure: Figure, path: Path) -> None:
    require_picture_name(path)
    write_bytes(path, _rendered(figure, path.suffix.lower()[1:]))
