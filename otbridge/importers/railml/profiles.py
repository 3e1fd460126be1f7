"""The speed limit and the gradient on each piece of track, each way. A value holds until it is changed."""

from collections import deque
from collections.abc import Iterator

from otbridge.importers.railml.tracks import DOWN, UP, TrackPosition, Tracks

Profile = dict[TrackPosition, float]
"""From each spot to the next along its track."""


def _spots(tracks: Tracks, index: int, way: int) -> Iterator[TrackPosition]:
    return (TrackPosition(index, pos, way) for pos in tracks.tracks[index].places[::way])


def _carry_on(tracks: Tracks, profile: Profile, *, through_branches: bool) -> None:
    """Straight on first, so that a main line keeps its value where a siding joins it."""
    waiting = deque((spot, profile[spot]) for spot in profile)
    done = set[TrackPosition]()
    while waiting:
        spot, figure = waiting.popleft()
        if spot not in done:
            done.add(spot)
            for move in tracks.moves(spot):
                if move.to not in profile and not move.diverges:
                    profile[move.to] = profile.setdefault(spot, figure)
                    waiting.appendleft((move.to, profile[spot]))
                elif move.to not in profile and through_branches:
                    waiting.append((move.to, profile.setdefault(spot, figure)))
            profile.setdefault(spot, figure)


def _mirror(tracks: Tracks, profile: Profile, sign: int) -> int:
    """Give each piece that has a value one way the same the other way. Says how many lacked one."""
    count = 0
    for spot, figure in list(profile.items()):
        for move in tracks.moves(spot)[:1]:
            if move.length_m and move.to.turned() not in profile:
                profile[move.to.turned()], count = sign * figure + 0.0, count + 1
    return count


def speed_limits(tracks: Tracks, assumed: list[str]) -> Profile:
    limits: Profile = {}
    for index in range(len(tracks.tracks)):
        for way in (UP, DOWN):
            before = now = None
            for spot in _spots(tracks, index, way):
                if spot in tracks.speeds:
                    before, now = now, tracks.speeds[spot] or before
                if now is not None:
                    limits[spot] = now
    _carry_on(tracks, limits, through_branches=True)
    if _mirror(tracks, limits, 1):
        assumed.append("Where the file gives no speed for a piece of track, it has that of the other way or the next.")
        _carry_on(tracks, limits, through_branches=True)
        _mirror(tracks, limits, 1)
        _carry_on(tracks, limits, through_branches=True)
    return limits


def gradients(tracks: Tracks) -> Profile:
    slopes = dict(tracks.slopes)
    _carry_on(tracks, slopes, through_branches=False)
    _mirror(tracks, slopes, -1)
    return slopes
