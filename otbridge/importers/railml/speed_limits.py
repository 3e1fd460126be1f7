"""The ordinary speed limits of railML's tracks, and the limits of each speed type.

The ordinary limits come from the changes for all trains. Where there are none, they come from the basic profile, or
else they are the highest limits of all types.

A type's limit holds until the type's next change. The limit may be above the ordinary limit, except:
- in a `decreasing` profile;
- beyond the branch of a switch, since a limit of the main line says nothing about a loop;
- after a change for all trains, unless the profile is `increasing`.
"""

import math
from typing import NamedTuple

from otbridge.importers.draft import Draft
from otbridge.importers.railml.profiles import Profile, completed_limits, extended, stated_limits
from otbridge.importers.railml.speed_changes import SpeedChanges
from otbridge.importers.railml.speed_profiles import SpeedType
from otbridge.importers.railml.tracks import TrackPosition, Tracks
from otbridge.support.errors import some

MAX_SPEED_TYPES = 32
"""Each type takes a pass over all tracks."""


class SpeedLimits(NamedTuple):
    ordinary: Profile
    by_type: dict[str, Profile]
    """Only the limits that differ from the ordinary limits."""


_TypedChanges = dict[SpeedType, SpeedChanges]


def speed_limits(tracks: Tracks, for_all: SpeedChanges, typed: _TypedChanges, draft: Draft) -> SpeedLimits:
    if not typed or (len(typed) == 1 and not for_all.speeds):
        only = next(iter(typed.values()), for_all)
        draft.ordinary_speed_types.update(each.name for each in typed)
        return SpeedLimits(completed_limits(tracks, stated_limits(tracks, only.speeds), draft.assumed), {})
    typed = _within_the_limit(typed, draft)
    stated, basic = _stated_ordinary_limits(tracks, for_all, typed, draft)
    ordinary = completed_limits(tracks, stated, draft.assumed)
    in_own_direction = extended(tracks, stated, through_branches=True)
    by_type = {}
    for speed_type, changes in typed.items():
        may_exceed = _where_it_may_exceed(tracks, speed_type, changes, for_all)
        if speed_type != basic and (limits := _type_limits(tracks, changes, may_exceed, ordinary, in_own_direction)):
            by_type[speed_type.name] = limits
        else:
            draft.ordinary_speed_types.add(speed_type.name)
    return SpeedLimits(ordinary, by_type)


def _within_the_limit(typed: _TypedChanges, draft: Draft) -> _TypedChanges:
    """The types with most changes."""
    ranked = sorted(typed, key=lambda each: -len(typed[each].speeds))
    for speed_type in ranked[MAX_SPEED_TYPES:]:
        draft.report.leave_out(f"speed types past the limit of {MAX_SPEED_TYPES}", speed_type.name)
    kept = set(ranked[:MAX_SPEED_TYPES])
    return {speed_type: changes for speed_type, changes in typed.items() if speed_type in kept}


def _stated_ordinary_limits(
    tracks: Tracks, for_all: SpeedChanges, typed: _TypedChanges, draft: Draft
) -> tuple[Profile, SpeedType | None]:
    """The ordinary limits as far as the file states them, and the type that gives all of them, if one type does."""

    def straight_on(changes: SpeedChanges) -> Profile:
        return extended(tracks, stated_limits(tracks, changes.speeds), through_branches=False)

    limits = straight_on(for_all)
    sources = _ordinary_types(typed, may_be_special=not limits)
    highest: Profile = {}
    for speed_type in sources:
        for position, limit in straight_on(typed[speed_type]).items():
            highest[position] = max(limit, highest.get(position, 0.0))
    if any(position not in limits and _has_length(tracks, position) for position in highest):
        names = some([each.name for each in sources])
        source = f"those of '{names}'" if len(sources) == 1 else f"the highest of {names}"
        draft.assumed.append(f"Where the file gives no speed for all trains, the ordinary speed limits are {source}.")
    return highest | limits, sources[0] if len(sources) == 1 and not limits else None


def _has_length(tracks: Tracks, position: TrackPosition) -> bool:
    return any(move.length_m for move in tracks.moves(position))


def _ordinary_types(typed: _TypedChanges, *, may_be_special: bool) -> list[SpeedType]:
    """The basic profile, or else the types whose highest limit is the ordinary limit.

    railML marks a basic profile as `increasing` too, so that mark does not tell a basic profile from a faster one.
    """
    upright = [each for each in typed if not each.is_tilting]
    general = [each for each in upright if not (each.only_lowers or each.has_conditions)]
    if general and all(each.influence for each in general):
        return [max(general, key=lambda each: len({position.track for position in typed[each].speeds}))]
    return general or ((upright or list(typed)) if may_be_special else [])


def _type_limits(
    tracks: Tracks, changes: SpeedChanges, may_exceed: Profile, ordinary: Profile, in_own_direction: Profile
) -> Profile:
    """The limits of one type that differ from `ordinary`. `in_own_direction` has no limit that was copied."""
    stated = {position: limit or math.inf for position, limit in changes.speeds.items()}
    own = extended(tracks, stated, through_branches=True)
    limits = {position: (limit, bool(may_exceed.get(position))) for position, limit in own.items()}
    for position in own:
        for move in tracks.moves(position)[:1]:
            opposite = move.to.opposite()
            if move.length_m and (changes.has_both_directions or opposite not in in_own_direction):
                limits.setdefault(opposite, limits[position])
    different = {}
    for position, (limit, is_free) in limits.items():
        usual = ordinary.get(position, math.inf)
        if limit < usual or (is_free and usual < limit < math.inf):
            different[position] = limit
    return different


def _where_it_may_exceed(
    tracks: Tracks, speed_type: SpeedType, changes: SpeedChanges, for_all: SpeedChanges
) -> Profile:
    """1 where the type's limit may be above the ordinary limit."""
    if speed_type.only_lowers:
        return {}
    overruled = {} if speed_type.influence == "increasing" else dict.fromkeys(for_all.speeds, 0.0)
    return extended(tracks, overruled | dict.fromkeys(changes.speeds, 1.0), through_branches=False)
