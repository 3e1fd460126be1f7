"""Names a policy that does not return. Policies run in the thread that made them, so this watches from another."""

import sys
import threading
from collections.abc import Callable
from time import monotonic
from typing import Self

from otbridge.engine.engine import Engine
from otbridge.engine.policy.base import Policy
from otbridge.engine.policy.runner import frame_of_policy
from otbridge.support.log import log

NAME_AFTER_S = 3.0
_LOOK_EVERY_S = 0.2


class Watchdog:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.on_overdue: Callable[[float], None] | None = None
        """Called in the watchdog's thread, again and again, with the seconds that a call has lasted so far."""
        self._done = threading.Event()
        self._named: set[Policy] = set()

    def __enter__(self) -> Self:
        self._done.clear()
        threading.Thread(
            target=self._watch, args=[threading.get_ident()], name="otbridge watchdog", daemon=True
        ).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    @property
    def policy_is_at_work(self) -> bool:
        return self._engine.current_run is not None and self._engine.current_run.runner.at_work is not None

    def _watch(self, thread: int) -> None:
        call, since = None, 0.0
        while not self._done.wait(_LOOK_EVERY_S):
            current_run = self._engine.current_run
            policy = current_run.runner.at_work if current_run else None
            if current_run is None or policy is None:
                call = None
            elif call != (id(current_run), current_run.runner.calls):
                call, since = (id(current_run), current_run.runner.calls), monotonic()
            else:
                lasted_s = monotonic() - since
                if lasted_s >= NAME_AFTER_S and policy not in self._named:
                    self._named.add(policy)
                    log.warning(
                        f"Policy {current_run.runner.labels[policy]} has not returned for {lasted_s:.0f} s"
                        f"{_where(thread)}. The bridge waits for it; Ctrl-C stops.",
                        time=current_run.traffic.time,
                        policy=current_run.runner.labels[policy],
                    )
                if self.on_overdue:
                    self.on_overdue(lasted_s)


def _where(thread: int) -> str:
    """The line that the policy's own method has come to."""
    frame = frame_of_policy(sys._current_frames().get(thread))
    if frame is None:
        return ""
    return f" (in {frame.f_code.co_name}: {frame.f_code.co_filename}, line {frame.f_lineno})"
