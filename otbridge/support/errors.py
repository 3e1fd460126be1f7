"""Errors that a user can correct, and helpers for the wording of their messages."""

import sys
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError

_MOST_CANDIDATES = 20


class OtbridgeError(Exception):
    """An expected failure. Its text is complete, so the command line prints it without a traceback."""


class InputError(OtbridgeError, ValueError):
    """A file, argument or message that cannot be used."""


def nearest(wrong: str, known: Iterable[str]) -> str | None:
    """The known name that was most likely meant. Swapped letters count as nearer than any other typing error."""
    by_folded, folded = {name.casefold(): name for name in known}, wrong[:200].casefold()
    close = get_close_matches(folded, by_folded, n=_MOST_CANDIDATES, cutoff=0.5)
    swapped = (name for name in close if sorted(name) == sorted(folded))
    return by_folded[next(swapped, close[0])] if close else None


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """Return ` Did you mean 'x'?` for the nearest known name, or nothing if none is near."""
    name = nearest(wrong, known)
    return "" if name is None else f" Did you mean '{name}'?"


def some(names: Sequence[str], most: int = 8, separator: str = ", ") -> str:
    """Lists the first few names for a sentence, and says how many more there are."""
    return separator.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def causes(error: "ValidationError") -> list[tuple[str, str]]:
    """The place and cause of each problem that pydantic found. Lists are counted from 1."""
    listed = []
    for problem in error.errors(include_url=False):
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        if problem["type"] == "missing":
            cause = "is missing"
        elif problem["type"] == "value_error":
            cause = problem["msg"].removeprefix("Value error, ")
        else:
            cause = f"{problem['msg'].replace('Input should', 'should')}, not {str(problem['input'])[:60]!r}"
        listed.append((place.lstrip("."), cause.removesuffix(".")))
    return listed


def explain(error: "ValidationError") -> str:
    """The first problem, as a sentence."""
    text = ": ".join(filter(None, causes(error)[0]))
    return text if text.endswith("?") else f"{text}."


def callers_line() -> str:
    """The innermost line of the call stack that is not otbridge's own, such as `mine.py, line 12`."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "otbridge":
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else ""
