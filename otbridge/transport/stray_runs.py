"""Keeps a Stop a stop.

`startSimulation` both resumes and starts. If the user's Stop crosses our resume, OpenTrack starts a run that nobody
wanted. That run is known by its `simStarted`, which comes where a `simContinued` was due. Its events are set aside.
"""

from time import monotonic

from otbridge.otd import events
from otbridge.otd.message import Event, Group

ANSWERED_WITHIN_S = 3.0
_ENDED_WITHIN_S = 10.0


class StrayRuns:
    def __init__(self) -> None:
        self.run_has_stopped = False
        """Whether the newest word of a run is its end, even if the bridge has yet to take that event."""
        self.must_be_ended = False
        self._resumed_at: float | None = None
        self._stray_since: float | None = None

    def note_resume(self) -> None:
        self._resumed_at = monotonic()

    def cancel_resume(self) -> None:
        self._resumed_at = None

    @property
    def is_unsettled(self) -> bool:
        """Whether a stray run may still come, or has yet to end."""
        return self._awaits_answer or (
            self._stray_since is not None and monotonic() - self._stray_since < _ENDED_WITHIN_S
        )

    @property
    def _awaits_answer(self) -> bool:
        resumed_at = self._resumed_at
        return resumed_at is not None and monotonic() - resumed_at < ANSWERED_WITHIN_S

    def is_stray(self, event: Event) -> bool:
        """To be called for each event as it comes."""
        if event.group is not Group.SIMULATION:
            if isinstance(event, events.SimReadyForSimulation):
                self._resumed_at = self._stray_since = None
            return self._stray_since is not None and event.group is not Group.SERVER
        if isinstance(event, events.SimStarted):
            self.must_be_ended = self._awaits_answer
            self._stray_since = monotonic() if self.must_be_ended else None
        was_stray = self._stray_since is not None
        if isinstance(event, events.SimStopped):
            self.run_has_stopped, self.must_be_ended, self._stray_since = True, False, None
        elif not isinstance(event, events.Ping):
            self.run_has_stopped, self._resumed_at = was_stray, None
        return was_stray
