"""The way into the kernel from Python."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from otbridge.model import physics
from otbridge.support.compiling import jit


def entry_point(purpose: str) -> Callable[[Callable[..., Any]], jit.EntryPoint]:
    """Its machine code is kept until this folder, the shared formulas or its own folder change."""
    return jit.entry_point(purpose, *physics.SOURCES, *Path(__file__).parent.glob("*.py"))
