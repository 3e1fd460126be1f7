"""Replaces provisional route IDs with OpenTrack's, which a log shows."""

from collections.abc import Collection

from otbridge.importers.draft import Draft, Plain
from otbridge.importers.route_matching import ExternalRoute, RouteMatcher, stations_of
from otbridge.support.errors import some

_SAME_WITHIN_M, _SAME_WITHIN_SHARE = 25.0, 0.02


def adopt_wire_ids(draft: Draft, seen: dict[str, Plain], measured: Collection[str]) -> None:
    """`seen` has the log's routes. For a route that is not in `measured`, the length is only a lower bound."""
    if not any(route.get("provisional_id") for route in draft.routes.values()):
        return
    unknown = [route_id for route_id in seen if route_id not in draft.routes]
    external = {}
    for route_id, route in seen.items():
        length_m = route.get("length_m", 0)
        tolerance_m = max(_SAME_WITHIN_M, _SAME_WITHIN_SHARE * length_m)
        max_m = length_m + tolerance_m if route_id in measured else float("inf")
        external[route_id] = ExternalRoute(
            length_m - tolerance_m, max_m, route.get("next", []), stations_of(route), route_id
        )
    matches, guessed = RouteMatcher(external, draft).decide()
    draft.rename_routes({ours: theirs for theirs, ours in matches.items()})
    left = sum(bool(route.get("provisional_id")) for route in draft.routes.values())
    if not left:
        draft.assumed = [text for text in draft.assumed if not text.startswith("railML lists no routes")]
    if unknown:
        draft.assumed.append(
            f"{sum(each in matches for each in unknown)} routes have the IDs of those in the log that match them in "
            f"length, stations and neighbours. {left} were not seen, and keep ours."
        )
    if guessed:
        draft.assumed.append(
            f"These fit more than one of the model's routes, so the match is a guess: {some(guessed, 50)}."
        )
    if unmatched := [each for each in unknown if each not in matches]:
        draft.assumed.append(f"These fit none of the model's routes, and are added as new ones: {some(unmatched, 50)}.")
