"""Logging: structlog in front, the standard library behind, so that a host program decides where lines go."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import structlog

_SUBJECTS = ("time", "train", "station", "policy")
"""What a line of the log is about. The sentence names these already, so only the JSON form has them as fields."""


def _without_empty_fields(
    _logger: object, _level: str, entry: structlog.typing.EventDict
) -> structlog.typing.EventDict:
    return {key: value for key, value in entry.items() if value is not None}


def _plain(_logger: object, _level: str, entry: structlog.typing.EventDict) -> str:
    text = str(entry.pop("event"))
    trace = entry.pop("exception", None)
    details = ", ".join(f"{key}: {value}" for key, value in entry.items() if key not in _SUBJECTS)
    if details:
        text += f" ({details})"
    return f"{text}\n{trace}" if trace else text


_processors: list[structlog.typing.Processor] = [structlog.processors.format_exc_info, _plain]
_backend = logging.getLogger("otbridge")
log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    _backend, processors=_processors, wrapper_class=structlog.stdlib.BoundLogger
)


def log_to_stderr(*, as_json: bool = False) -> None:
    """Set logging up for the command line, where standard output is kept for results."""
    if as_json:
        _processors[1:] = [
            _without_empty_fields,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.JSONRenderer(),
        ]
    _backend.handlers = [logging.StreamHandler(sys.stderr)]
    _backend.setLevel(logging.INFO)


@contextmanager
def warnings_hidden() -> Iterator[None]:
    level = _backend.level
    _backend.setLevel(logging.ERROR)
    try:
        yield
    finally:
        _backend.setLevel(level)


class RareWarnings:
    """Warns of the first ten cases and then of every thousandth, so that much bad input does not flood the log."""

    def __init__(self) -> None:
        self.count = 0

    def warn(self, text: str) -> None:
        self.count += 1
        if self.count <= 10:
            log.warning(text)
        elif self.count % 1000 == 0:
            log.warning(text, so_far=self.count)
