"""The resources of this process: its cores and its garbage collector."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

import psutil


def usable_cores() -> int:
    """How many cores this process may use."""
    try:
        return len(psutil.Process().cpu_affinity() or ()) or 1
    except AttributeError:  # macOS
        return os.cpu_count() or 1


@contextmanager
def collector_paused() -> Iterator[None]:
    """The collector would double the time of work that makes a million objects and no cycles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
