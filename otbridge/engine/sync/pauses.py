"""Tells the pauses that the bridge asked for from the user's. OTD does not say whose a pause is.

Rules:
- A pause at or after the tick that we wait for is ours. So is one so close before it that no step lies between.
- An OpenTrack that always pauses a step early shows that at the first ticks. Later, such a pause is the user's.
- After an early pause of ours, pauses are asked for that much later, so that they fall on the tick.
"""

from math import gcd

_ROUNDING_S = 0.01
_LONGEST_USUAL_STEP_S = 2.0
_TICKS_TO_LEARN = 2


class Pauses:
    def __init__(self, step_s: float) -> None:
        self._longest_step_s = max(step_s, _LONGEST_USUAL_STEP_S)
        self.margin_s = 0.0
        """How much later than its tick a pause is asked for."""
        self._on_time = 0
        self._first_ms: int | None = None
        self._step_ms = 0

    def begin_run(self) -> None:
        self._first_ms, self._step_ms = None, 0

    def note_time(self, time: float) -> None:
        """Events lie whole steps apart, which shows how long a step can be at most."""
        milliseconds = round(time * 1000)
        if self._first_ms is None:
            self._first_ms = milliseconds
        self._step_ms = gcd(self._step_ms, milliseconds - self._first_ms)

    def is_on_time(self, time: float, due: float) -> bool:
        return time >= due - _ROUNDING_S

    def note_on_time(self) -> None:
        self._on_time += 1

    def may_be_ours(self, *, early_s: float) -> bool:
        """Whether a pause that comes so long before the tick is ours all the same."""
        step_s = min(self._step_ms / 1000, self._longest_step_s)
        is_last_step = early_s < step_s - _ROUNDING_S
        may_always_be_early = self._on_time < _TICKS_TO_LEARN and early_s <= self._longest_step_s + _ROUNDING_S
        return (is_last_step or may_always_be_early) and self.margin_s + early_s <= 2 * self._longest_step_s

    def note_early(self, early_s: float) -> None:
        self.margin_s = round(self.margin_s + early_s, 3)
