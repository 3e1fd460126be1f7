"""OpenTrack's infrastructure export (trafIT): a graph of double vertices, and routes, paths and itineraries over it.

Edges that the same routes use are joined into one section, so the model is far smaller than the graph.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from otbridge.importers.draft import Draft, Plain
from otbridge.importers.parsing.xml_file import Element, grandchildren, local_name, number, problem, required, value

_Key = tuple[str, str]  # a document and an ID
_Part = tuple[int, float]  # an edge or a vertex pair, by number, and its length
_Reference = tuple[str | None, ...]  # a document, an ID and a name, of which some may be missing


def _attributes(element: Element) -> Any:
    """Something whose `get` finds attributes by lower-case names.

    With the usual spelling this is the element itself, which is several times faster than building a dict.
    """
    is_usual = element.get("documentname") is not None
    return element if is_usual else {local_name(key): str(text).strip() for key, text in element.items()}


class _VertexGraph:
    """OpenTrack's graph, with numbered vertices.

    Each point of the track is a pair of vertices, one for each side. A train enters by one vertex and leaves by its
    partner. A pair has the lower of its two numbers. Edges are numbered after the vertices.
    """

    def __init__(self, path: Path, root: Element) -> None:
        self.path = path
        self.number: dict[_Key, int] = {}
        self.station: list[str] = []
        self.name: list[str] = []
        self.timing: dict[int, tuple[str, str]] = {}
        """The station and the track's name, for each pair with a station vertex."""
        neighbours: list[_Key] = []
        station_vertices = []
        for vertex in grandchildren(root, "vertices", "vertex", "stationvertex"):
            get = _attributes(vertex).get
            document = get("documentname", "")
            self.number[document, get("id")] = len(neighbours)
            if local_name(vertex.tag) == "stationvertex":
                station_vertices.append((len(neighbours), get("name") or get("id")))
            neighbours.append((get("neighbourdocumentname") or document, get("neighbourid")))
            self.station.append(get("station") or "")
            self.name.append(get("name") or "")
        self.partner = [self.number.get(key, own) for own, key in enumerate(neighbours)]
        self.pair = [own if own < partner else partner for own, partner in enumerate(self.partner)]
        self._name_tracks(station_vertices)

        self.edges: dict[tuple[int, int], _Part] = {}
        self.degree = [0] * len(self.partner)
        for count, edge in enumerate(grandchildren(root, "edges", "edge"), len(self.partner)):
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

    def _name_tracks(self, station_vertices: list[tuple[int, str]]) -> None:
        names = {
            self.pair[vertex]: (self.station[vertex] or self.station[self.partner[vertex]], name)
            for vertex, name in reversed(station_vertices)
        }
        uses, seen = Counter(names.values()), Counter[tuple[str, str]]()
        for pair, (station, name) in sorted(names.items()):
            seen[station, name] += 1
            if station:
                self.timing[pair] = (station, name if uses[station, name] == 1 else f"{name} {seen[station, name]}")

    def vertices_of(self, route: Element, document: str) -> list[int]:
        numbers = [self.number.get((each.get("documentname", document), each.get("id", ""))) for each in route]
        if None in numbers or len(numbers) < 2:  # spelled or nested in an unusual way
            listed = [each for each in route.iterdescendants() if local_name(each.tag) in ("vertex", "stationvertex")]
            numbers = [
                self.number.get((value(each, "documentname") or document, value(each, "id") or "")) for each in listed
            ]
            if None in numbers:
                raise problem(
                    self.path, listed[numbers.index(None)], "this vertex of a route is not among the file's vertices"
                )
        return [vertex for vertex in numbers if vertex is not None]

    def edges_of(self, route: Element, vertices: list[int]) -> list[_Part]:
        try:
            return [self.edges[self.partner[one], other] for one, other in pairwise(vertices)]
        except KeyError:
            raise problem(self.path, route, "no edge joins two vertices that follow each other in this route") from None


def read_infrastructure(path: Path, root: Element, draft: Draft) -> None:
    graph = _VertexGraph(path, root)
    routes: dict[str, tuple[list[int], list[_Part]]] = {}
    references: dict[_Reference, list[str]] = {}
    for element in grandchildren(root, "routes", "route"):
        get = _attributes(element).get
        document, identifier, name = get("documentname", ""), get("id", ""), get("name", "")
        vertices, route_id = graph.vertices_of(element, document), f"{document}-{identifier}-{name}"
        if len(vertices) < 2:
            draft.report.leave_out("routes with fewer than two vertices", route_id)
            continue
        if route_id in routes:
            raise problem(path, element, f"two routes have the ID '{route_id}'; rename one in OpenTrack")
        draft.signal_names[route_id] = (graph.name[vertices[0]], graph.name[vertices[-1]])
        routes[route_id] = (vertices, graph.edges_of(element, vertices))
        _remember(references, (document, identifier, name), [route_id])

    starting, arriving = defaultdict(list), {}
    for route_id, (vertices, _) in routes.items():
        starting[vertices[0]].append(route_id)
    points = {route_id: _timing_points(graph, *route) for route_id, route in routes.items()}
    for route_id, (vertices, edges) in routes.items():
        if points[route_id] and points[route_id][-1]["offset_m"] >= sum(length for _, length in edges) - 0.01:
            arriving[vertices[-1]] = points[route_id][-1]
    for route_id, sections in _sections(graph, routes):
        vertices = routes[route_id][0]
        values: Plain = {"sections": sections, "next": starting.get(vertices[-1], []), "stations": points[route_id]}
        station = graph.station[vertices[0]]
        if station and all(point["station"] != station for point in points[route_id]):
            values |= {"from_station": station, "from_track": arriving.get(vertices[0], {}).get("track")}
        draft.add_route(route_id, values)
    _read_itineraries(path, root, references, draft)
    draft.report.read.update(vertices=len(graph.partner), routes=len(routes), itineraries=len(draft.itineraries))


def _timing_points(graph: _VertexGraph, vertices: list[int], edges: list[_Part]) -> list[Plain]:
    """The stations of a route.

    If the route ends in the station, trains stop at its signal, as a real recording shows. Otherwise they stop at the
    station vertex.
    """
    points: dict[str, Plain] = {}
    if graph.timing.keys().isdisjoint([graph.pair[vertex] for vertex in vertices[1:]]):
        return []
    offset_m, last_switch_m = 0.0, None
    for vertex, (_, length) in zip(vertices[1:], edges, strict=True):
        offset_m += length
        if graph.degree[graph.pair[vertex]] > 2 and vertex != vertices[-1]:
            last_switch_m = offset_m
        if timing := graph.timing.get(graph.pair[vertex]):
            points.setdefault(timing[0], {"station": timing[0], "track": timing[1], "offset_m": round(offset_m, 2)})
    *_, last = points.values()
    if graph.station[vertices[-1]] == last["station"] and (last_switch_m or 0) <= last["offset_m"]:
        last["offset_m"] = round(offset_m, 2)
        if last_switch_m is not None and offset_m - last_switch_m >= 1:
            last["track_length_m"] = round(offset_m - last_switch_m, 2)
    return list(points.values())


def _sections(
    graph: _VertexGraph, routes: dict[str, tuple[list[int], list[_Part]]]
) -> Iterator[tuple[str, list[tuple[str, float]]]]:
    """Each route's sections. A section is a run of edges and vertex pairs that the same routes use."""
    users: dict[int, list[int]] = defaultdict(list)
    for route_number, (vertices, edges) in enumerate(routes.values()):
        for edge, _ in edges:
            users[edge].append(route_number)
        for vertex in vertices[1:]:  # the first is the end of the route before, with which there is no conflict
            users[graph.pair[vertex]].append(route_number)
    for route_id, (vertices, edges) in routes.items():
        parts: list[_Part] = []
        for index, step in enumerate(edges):
            parts.append(step)
            pair = graph.pair[vertices[index + 1]]
            sharing = users[pair]
            # A pair needs a section of its own only where routes meet in it without sharing an edge, as at a crossing.
            if sharing != users[step[0]] and not any(
                set(sharing) <= set(users[edge]) for edge, _ in edges[index : index + 2]
            ):
                parts.append((pair, 0.0))
        groups = (list(group) for _, group in groupby(parts, key=lambda part: users[part[0]]))
        sections = [(f"s{min(group)[0]}", round(sum([length for _, length in group]), 3)) for group in groups]
        if not any(length for _, length in sections):
            sections = [(sections[0][0], 0.1)]  # a route must have a length
        yield route_id, sections


def _reference_forms(document: str | None, identifier: str | None, name: str | None) -> list[_Reference]:
    """The ways in which a file may refer to a route or a path, the most exact first."""
    return [(document, identifier, name), (document, None, name), (document, identifier, None), (None, None, name)]


def _remember(
    references: dict[_Reference, list[str]],
    names: _Reference,
    routes: list[str],
) -> None:
    for spelling in _reference_forms(*names):
        references.setdefault(spelling, routes)


def _reference_of(element: Element) -> _Reference:
    get = _attributes(element).get
    return get("documentname"), get("id"), get("name")


def _read_itineraries(path: Path, root: Element, route_references: dict[_Reference, list[str]], draft: Draft) -> None:
    def routes_of(parent: Element, kind: str, references: dict[_Reference, list[str]]) -> list[str]:
        all_routes = []
        for member in (each for each in parent.iterdescendants() if local_name(each.tag) == kind):
            forms = (form for form in _reference_forms(*_reference_of(member)) if any(form[1:]))
            routes = next((references[form] for form in forms if form in references), None)
            if routes is None:
                raise problem(path, member, f"this {kind} is not among the file's {kind}s")
            all_routes += routes
        return all_routes

    paths: dict[_Reference, list[str]] = {}
    for element in grandchildren(root, "paths", "path"):
        _remember(paths, _reference_of(element), routes_of(element, "route", route_references))
    for element in grandchildren(root, "itineraries", "itinerary"):
        name, routes = required(path, element, "name"), routes_of(element, "path", paths)
        if draft.itineraries.setdefault(name, routes) != routes:
            draft.report.leave_out("itineraries with the name of an earlier one", name)
