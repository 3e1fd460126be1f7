"""The ways in which the mock can misbehave, as real OpenTrack has been seen to."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from otbridge.support.clock import parse_time
from otbridge.support.errors import InputError, suggestion

_DEFAULTS = {"refuse": 0.02, "silent": 1.0, "late": 8.0, "vanish": -1.0}
_CHANCES = ("refuse", "silent")
_OTHER_NAMES = {"refused": "refuse", "no-answer": "silent", "unanswered": "silent", "late-server": "late"}


@dataclass(frozen=True)
class Faults:
    """The faults that are switched on. By default there are none."""

    refuse: float = 0.0
    """The chance that the command port closes for a moment after a command."""
    silent: float = 0.0
    """The chance that a command is obeyed but never answered."""
    late: float = 0.0
    """Further seconds until the command port opens."""
    vanish: float | None = None
    """The simulation time at which the mock disappears without a message; below zero, in the middle of the run."""

    @classmethod
    def parse(cls, texts: Iterable[str]) -> Self:
        """Read `refuse,silent=0.1,late=5,vanish=07:30`. The values are optional."""
        items = [part.strip() for text in texts for part in text.split(",")]
        return cls(**dict(_parse_fault(item) for item in items if item))


def _parse_fault(item: str) -> tuple[str, float]:
    name, _, text = item.lower().partition("=")
    name = _OTHER_NAMES.get(name, name)
    if name not in _DEFAULTS:
        raise InputError(
            f"There is no fault '{name}'.{suggestion(name, _DEFAULTS)} The faults are: {', '.join(_DEFAULTS)}."
        )
    if not text:
        return name, _DEFAULTS[name]
    is_time = name == "vanish"
    try:
        value = parse_time(text) if is_time else float(text)
    except ValueError:
        raise InputError(f"--faults {item}: '{text}' is not a {'time' if is_time else 'number'}.") from None
    highest = 1 if name in _CHANCES else float("inf")
    if not 0 <= value <= highest:
        raise InputError(f"--faults {item}: a chance is from 0 to 1, and a time is not negative.")
    return name, value
