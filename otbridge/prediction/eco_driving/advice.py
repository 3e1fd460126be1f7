"""A part of a speed profile, as one of OTD's commands can carry it out."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from otbridge.model.railway import Stretch
from otbridge.planning.driving.profile import Phase, SpeedProfile
from otbridge.planning.driving.trip import Trip


class Advice(NamedTuple):
    """To coast or to hold a speed over a stretch, until a time."""

    train: str
    """The train's ID."""
    regime: Literal["hold", "coast"]
    """For `Control.limit_speed`, or for `Control.coast`."""
    speed_kmh: float
    """The speed to hold, or the floor under a coasting train."""
    stretch: Stretch
    """Where it applies."""
    end: float
    """When it lapses."""
    reason: str
    """In words, for the decision."""


class AdviceSpan(NamedTuple):
    """A phase of a speed profile, and where it ends."""

    phase: Phase
    to_m: float

    def stretch(self, trip: Trip, train_m: float) -> Stretch:
        """A limit lasts until the tail has left it, so it ends a train's length sooner."""
        from_m = self.phase.start_m
        to_m = self.to_m - train_m if self.phase.regime == "hold" else self.to_m
        return trip.stretch(from_m, max(to_m, from_m + 1))


def spans_of(profile: SpeedProfile) -> Iterator[AdviceSpan]:
    """The phases that need a command."""
    phases = profile.phases
    for phase, to_m in zip(phases, [*(each.start_m for each in phases[1:]), profile.end_m], strict=True):
        if phase.regime != "power" and to_m > phase.start_m + 1:
            yield AdviceSpan(phase, to_m)
