"""A self-contained HTML page. Everything given to it is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

from otbridge.reports.figures import FILE_TYPES, data_uri, save_figure
from otbridge.support.errors import InputError
from otbridge.support.files import write_text

TextTable = tuple[list[str], list[list[str]]]
"""The titles of the columns, and the rows."""

_LONG_TITLE = 24
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 66rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.7rem; } h2 { font-size: 1.2rem; margin-top: 2.2rem; }
p { max-width: 50rem; }
.key { border-left: 4px solid #0072b2; background: #eef5fa; padding: .6rem 1rem; white-space: pre-line; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; margin: .8rem 0; }
th, td { text-align: left; padding: .25rem .7rem; border-bottom: 1px solid #e3e3e3; vertical-align: top; }
td:first-child { min-width: 5rem; } th { border-bottom: 1.5px solid #1c1c1c; } th.long { overflow-wrap: anywhere; }
table:has(th.long) td:first-child { min-width: 13rem; }
td.right { white-space: nowrap; } .right { text-align: right; }
figure { margin: 1rem 0; break-inside: avoid; } img { max-width: 100%; }
figcaption, footer { color: #555; font-size: .85rem; } footer { margin-top: 3rem; }
"""


def _table_row(tag: str, cells: Iterable[object], classes: Sequence[Sequence[str]]) -> str:
    parts = []
    for cell, names in zip(cells, classes, strict=True):
        attribute = f' class="{" ".join(names)}"' if names else ""
        parts.append(f"<{tag}{attribute}>{escape(str(cell))}</{tag}>")
    return f"<tr>{''.join(parts)}</tr>"


class Page:
    def __init__(self, title: str, pictures: str | None = None) -> None:
        """`pictures` is a file type in which the named figures are saved beside the page too."""
        if pictures and f".{pictures.lower()}" not in FILE_TYPES:
            raise InputError(f"Pictures are png, svg or pdf, not '{pictures}'.")
        self._title, self._pictures = title, pictures
        self._named: dict[str, Figure] = {}
        self._parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, *, key: bool = False) -> None:
        self._parts.append(f"{'<p class=key>' if key else '<p>'}{escape(text)}</p>")

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """A column whose title starts with > is aligned to the right."""
        titles = [column.lstrip(">") for column in columns]
        classes = [["right"] if column.startswith(">") else [] for column in columns]
        title_classes = [
            [*own, "long"] if len(title) > _LONG_TITLE else own for own, title in zip(classes, titles, strict=True)
        ]
        body = "".join(_table_row("td", row, classes) for row in rows)
        self._parts.append(f"<table>{_table_row('th', titles, title_classes)}{body}</table>")

    def figure(self, figure: Figure, caption: str, name: str | None = None) -> None:
        if name and self._pictures:
            self._named[f"{name}.{self._pictures.lower()}"] = figure
        image = f'<img src="{data_uri(figure)}" alt="{escape(caption)}">'
        self._parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")

    def save(self, path: Path) -> Path:
        head = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style></head><body>"
        )
        footer = f"<footer>Made with otbridge {version('otbridge')}.</footer></body></html>\n"
        write_text(path, "\n".join([head, *self._parts, footer]))
        for name, figure in self._named.items():
            save_figure(figure, path.with_name(name))
        return path
