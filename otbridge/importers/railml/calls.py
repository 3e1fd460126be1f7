"""The calls of a train part."""

import re
from functools import lru_cache
from operator import itemgetter

from otbridge.importers.draft import Plain
from otbridge.importers.parsing.cells import parse_number
from otbridge.importers.parsing.xml_file import Document, Element, attributes, local_name, problem, required, value
from otbridge.importers.railml.register import Register
from otbridge.support.clock import DAY_S, LONGEST_S, parse_time

TO_NEXT = "distance to the next call"
_DURATION = re.compile(r"P(?:0Y)?(?:0M)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d*)?)S)?", re.IGNORECASE)
_ZONE = re.compile(r"(Z|[+-]\d\d:\d\d)$")
# A call may have times of several scopes. The lowest rank is used.
_SCOPES = {"scheduled": 0, "calculated": 1, "published": 2, "earliest": 3, "latest": 4}


@lru_cache(maxsize=2**16)
def _clock_s(text: str) -> float:
    return parse_time(_ZONE.sub("", text))


@lru_cache(maxsize=1024)
def _duration_s(text: str) -> float:
    match = _DURATION.fullmatch(text)
    if match is None:
        raise ValueError(f"'{text[:40]}' is not a duration such as PT30S")
    return sum(float(part or 0) * unit for part, unit in zip(match.groups(), (DAY_S, 3600, 60, 1), strict=True))


def calls_of(document: Document, part: Element, register: Register) -> list[Plain]:
    """A train part's timetable entries. An entry may have the extra key `TO_NEXT`, in the file's own unit."""
    numbered = []
    for call in document.all("ocptt", part):
        given = attributes(call)
        reference = given.get("ocpref") or required(document.path, call, "ocpref")
        if register.stations and reference not in register.stations:
            raise problem(document.path, call, f"there is no ocp '{reference}'")
        try:
            entry = _entry(call, given, register)
            numbered.append((parse_number(given["sequence"]) if "sequence" in given else 0, entry))
        except ValueError as error:
            raise problem(document.path, call, error) from None
        entry["station"] = register.stations.get(reference, reference)
    return [entry for _, entry in sorted(numbered, key=itemgetter(0))]


def _entry(call: Element, given: dict[str, str], register: Register) -> Plain:
    entry: Plain = {}
    track = given.get("trackinfo") or register.track_names.get(given.get("trackref", "no track"))
    best_rank = len(_SCOPES)
    for child in call:
        kind = local_name(child.tag)
        if kind == "times":
            times = attributes(child)
            rank = _SCOPES.get(times.get("scope", "scheduled").lower(), best_rank)
            if rank < best_rank and (times.get("arrival") or times.get("departure")):
                best_rank = rank
                _set_times(entry, times)
        elif kind == "sectiontt" and (distance := value(child, "distance")):
            entry[TO_NEXT] = parse_number(distance)
        elif kind == "stopdescription":
            for detail in child:
                if local_name(detail.tag) == "stoptimes" and (dwell := value(detail, "minimaltime")):
                    entry["dwell_s"] = _duration_s(dwell)
                elif local_name(detail.tag) == "trackinfo":
                    track = track or value(detail, "track")
    if kind := given.get("ocptype", ""):
        entry["stop"] = kind.lower() != "pass"
    if track:
        entry["tracks"] = [track]
    return entry


def _set_times(entry: Plain, times: dict[str, str]) -> None:
    for key, day_key in (("arrival", "arrivalday"), ("departure", "departureday")):
        if text := times.get(key):
            entry[key] = _clock_s(text)
            if times.get(day_key):
                entry[key] += DAY_S * parse_number(times[day_key])
            if abs(entry[key]) > LONGEST_S:
                raise ValueError(f"its {key} is past the limit of {LONGEST_S // DAY_S} days")
        else:
            entry.pop(key, None)
