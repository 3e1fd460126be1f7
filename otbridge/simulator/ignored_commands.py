"""Commands that have no effect. As in OpenTrack, a wrong ID is ignored; unlike there, the user is told."""

from collections.abc import Mapping
from typing import Any

from otbridge.otd.message import Command
from otbridge.support.errors import suggestion
from otbridge.support.log import log

_MOST_WARNINGS = 1000


class NoEffect(Exception):
    """A command is ignored. The text says why."""


def find(kind: str, name: str, known: Mapping[str, Any]) -> Any:
    if name not in known:
        raise NoEffect(f"there is no {kind} '{name}'.{suggestion(name, known)}")
    return known[name]


def note_ignored(noted: dict[str, None], text: str, time: float, command: Command | None = None) -> None:
    """Log the text, unless it has been noted before."""
    if text not in noted and len(noted) < _MOST_WARNINGS:
        noted[text] = None
        about = {"train": getattr(command, "train_id", None), "station": getattr(command, "station_id", None)}
        log.warning(text, time=time, **about)
