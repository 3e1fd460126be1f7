"""Detects a run that the bridge has started by accident.

`startSimulation` both resumes a run and starts one. If the user presses Stop just as the bridge resumes, OpenTrack
starts a new run that nobody wanted: a *stray run*. It is recognised by its `simStarted`, which comes where a
`simContinued` was due. The connection withholds the events of a stray run from the bridge, and ends that run.
"""

from time import monotonic

from otbridge.otd import events
from otbridge.otd.message import Event, Group

_ANSWERED_WITHIN_S = 3.0
_ENDED_WITHIN_S = 10.0


class StrayRuns:
    def __init__(self) -> None:
        self.run_has_stopped = False
        """Whether the last run has ended, even if its `simStopped` is still in the inbox."""
        self.must_be_ended = False
        """Whether a stray run is under way, and has not been told to end."""
        self._resumed_at: float | None = None
        self._stray_since: float | None = None

    def note_resume(self) -> None:
        self._resumed_at = monotonic()

    def cancel_resume(self) -> None:
        self._resumed_at = None

    def note_end_sent(self) -> None:
        self.must_be_ended = False

    @property
    def is_unsettled(self) -> bool:
        """Whether a stray run may still come, or has yet to end."""
        return _is_recent(self._resumed_at, _ANSWERED_WITHIN_S) or _is_recent(self._stray_since, _ENDED_WITHIN_S)

    def note_event(self, event: Event) -> bool:
        """Follow each event as it arrives. Returns whether the event belongs to a stray run."""
        if event.group is not Group.SIMULATION:
            if isinstance(event, events.SimReadyForSimulation):
                self._resumed_at = self._stray_since = None
            return self._stray_since is not None and event.group is not Group.SERVER
        if isinstance(event, events.SimStarted):
            self.must_be_ended = _is_recent(self._resumed_at, _ANSWERED_WITHIN_S)
            self._stray_since = monotonic() if self.must_be_ended else None
        was_stray = self._stray_since is not None
        if isinstance(event, events.SimStopped):
            self.run_has_stopped, self.must_be_ended, self._stray_since = True, False, None
        elif not isinstance(event, events.Ping):
            self.run_has_stopped, self._resumed_at = was_stray, None
        return was_stray


def _is_recent(moment: float | None, within_s: float) -> bool:
    return moment is not None and monotonic() - moment < within_s
