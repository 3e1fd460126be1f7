"""A self-contained HTML page. Everything given to it is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

from otbridge.reports.figures import FILE_TYPES, data_uri, save_figure
from otbridge.support.errors import InputError
from otbridge.support.files import write_text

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
        """A column whose name starts with > is set to the right."""

        names, kinds = [each.lstrip(">") for each in columns], ["right" * each.startswith(">") for each in columns]

        def line(tag: str, cells: Iterable[object], classes: list[str]) -> str:
            openings = [f'<{tag} class="{each.strip()}">' if each else f"<{tag}>" for each in classes]
            texts = (f"{opening}{escape(str(cell))}</{tag}>" for opening, cell in zip(openings, cells, strict=True))
            return f"<tr>{''.join(texts)}</tr>"

        head = line(
            "th", names, [kind + " long" * (len(n) > _LONG_TITLE) for kind, n in zip(kinds, names, strict=True)]
        )
        self._parts.append(f"<table>{head}{''.join(line('td', row, kinds) for row in rows)}</table>")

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
        write_text(
            path,
            "\n".join(
                [head, *self._parts, f"<footer>Made with otbridge {version('otbridge')}.</footer></body></html>\n"]
            ),
        )
        for name, figure in self._named.items():
            save_figure(figure, path.with_name(name))
        return path
