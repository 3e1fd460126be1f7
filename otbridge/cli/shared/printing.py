"""Tables and JSON on standard output."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING, Any

from otbridge.support.clock import format_time
from otbridge.support.errors import OtbridgeError

if TYPE_CHECKING:
    from rich.progress import Progress

_MOST_LINES = 20
_PROGRESS_LINE_EVERY_S = 15


def print_json(document: Any) -> None:
    """Generators are written as lists, one item at a time."""
    sys.stdout.writelines(_json_chunks(document))
    sys.stdout.write("\n")


def _json_chunks(value: Any) -> Iterator[str]:
    if isinstance(value, Iterator):
        yield "["
        for number, item in enumerate(value):
            yield ", " if number else ""
            yield from _json_chunks(item)
        yield "]"
    elif isinstance(value, dict) and any(isinstance(item, Iterator) for item in value.values()):
        for number, (key, item) in enumerate(value.items()):
            yield f"{', ' if number else '{'}{json.dumps(key)}: "
            yield from _json_chunks(item)
        yield "}"
    else:
        yield json.dumps(value, default=str)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A column whose name starts with > is aligned to the right. Cells are text, never markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(
            Text(column.lstrip(">")), justify="right" if column.startswith(">") else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    console.print(Text(f"\n{printable(title)}", style="bold"))
    console.print(table)


def print_list(title: str, lines: Sequence[str]) -> None:
    if lines:
        more = [f"and {len(lines) - _MOST_LINES} more; --json has them all"] if len(lines) > _MOST_LINES else []
        print(printable("\n  ".join([f"\n{title}:", *lines[:_MOST_LINES], *more])))


def printable(text: str) -> str:
    """The text without control characters, since names come from outside and must not control the terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def progress_bar() -> "Progress":
    """A progress bar on standard error, with the time remaining."""
    from rich.console import Console
    from rich.progress import Progress

    return Progress(console=Console(stderr=True), redirect_stdout=False)


@contextmanager
def counting(what: str, *, on_interrupt: str) -> Iterator[Callable[[int, int], None]]:
    """Show progress. Yields a function that takes the number done and the total.

    Without a terminal, a line is printed now and then in place of the bar.
    """
    with progress_bar() as bar:
        task, printed_at, started = bar.add_task(what, total=None), monotonic(), False

        def show(done: int, total: int) -> None:
            nonlocal printed_at, started
            if not started:  # what an earlier run did says nothing of the speed
                bar.reset(task, completed=done)
                started = True
            bar.update(task, completed=done, total=total, description=f"{what} {done}/{total}")
            if not bar.console.is_terminal and monotonic() - printed_at > _PROGRESS_LINE_EVERY_S:
                printed_at = monotonic()
                print(
                    f"{what}: {done} of {total}, {format_time(bar.tasks[0].time_remaining)} remaining", file=sys.stderr
                )

        try:
            yield show
        except KeyboardInterrupt:
            raise OtbridgeError(f"Interrupted. {on_interrupt}") from None
