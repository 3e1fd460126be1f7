"""Streams a log through the engine."""

from collections.abc import Callable, Iterable

from otbridge.engine.engine import Engine
from otbridge.engine.results import Summary
from otbridge.importers.logs import Log
from otbridge.otd.message import Event


def replay_log(log: Log, engine: Engine, observers: Iterable[Callable[[Event], None]] = ()) -> Summary:
    """Policies decide as they would have, but the recorded trains do not obey them."""
    for event in log.events():
        engine.handle(event)
        engine.take_commands()
        for observer in observers:
            observer(event)
    summary = engine.finish()
    summary.unreadable = log.unreadable
    return summary
