"""The speed limit and the gradient on each piece of track, in each direction. A value holds until it is changed."""

from collections import deque
from collections.abc import Iterator, Mapping

from otbridge.importers.railml.tracks import DOWN, UP, TrackPosition, Tracks

Profile = dict[TrackPosition, float]
"""The value that holds from each position to the next one on its track."""


def _positions(tracks: Tracks, index: int, direction: int) -> Iterator[TrackPosition]:
    return (TrackPosition(index, pos, direction) for pos in tracks.tracks[index].places[::direction])


def _propagate(tracks: Tracks, profile: Profile, *, through_branches: bool) -> None:
    """Extend values to the track ahead that has none.

    Straight moves come first, so that a main line keeps its value where a siding joins it.
    """
    queue = deque((position, profile[position]) for position in profile)
    done = set[TrackPosition]()
    while queue:
        position, figure = queue.popleft()
        if position not in done:
            done.add(position)
            for move in tracks.moves(position):
                if move.to not in profile and not move.diverges:
                    profile[move.to] = profile.setdefault(position, figure)
                    queue.appendleft((move.to, profile[position]))
                elif move.to not in profile and through_branches:
                    queue.append((move.to, profile.setdefault(position, figure)))
            profile.setdefault(position, figure)


def _mirror(tracks: Tracks, profile: Profile, sign: int) -> int:
    """Where a piece of track has a value in one direction only, copy it to the other. Returns the number of copies."""
    count = 0
    for position, figure in list(profile.items()):
        for move in tracks.moves(position)[:1]:
            if move.length_m and move.to.opposite() not in profile:
                profile[move.to.opposite()] = sign * figure + 0.0  # adding 0.0 turns -0.0 into 0.0
                count += 1
    return count


def extended(tracks: Tracks, profile: Profile, *, through_branches: bool) -> Profile:
    """A copy in which each value holds on the track ahead."""
    copy = dict(profile)
    _propagate(tracks, copy, through_branches=through_branches)
    return copy


def stated_limits(tracks: Tracks, speeds: Mapping[TrackPosition, float | None]) -> Profile:
    """The limits from each change to the end of its track."""
    limits: Profile = {}
    for index in sorted({position.track for position in speeds}):
        for direction in (UP, DOWN):
            before = now = None
            for position in _positions(tracks, index, direction):
                if position in speeds:
                    before, now = now, speeds[position] or before  # None restores the previous limit
                if now is not None:
                    limits[position] = now
    return limits


def completed_limits(tracks: Tracks, stated: Profile, assumed: list[str]) -> Profile:
    """The limits on all the track that is joined to a stated limit."""
    limits = extended(tracks, stated, through_branches=True)
    if _mirror(tracks, limits, 1):
        assumed.append(
            "Where the file gives no speed for a piece of track, the other direction or the next piece gives the speed."
        )
        _propagate(tracks, limits, through_branches=True)
        _mirror(tracks, limits, 1)
        _propagate(tracks, limits, through_branches=True)
    return limits


def gradients(tracks: Tracks) -> Profile:
    slopes = extended(tracks, tracks.slopes, through_branches=False)
    _mirror(tracks, slopes, -1)
    return slopes
