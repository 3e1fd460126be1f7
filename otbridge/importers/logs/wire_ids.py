"""Gives the routes whose IDs we made up those that a recording shows."""

from collections.abc import Collection

from otbridge.importers.draft import Draft, Plain
from otbridge.importers.route_matching import Matcher, Sought, stations_of
from otbridge.support.errors import some

_SAME_WITHIN_M, _SAME_WITHIN_SHARE = 25.0, 0.02


def take_wire_ids(draft: Draft, seen: dict[str, Plain], measured: Collection[str]) -> None:
    """Of a route that was not measured from end to end, the length that was seen is only the least."""
    unknown = [route_id for route_id in seen if route_id not in draft.routes]
    if not any(route.get("provisional_id") for route in draft.routes.values()):
        return
    sought = {}
    for route_id, route in seen.items():
        length_m = route.get("length_m", 0)
        slack_m = max(_SAME_WITHIN_M, _SAME_WITHIN_SHARE * length_m)
        most_m = length_m + slack_m if route_id in measured else float("inf")
        sought[route_id] = Sought(length_m - slack_m, most_m, route.get("next", []), stations_of(route), route_id)
    matches, guessed = Matcher(sought, draft).decide()
    draft.rename_routes({ours: theirs for theirs, ours in matches.items()})
    left = sum(bool(route.get("provisional_id")) for route in draft.routes.values())
    draft.assumed = [text for text in draft.assumed if left or not text.startswith("railML lists no routes")]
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
