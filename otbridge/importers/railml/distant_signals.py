"""The distance from each main signal back to its distant signal.

Rules:
- A distant signal announces the next main or combined signal on every path. A combined signal does so too.
- A distant signal in the place of a main signal announces the following main signal.
- Where several signals or paths lead to one main signal, the shortest distance holds, since a driver may have no more
  warning than that. So a distant signal wins over a combined signal that stands before it.
"""

import heapq

from otbridge.importers.draft import Draft
from otbridge.importers.railml.tracks import TrackPosition, Tracks
from otbridge.model.signalling_keys import LONGEST_DISTANCE_M
from otbridge.support.errors import some

_SAME_PLACE_M = 0.001  # lengths are rounded to millimetres


def distant_distances(tracks: Tracks, draft: Draft) -> dict[TrackPosition, float]:
    """By main signal: the value of `distant_m` for the routes that start there."""
    if not (tracks.distant_signals or tracks.combined_signals):
        return {}
    draft.has_distant_signals = True
    nearest = _nearest_announcements(tracks)
    used = {origin for _, origin in nearest.values()}
    for position, name in tracks.distant_signals.items():
        if position in used:
            draft.report.read["distant signals"] += 1
        else:
            draft.report.leave_out("distant signals that lead to no main signal, or that are not the nearest", name)
    if too_far := [tracks.signals[main] for main, (run_m, _) in nearest.items() if run_m > LONGEST_DISTANCE_M]:
        draft.assumed.append(
            f"A distant signal stands at most {LONGEST_DISTANCE_M:,.0f} m before its main signal: {some(too_far)}."
        )
    if unannounced := [name for position, name in tracks.signals.items() if position not in nearest]:
        draft.assumed.append(
            f"Main signals with no distant signal in the file get one at the default distance: {some(unannounced)}."
        )
    return {main: min(round(run_m, 3), LONGEST_DISTANCE_M) for main, (run_m, _) in nearest.items()}


def _nearest_announcements(tracks: Tracks) -> dict[TrackPosition, tuple[float, TrackPosition]]:
    """By main signal: the distance to the nearest signal that announces it, and the position of that signal.

    One Dijkstra's search starts from all announcing signals together, so each position is visited at most twice.
    """
    queue = [(0.0, origin, origin) for origin in {*tracks.distant_signals, *tracks.combined_signals}]
    heapq.heapify(queue)
    nearest: dict[TrackPosition, tuple[float, TrackPosition]] = {}
    visited = set[tuple[TrackPosition, bool]]()
    while queue:
        run_m, position, origin = heapq.heappop(queue)
        has_moved = run_m >= _SAME_PLACE_M
        if (position, has_moved) in visited:
            continue
        visited.add((position, has_moved))
        if has_moved and position in tracks.signals:
            nearest[position] = (run_m, origin)
            continue
        for move in tracks.moves(position):
            heapq.heappush(queue, (run_m + move.length_m, move.to, origin))
    return nearest
