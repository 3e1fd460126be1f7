"""The keys that choose the signalling, for a whole model, a line or a route."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from otbridge.model.schema import Schema

LONGEST_DISTANCE_M = 20_000

SignallingKind = Literal["cab", "lineside", "moving-block"]
Distance = Annotated[float, Field(ge=0, le=LONGEST_DISTANCE_M)]
DistantDistance = Annotated[float, Field(gt=0, le=LONGEST_DISTANCE_M)]
Sighting = Annotated[float, Field(ge=0, le=120)]

_KINDS_THAT_USE: dict[str, tuple[SignallingKind, ...]] = {
    "distant_m": ("lineside",),
    "sighting_s": ("lineside",),
    "overlap_m": ("cab", "lineside"),
    "safety_margin_m": ("moving-block",),
}
_REASONS = {
    "distant_m": "only lineside signalling has distant signals",
    "sighting_s": "a driver must see the signals only under lineside signalling",
    "overlap_m": "moving block has a safety margin in place of overlaps",
    "safety_margin_m": "only moving block has a safety margin; fixed blocks have 'overlap_m'",
}


def key_without_effect(table: Schema, kinds: Collection[SignallingKind]) -> tuple[str, str] | None:
    """A key of the table that none of these kinds of signalling uses, and the reason."""
    for key, users in _KINDS_THAT_USE.items():
        value = getattr(table, key)
        is_stated = bool(value) and value != type(table).model_fields[key].default
        if is_stated and not any(kind in users for kind in kinds):
            return key, f"has no effect with signalling = {' or '.join(map(repr, sorted(kinds)))}: {_REASONS[key]}"
    return None


class OwnSignalling(Schema):
    """The keys by which a line or a route can differ from `[simulation]`."""

    signalling: SignallingKind | None = None
    """Its own kind of signalling. Default: as in `[simulation]`, like the next four keys."""
    distant_m: DistantDistance | None = None
    """From a distant signal to its main signal. For a route, that is the signal at the route's start."""
    sighting_s: Sighting | None = None
    """For how long a driver sees a signal before the train passes the signal."""
    overlap_m: Distance | None = None
    """The track beyond a signal that must be free. For a route, that is the signal at the route's end."""
    safety_margin_m: Distance | None = None
    """The least distance to the train ahead under moving block."""

    @model_validator(mode="after")
    def _keys_suit_the_signalling(self) -> Self:
        if self.signalling and (unused := key_without_effect(self, [self.signalling])):
            raise ValueError(f"'{unused[0]}' {unused[1]}")
        return self
