"""Warns of a policy that does not return. Policies run in the thread that made them, so another thread watches."""

import sys
import threading
from collections.abc import Callable
from time import monotonic
from typing import Self

from otbridge.engine.engine import Engine
from otbridge.engine.policy.base import Policy
from otbridge.engine.policy.runner import frame_of_policy
from otbridge.support.log import log

_WARN_AFTER_S = 3.0
_CHECK_EVERY_S = 0.2


class Watchdog:
    """A context manager that watches the policies of the thread that enters it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._observers: list[Callable[[float], None]] = []
        self._done = threading.Event()
        self._warned_of: set[Policy] = set()

    def observe_long_calls(self, observer: Callable[[float], None]) -> None:
        """While a call of a policy lasts, call `observer` repeatedly with its duration, in the watchdog's thread."""
        self._observers.append(observer)

    def __enter__(self) -> Self:
        self._done.clear()
        threading.Thread(
            target=self._watch, args=[threading.get_ident()], name="otbridge watchdog", daemon=True
        ).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    @property
    def policy_is_running(self) -> bool:
        return self._engine.current_run is not None and self._engine.current_run.runner.at_work is not None

    def _watch(self, thread: int) -> None:
        call, since = None, 0.0
        while not self._done.wait(_CHECK_EVERY_S):
            current_run = self._engine.current_run
            policy = current_run.runner.at_work if current_run else None
            if current_run is None or policy is None:
                call = None
            elif call != (id(current_run), current_run.runner.calls):
                call, since = (id(current_run), current_run.runner.calls), monotonic()
            else:
                lasted_s = monotonic() - since
                if lasted_s >= _WARN_AFTER_S and policy not in self._warned_of:
                    self._warned_of.add(policy)
                    log.warning(
                        f"Policy {current_run.runner.labels[policy]} has not returned for {lasted_s:.0f} s"
                        f"{_where(thread)}. The bridge waits for it; Ctrl-C stops.",
                        time=current_run.traffic.time,
                        policy=current_run.runner.labels[policy],
                    )
                for observer in self._observers:
                    observer(lasted_s)


def _where(thread: int) -> str:
    """The line that the policy's own method has reached, as a phrase for the warning."""
    frame = frame_of_policy(sys._current_frames().get(thread))
    if frame is None:
        return ""
    return f" (in {frame.f_code.co_name}: {frame.f_code.co_filename}, line {frame.f_lineno})"
