"""The way into the kernel from Python."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from otbridge.model import dynamics_compiled
from otbridge.support.jit import decorators


def entry_point(purpose: str) -> Callable[[Callable[..., Any]], decorators.EntryPoint]:
    """Marks a function that Python calls. It is compiled again when the kernel, the formulas or its folder change."""
    return decorators.entry_point(purpose, *dynamics_compiled.SOURCES, *Path(__file__).parent.rglob("*.py"))
