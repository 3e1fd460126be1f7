"""OpenTrack's infrastructure export (trafIT): a graph of double vertices, and routes, paths and itineraries over it.

Edges that the same routes use are joined into one section, so the model is far smaller than the graph.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from otbridge.importers.draft import Draft, Plain
from otbridge.importers.parsing.xml_file import Element, children, number, plain, problem, required, value

_Key = tuple[str, str]  # a document and an ID
_Piece = tuple[int, float]  # an edge or a vertex pair, by number, and its length


def _members(root: Element, group: str, *names: str) -> Iterator[Element]:
    return (member for parent in children(root, group) for member in children(parent, *names))


def _attributes(element: Element) -> Any:
    """The element itself if its attributes are spelled as usual, which is several times faster than looking them up."""
    is_usual = element.get("documentname") is not None
    return element if is_usual else {plain(key): str(text).strip() for key, text in element.items()}


class _VertexGraph:
    """Vertices are numbered; a vertex pair is known by the lower of its two numbers."""

    def __init__(self, path: Path, root: Element) -> None:
        self.path = path
        self.number: dict[_Key, int] = {}
        self.station: list[str] = []
        self.name: list[str] = []
        self.timing: dict[int, tuple[str, str]] = {}
        """The station and the track's name, for each pair with a station vertex."""
        neighbours: list[_Key] = []
        marked = []
        for vertex in _members(root, "vertices", "vertex", "stationvertex"):
            get = _attributes(vertex).get
            document = get("documentname", "")
            self.number[document, get("id")] = len(neighbours)
            if plain(vertex.tag) == "stationvertex":
                marked.append((len(neighbours), get("name") or get("id")))
            neighbours.append((get("neighbourdocumentname") or document, get("neighbourid")))
            self.station.append(get("station") or "")
            self.name.append(get("name") or "")
        self.twin = [self.number.get(key, own) for own, key in enumerate(neighbours)]
        self.pair = [own if own < twin else twin for own, twin in enumerate(self.twin)]
        self._name_tracks(marked)

        self.edges: dict[tuple[int, int], _Piece] = {}
        self.degree = [0] * len(self.twin)
        for count, edge in enumerate(_members(root, "edges", "edge"), len(self.twin)):
            get = _attributes(edge).get
            document = get("documentname", "")
            one, other = self.number.get((document, get("vertex1"))), self.number.get((document, get("vertex2")))
            if one is None or other is None:
                raise problem(path, edge, "this edge names a vertex that is not in the file")
            text = get("length", "")
            length = float(text) if text.replace(".", "", 1).isdecimal() else number(path, edge, "length")
            if length is None or length < 0:
                raise problem(path, edge, "this edge needs a length that is not negative")
            self.edges[one, other] = self.edges[other, one] = (count, length)
            self.degree[self.pair[one]] += 1
            self.degree[self.pair[other]] += 1

    def _name_tracks(self, marked: list[tuple[int, str]]) -> None:
        names = {
            self.pair[vertex]: (self.station[vertex] or self.station[self.twin[vertex]], name)
            for vertex, name in reversed(marked)
        }
        uses, seen = Counter(names.values()), Counter[tuple[str, str]]()
        for pair, (station, name) in sorted(names.items()):
            seen[station, name] += 1
            if station:
                self.timing[pair] = (station, name if uses[station, name] == 1 else f"{name} {seen[station, name]}")

    def vertices_of(self, route: Element, document: str) -> list[int]:
        found = [self.number.get((each.get("documentname", document), each.get("id", ""))) for each in route]
        if None in found or len(found) < 2:  # spelled or nested in an unusual way
            listed = [each for each in route.iterdescendants() if plain(each.tag) in ("vertex", "stationvertex")]
            found = [
                self.number.get((value(each, "documentname") or document, value(each, "id") or "")) for each in listed
            ]
            if None in found:
                raise problem(
                    self.path, listed[found.index(None)], "this vertex of a route is not among the file's vertices"
                )
        return [vertex for vertex in found if vertex is not None]

    def steps(self, route: Element, vertices: list[int]) -> list[_Piece]:
        try:
            return [self.edges[self.twin[one], other] for one, other in pairwise(vertices)]
        except KeyError:
            raise problem(self.path, route, "no edge joins two vertices that follow each other in this route") from None


def read_infrastructure(path: Path, root: Element, draft: Draft) -> None:
    graph = _VertexGraph(path, root)
    routes: dict[str, tuple[list[int], list[_Piece]]] = {}
    references: dict[tuple[str | None, ...], list[str]] = {}
    for element in _members(root, "routes", "route"):
        get = _attributes(element).get
        document, identifier, name = get("documentname", ""), get("id", ""), get("name", "")
        vertices, route_id = graph.vertices_of(element, document), f"{document}-{identifier}-{name}"
        if len(vertices) < 2:
            draft.account.leave_out("routes with fewer than two vertices", route_id)
            continue
        if route_id in routes:
            raise problem(path, element, f"two routes have the ID '{route_id}'; rename one in OpenTrack")
        draft.signal_names[route_id] = (graph.name[vertices[0]], graph.name[vertices[-1]])
        routes[route_id] = (vertices, graph.steps(element, vertices))
        _remember(references, (document, identifier, name), [route_id])

    starting, arriving = defaultdict(list), {}
    for route_id, (vertices, _) in routes.items():
        starting[vertices[0]].append(route_id)
    points = {route_id: _timing_points(graph, *route) for route_id, route in routes.items()}
    for route_id, (vertices, steps) in routes.items():
        if points[route_id] and points[route_id][-1]["offset_m"] >= sum(length for _, length in steps) - 0.01:
            arriving[vertices[-1]] = points[route_id][-1]
    for route_id, sections in _sections(graph, routes):
        vertices = routes[route_id][0]
        values: Plain = {"sections": sections, "next": starting.get(vertices[-1], []), "stations": points[route_id]}
        station = graph.station[vertices[0]]
        if station and all(point["station"] != station for point in points[route_id]):
            values |= {"from_station": station, "from_track": arriving.get(vertices[0], {}).get("track")}
        draft.add_route(route_id, values)
    _read_itineraries(path, root, references, draft)
    draft.account.read.update(vertices=len(graph.twin), routes=len(routes), itineraries=len(draft.itineraries))


def _timing_points(graph: _VertexGraph, vertices: list[int], steps: list[_Piece]) -> list[Plain]:
    """Where a route ends in the station, trains stop at its signal, as in the capture; else at the station vertex."""
    points: dict[str, Plain] = {}
    if graph.timing.keys().isdisjoint([graph.pair[vertex] for vertex in vertices[1:]]):
        return []
    offset_m, last_points_m = 0.0, None
    for vertex, (_, length) in zip(vertices[1:], steps, strict=True):
        offset_m += length
        if graph.degree[graph.pair[vertex]] > 2 and vertex != vertices[-1]:
            last_points_m = offset_m
        if timing := graph.timing.get(graph.pair[vertex]):
            points.setdefault(timing[0], {"station": timing[0], "track": timing[1], "offset_m": round(offset_m, 2)})
    *_, last = points.values()
    if graph.station[vertices[-1]] == last["station"] and (last_points_m or 0) <= last["offset_m"]:
        last["offset_m"] = round(offset_m, 2)
        if last_points_m is not None and offset_m - last_points_m >= 1:
            last["track_length_m"] = round(offset_m - last_points_m, 2)
    return list(points.values())


def _sections(
    graph: _VertexGraph, routes: dict[str, tuple[list[int], list[_Piece]]]
) -> Iterator[tuple[str, list[tuple[str, float]]]]:
    users: dict[int, list[int]] = defaultdict(list)
    for count, (vertices, steps) in enumerate(routes.values()):
        for edge, _ in steps:
            users[edge].append(count)
        for vertex in vertices[1:]:  # the first is the end of the route before, with which there is no conflict
            users[graph.pair[vertex]].append(count)
    for route_id, (vertices, steps) in routes.items():
        pieces: list[_Piece] = []
        for place, step in enumerate(steps):
            pieces.append(step)
            sharing = users[pair := graph.pair[vertices[place + 1]]]
            # A pair needs a section of its own only where routes meet in it without sharing an edge, as at a crossing.
            if sharing != users[step[0]] and not any(
                set(sharing) <= set(users[edge]) for edge, _ in steps[place : place + 2]
            ):
                pieces.append((pair, 0.0))
        groups = (list(group) for _, group in groupby(pieces, key=lambda piece: users[piece[0]]))
        sections = [(f"s{min(group)[0]}", round(sum([length for _, length in group]), 3)) for group in groups]
        yield route_id, sections if any(length for _, length in sections) else [(sections[0][0], 0.1)]


def _spellings(document: str | None, identifier: str | None, name: str | None) -> list[tuple[str | None, ...]]:
    return [(document, identifier, name), (document, None, name), (document, identifier, None), (None, None, name)]


def _remember(
    references: dict[tuple[str | None, ...], list[str]],
    names: tuple[str | None, str | None, str | None],
    routes: list[str],
) -> None:
    for spelling in _spellings(*names):
        references.setdefault(spelling, routes)


def _names(element: Element) -> tuple[str | None, str | None, str | None]:
    get = _attributes(element).get
    return get("documentname"), get("id"), get("name")


def _read_itineraries(
    path: Path, root: Element, route_references: dict[tuple[str | None, ...], list[str]], draft: Draft
) -> None:
    def routes_of(parent: Element, kind: str, references: dict[tuple[str | None, ...], list[str]]) -> list[str]:
        found = []
        for member in (each for each in parent.iterdescendants() if plain(each.tag) == kind):
            routes = next(
                (references[each] for each in _spellings(*_names(member)) if each in references and any(each[1:])), None
            )
            if routes is None:
                raise problem(path, member, f"this {kind} is not among the file's {kind}s")
            found += routes
        return found

    paths: dict[tuple[str | None, ...], list[str]] = {}
    for element in _members(root, "paths", "path"):
        _remember(paths, _names(element), routes_of(element, "route", route_references))
    for element in _members(root, "itineraries", "itinerary"):
        name, routes = required(path, element, "name"), routes_of(element, "path", paths)
        if draft.itineraries.setdefault(name, routes) != routes:
            draft.account.leave_out("itineraries with the name of an earlier one", name)
