"""The ways in which the mock can misbehave, as real OpenTrack has been seen to."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from otbridge.support.clock import parse_time
from otbridge.support.errors import InputError, suggestion

_DEFAULTS = {"refuse": 0.02, "silent": 1.0, "late": 8.0, "vanish": -1.0}
_OTHER_NAMES = {"refused": "refuse", "no-answer": "silent", "unanswered": "silent", "late-server": "late"}


@dataclass(frozen=True)
class Faults:
    refuse: float = 0.0
    """The chance that the command port closes for a moment after a command."""
    silent: float = 0.0
    """The chance that a command is obeyed but never answered."""
    late: float = 0.0
    """Further seconds until the command port opens."""
    vanish: float | None = None
    """The simulation time at which the mock disappears without a word; below zero, in the middle of the run."""

    @classmethod
    def parse(cls, texts: Iterable[str]) -> Self:
        """Read `refuse,silent=0.1,late=5,vanish=07:30`. The values are optional."""
        values = {}
        for item in filter(None, (part.strip() for text in texts for part in text.split(","))):
            name, _, value = item.lower().partition("=")
            name = _OTHER_NAMES.get(name, name)
            if name not in _DEFAULTS:
                raise InputError(
                    f"There is no fault '{name}'.{suggestion(name, _DEFAULTS)} The faults are: {', '.join(_DEFAULTS)}."
                )
            try:
                values[name] = _DEFAULTS[name] if not value else parse_time(value) if name == "vanish" else float(value)
            except ValueError:
                raise InputError(
                    f"--faults {item}: '{value}' is not a {'time' if name == 'vanish' else 'number'}."
                ) from None
            if value and not 0 <= values[name] <= (1 if name in ("refuse", "silent") else float("inf")):
                raise InputError(f"--faults {item}: a chance is from 0 to 1, and a time is not negative.")
        return cls(**values)
