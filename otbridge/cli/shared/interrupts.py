"""Handles Ctrl-C and a closed terminal in the same way on every system.

An interrupt asks the event loop to stop the bridge. A policy that does not return blocks that loop, so the watchdog
*breaks in*: it signals the main thread, whose handler raises `PolicyInterrupted` inside the policy. If several
break-ins fail, the policy is *abandoned*: the watchdog's thread undoes what the journal lists, and ends the process.
"""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from otbridge.support.log import log

if TYPE_CHECKING:
    from otbridge.bridge.bridge import Bridge

_INTERRUPTS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
_HANG_UP = getattr(signal, "SIGHUP", None)
_BREAK_IN_AFTER_S = 0.5
_ABANDON_AFTER_BREAK_INS = 10
_WINDOW_CLOSES = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT
_WINDOWS_WAITS_S = 4.5
_is_stopping = threading.Event()


@contextmanager
def on_interrupt(stop: Callable[[], object], intercept: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """The first interrupt calls `stop` in the running loop; a second one breaks off at once.

    `intercept` is called first. If it returns True, the signal came from this program, and is ignored.
    """
    loop, was_interrupted = asyncio.get_running_loop(), False

    def handle(number: int, _frame: object) -> None:
        nonlocal was_interrupted
        if intercept():
            return
        if was_interrupted and number != _HANG_UP:  # a terminal that closes may hang up more than once
            raise KeyboardInterrupt
        was_interrupted = True
        stop_soon()

    def stop_soon() -> None:
        _is_stopping.set()
        loop.call_soon_threadsafe(stop)

    numbers = list(_INTERRUPTS)
    if _HANG_UP is not None and signal.getsignal(_HANG_UP) != signal.SIG_IGN:  # under nohup it stays ignored
        numbers.append(_HANG_UP)
    with ExitStack() as stack:
        for number in numbers:
            stack.callback(signal.signal, number, signal.signal(number, handle))
        stack.enter_context(_on_console_event(stop_soon))
        stack.callback(_is_stopping.clear)
        yield


@contextmanager
def _on_console_event(stop: Callable[[], None]) -> Iterator[None]:
    """Windows ends a program whose window is closed as soon as its handler returns, so the handler waits for us."""
    if sys.platform != "win32":
        yield
        return
    import ctypes

    done = threading.Event()

    def handle(event: int) -> bool:
        _is_stopping.set()  # Python's own handler does not run while a policy waits in native code
        if event not in _WINDOW_CLOSES:
            return False
        stop()
        done.wait(_WINDOWS_WAITS_S)
        return True

    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        done.set()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)


@contextmanager
def stopping_on_interrupt(bridge: "Bridge") -> Iterator[None]:
    """Stop the bridge on an interrupt, even while a policy does not return."""
    from otbridge.engine.policy.runner import PolicyInterrupted

    signal_is_ours, break_ins = threading.Event(), 0

    def break_in(lasted_s: float) -> None:
        nonlocal break_ins
        if _is_stopping.is_set() and lasted_s >= _BREAK_IN_AFTER_S:
            break_ins += 1
            if break_ins > _ABANDON_AFTER_BREAK_INS:
                _abandon(bridge)
            signal_is_ours.set()
            _interrupt_main_thread()

    def intercept() -> bool:
        if not signal_is_ours.is_set():
            return False
        signal_is_ours.clear()
        if bridge.watchdog.policy_is_running:
            raise PolicyInterrupted("it had not returned when the bridge was stopped")
        return True

    bridge.watchdog.observe_long_calls(break_in)
    with on_interrupt(bridge.stop, intercept):
        yield


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _abandon(bridge: "Bridge") -> None:
    from otbridge.bridge.recovery import release
    from otbridge.support.errors import OtbridgeError

    log.error("The policy cannot be interrupted. Its holds are released, and the bridge ends without a summary.")
    try:
        asyncio.run(release(bridge.connection.client.address))
    except OtbridgeError as error:
        log.error(str(error))
    os._exit(1)
