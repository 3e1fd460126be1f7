"""Pausing from the terminal. OpenTrack's own button does nothing during the bridge's many pauses."""

import asyncio
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable


def call_on_enter(action: Callable[[], None]) -> bool:
    """From now on, call `action` in the running loop whenever Enter is pressed. Returns False without a terminal."""
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    if sys.platform != "win32":
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # or reading would stop a bridge that runs in the background
    loop, terminal = asyncio.get_running_loop(), sys.stdin.fileno()

    def read() -> None:
        # This bypasses Python's buffer, whose lock would hold up the program's exit.
        with contextlib.suppress(OSError, RuntimeError):
            while os.read(terminal, 1024):
                loop.call_soon_threadsafe(action)

    threading.Thread(target=read, name="otbridge terminal", daemon=True).start()
    return True
