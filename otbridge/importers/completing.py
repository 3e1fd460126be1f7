"""The steps after all files are read: one file fills the gaps of another, and what a run needs is assumed."""

from collections.abc import Sequence

from otbridge.importers.draft import Draft, Plain, route_length_m
from otbridge.importers.route_matching import ExternalRoute, RouteMatcher, stations_of

_SAME_WITHIN_M, _SAME_WITHIN_SHARE = 3.0, 0.01
_PROFILES = ("speeds", "gradients", "speeds_by_type")


def copy_profiles(tracks: Draft, draft: Draft) -> None:
    """Copy speeds, gradients and distant signals from railML's routes (`tracks`) to the routes that replace them.

    The routes of `draft` have OpenTrack's own IDs, so the two sets must be matched first.
    """
    external = {}
    for route_id, route in draft.routes.items():
        length_m = route_length_m(route)
        tolerance_m = max(_SAME_WITHIN_M, _SAME_WITHIN_SHARE * length_m)
        text = " ".join(draft.signal_names.get(route_id, ())) + f" {route_id}"
        external[route_id] = ExternalRoute(
            length_m - tolerance_m, length_m + tolerance_m, route.get("next", []), stations_of(route), text
        )
    matched = 0
    for route_id, candidates in RouteMatcher(external, tracks).candidates.items():
        distances_m = [tracks.routes[candidate].get("distant_m", 0.0) for candidate in candidates]
        if distances_m and all(distances_m):
            draft.routes[route_id].setdefault("distant_m", min(distances_m))
        profiles = [{key: tracks.routes[candidate].get(key) for key in _PROFILES} for candidate in candidates]
        if profiles and all(profile == profiles[0] for profile in profiles):
            matched += 1
            _fill_profiles(draft.routes[route_id], profiles[0])
    draft.assumed.append(
        f"{matched} of {len(draft.routes)} routes have the speeds and gradients of the tracks in "
        f"{tracks.report.source} that match them in length, neighbours and names."
    )
    tracks.report.leave_out("routes, for which the other files' own stand", count=tracks.report.read.pop("routes"))


def _fill_profiles(route: Plain, profiles: Plain) -> None:
    def within_route(steps: list[tuple[float, float]]) -> list[tuple[float, float]]:
        return [step for step in steps if step[0] < route_length_m(route)]

    for key in ("speeds", "gradients"):
        if profiles[key] and not route.get(key):
            route[key] = within_route(profiles[key])
    for name, steps in (profiles["speeds_by_type"] or {}).items():
        route.setdefault("speeds_by_type", {}).setdefault(name, within_route(steps))


def choose_signalling(draft: Draft, files: Sequence[Draft]) -> None:
    """Set the kind of signalling for railML's tracks. The kind is set in one place, so that a user can change it."""
    kinds = (file.rest.get("simulation", {}).get("signalling") for file in files)
    stated = next(filter(None, kinds), None)
    if stated:
        kind, reason = stated, "the given model states that kind"
    elif draft.has_distant_signals:
        kind, reason = "lineside", "the tracks have distant or combined signals"
    else:
        kind, reason = "cab", "the tracks have no distant or combined signals"
    draft.rest["simulation"] = draft.rest.get("simulation", {}) | {"signalling": kind}
    draft.assumed.append(f'The signalling is "{kind}", since {reason} (see `signalling` in [simulation]).')
    for route_id, route in draft.routes.items():
        if route.get("signalling", "lineside") != "lineside" and route.pop("distant_m", None):
            draft.report.leave_out("distant signals of routes that state another kind of signalling", route_id)


def trim_calls_outside(draft: Draft) -> None:
    """OpenTrack's timetables go on beyond the modelled area, and a train runs between its calls inside it."""
    in_the_area = {station for route in draft.routes.values() for station in stations_of(route)}
    inside: dict[str, list[int]] = {}
    for course_id, course in draft.courses.items():
        itineraries = (draft.itineraries.get(name, ()) for name in course.get("itineraries", ()))
        routes = [draft.routes.get(route, {}) for itinerary in itineraries for route in itinerary]
        served = {station for route in routes for station in stations_of(route)} if routes else in_the_area
        inside[course_id] = [n for n, entry in enumerate(course.get("timetable", ())) if entry["station"] in served]
    if not any(len(indices) > 1 for indices in inside.values()):
        return  # the routes name no stations, or other ones
    for course_id, indices in inside.items():
        course = draft.courses[course_id]
        if len(indices) > 1:
            timetable, first, end = course["timetable"], indices[0], indices[-1] + 1
            for entry in (*timetable[:first], *timetable[end:]):
                draft.report.leave_out("calls outside the modelled area", f"{course_id} at {entry['station']}")
            course["timetable"] = timetable[first:end]
            if first and "arrival" in timetable[first]:  # this call becomes the course's origin
                timetable[first].setdefault("departure", timetable[first].pop("arrival"))
        elif course.get("timetable") and "itineraries" not in course and _is_only_a_timetable(draft, course_id):
            draft.report.leave_out("courses with fewer than two calls in the modelled area", course_id)
            del draft.courses[course_id]


def _is_only_a_timetable(draft: Draft, course_id: str) -> bool:
    """Whether the course can be removed, since no rotation or incident of a given model names it."""
    in_rotations = (name for rotation in draft.rest.get("rotations", ()) for name in rotation.get("courses", ()))
    return course_id not in {*in_rotations, *(halt["train"] for halt in draft.rest.get("halts", ()))}


def drop_unknown_tracks(draft: Draft) -> None:
    """Remove the planned tracks that no route has. A timetable may number tracks unlike the infrastructure."""
    tracks: dict[str, set[str]] = {}
    for route in draft.routes.values():
        for point in route.get("stations", ()):
            if "track" in point:
                tracks.setdefault(point["station"], set()).add(point["track"])
    if not tracks:
        return
    for course_id, course in draft.courses.items():
        for entry in course.get("timetable", ()):
            if (
                "tracks" in entry
                and entry["station"] in tracks
                and tracks[entry["station"]].isdisjoint(entry["tracks"])
            ):
                example = f"{course_id} at {entry['station']}: {', '.join(entry.pop('tracks'))}"
                draft.report.leave_out("station tracks that the infrastructure does not have", example)


def assume_speeds(draft: Draft, line_speed_kmh: float | None) -> None:
    unlimited = [route for route in draft.routes.values() if not route.get("speeds")]
    if unlimited and line_speed_kmh:
        for route in unlimited:
            route["speeds"] = [(0, line_speed_kmh)]
        draft.assumed.append(f"{len(unlimited)} routes are limited to {line_speed_kmh:g} km/h.")
    elif unlimited:
        draft.assumed.append(f"{len(unlimited)} routes have no speed limit (set one with --line-speed).")
    if level := sum(not route.get("gradients") for route in draft.routes.values()):
        draft.assumed.append(f"{level} routes are level.")


def assume_dynamics(draft: Draft) -> None:
    """Complete the rolling stock with usual figures, if the model has routes and the course has a top speed."""
    if not draft.routes:
        return
    for course_id, course in draft.courses.items():
        stock = draft.rolling_stock.get(course.get("rolling_stock", ""), {})
        top_kmh = stock.get("max_speed_kmh") or course.get("max_speed_kmh")
        if top_kmh is None or "timetable" not in course:
            continue
        name = course.setdefault("rolling_stock", course_id)
        stock = draft.rolling_stock.setdefault(name, stock)
        if "max_speed_kmh" not in stock:
            sharing = [other for other in draft.courses.values() if other.get("rolling_stock") == name]
            stock["max_speed_kmh"] = max(other.get("max_speed_kmh", 0) for other in sharing)
        length_m = stock.get("length_m", 150)
        mass_t = stock.get("mass_t", round(2 * length_m))
        usual = {"length_m": length_m, "mass_t": mass_t}
        if not stock.get("tractive_effort_kmh_n"):
            usual |= {"max_effort_kn": round(min(0.7 * mass_t, 300)), "power_kw": round(min(10 * mass_t, 6000))}
        if missing := {key: value for key, value in usual.items() if key not in stock}:
            stock |= missing
            draft.assumed.append(f"{name}: {', '.join(f'{key} = {value:g}' for key, value in missing.items())}.")
        if "resistance_n" not in stock:
            draft.assumed.append(
                "Trains brake at 0.5 m/s² and have a passenger train's resistance, unless the model says otherwise."
            )
