"""Compiles a model's routes, and its courses' route graphs, into the kernel's rows."""

from typing import Any, NamedTuple

from otbridge.model.paths.profile import (
    origin_offset_m,
    pieces_behind,
    route_pieces,
    sections_behind,
    starts_from_rest,
)
from otbridge.model.paths.route_graph import RouteGraph, RouteUse
from otbridge.model.railway import Model
from otbridge.model.signalling.layout import Overlap
from otbridge.model.two_way import TwoWayTrack
from otbridge.simulator.build.rows import Names, Rows, Tables, given, piece_rows
from otbridge.support.jit.records import NONE


class CompiledGraph(NamedTuple):
    """What the trains of one route graph need to know of its rows."""

    spans: dict[str, int]
    """The fields of TRAIN_SPEC that point to its route uses."""
    gradients: tuple[float, float]
    """The lowest and the highest under such a train, in per mille."""
    part_count: int
    claim_count: int


class TrackBuilder:
    def __init__(self, model: Model, tables: Tables, routes: Names, sections: Names) -> None:
        self._model, self._tables, self._routes, self._sections = model, tables, routes, sections
        self.two_way = TwoWayTrack(model)
        self._parts = {route_id: self._part_rows(route_id) for route_id in model.routes}
        self._pieces: dict[tuple[str, str | None, float], tuple[dict[str, Any], set[float]]] = {}
        for route_id in model.routes:
            self._add_route(route_id)

    def _part_rows(self, route_id: str) -> Rows:
        settings, route = self._model.simulation, self._model.routes[route_id]
        sections, parts, start_m = route.parts(route_id), [], 0.0
        for number, ((name, length_m), (_, side)) in enumerate(
            zip(sections, self.two_way.sides(route_id), strict=True)
        ):
            is_last = number + 1 == len(sections)
            release_s = (
                settings.route_release_s if is_last else given(settings.throat_release_s, settings.route_release_s)
            )
            parts.append(
                {
                    "section": self._sections[name],
                    "side": side,
                    "start_m": start_m,
                    "end_m": route.length if is_last else start_m + length_m,
                    "release_s": release_s,
                    "contested": name in self.two_way.contested,
                }
            )
            start_m += length_m
        return parts

    def _overlap_row(self, overlap: Overlap) -> dict[str, int]:
        within = zip(self._parts[overlap.route], overlap.lengths_m, strict=False)
        return self._tables.span(
            "part", "parts", [part | {"end_m": part["start_m"] + taken_m} for part, taken_m in within]
        )

    def _add_route(self, route_id: str) -> None:
        route, layout, tables = self._model.routes[route_id], self._model.signalling, self._tables
        signalling = layout.of(route_id)
        tables.rows["routes"].append(
            {
                "length_m": route.length,
                "distant_m": signalling.distant_m,
                "sighting_s": signalling.sighting_s,
                "safety_margin_m": signalling.safety_margin_m,
                "has_moving_block": signalling.kind == "moving-block",
                "diversion_for": self._sections.get(route.diversion_for or "", NONE),
            }
            | tables.span("part", "parts", self._parts[route_id])
            | tables.span("overlap", "overlaps", [self._overlap_row(each) for each in layout.overlaps(route_id)])
        )

    def _profile(
        self, route_use: RouteUse, train_m: float, speed_type: str | None
    ) -> tuple[dict[str, Any], set[float]]:
        """The fields of ROUTE_USE that describe its pieces, and their gradients. Equal pieces are stored once."""
        reach_m = train_m + sum(each.length_m for each in route_use.before[:1]) if starts_from_rest(route_use) else 0.0
        key = (route_use.route, speed_type, reach_m)
        if key not in self._pieces:
            pieces = route_pieces(self._model.routes[route_use.route], speed_type)
            if reach_m:
                pieces[:0] = pieces_behind(self._model.network, route_use.route, reach_m, speed_type)
            *rows, end = piece_rows(pieces)
            fields = self._tables.span("piece", "pieces", rows) | {"rise_m": end["height_m"], "area_m2": end["area_m2"]}
            self._pieces[key] = fields, {piece.gradient for piece in pieces}
        return self._pieces[key]

    def _under_a_starting_train(self, route_graph: RouteGraph, route_use: RouteUse, train_m: float) -> Rows:
        """The parts under a train that waits to start by this route use, from its tail to its head."""
        parts = [
            self._parts[section.route][section.number] | {"start_m": section.start_m, "end_m": section.end_m}
            for section in sections_behind(route_graph, route_use, train_m)
        ]
        platform = self.two_way.platform_side(route_graph, route_use)
        if platform is None:
            return parts
        head_m, section = origin_offset_m(route_graph, route_use), self._sections[platform[0]]
        own = self._parts[route_use.route]
        within = [part for part in own if head_m - train_m < part["end_m"] and part["start_m"] < head_m]
        if all(part["section"] != section for part in (*parts, *within)):
            is_in_route = (part for part in own if part["section"] == section)
            unlisted = own[-1] | {"section": section, "side": platform[1], "start_m": -train_m, "end_m": 0.0}
            within.append(next(is_in_route, unlisted))
        return parts + within

    def _stand_rows(self, route_use: RouteUse) -> Rows:
        """Only the deadlock guard needs these."""
        stands = self.two_way.stands[route_use] if route_use.route in self.two_way.guarded else {}
        return [
            {"section": self._sections[name], "side": side, "free_m": free_m} for (name, side), free_m in stands.items()
        ]

    def _rear_m(self, route_use: RouteUse, train_m: float) -> float:
        """A train that changes ends or stays stands at the station, which may be short of the signal."""
        stations = self._model.routes[route_use.route].stations
        stands_at_station = stations and (route_use.turn or not route_use.next)
        return train_m + (route_use.length_m - stations[-1].offset_m if stands_at_station else 0.0)

    def add_route_graph(self, route_graph: RouteGraph, train_m: float, speed_type: str | None) -> CompiledGraph:
        tables, two_way, routes = self._tables, self.two_way, self._model.routes
        first = len(tables.rows["route_uses"])
        calls = {waypoint: number for number, waypoint in enumerate(route_graph.waypoints)}
        entries, gradients, part_count, claim_count = Rows(), {0.0}, 0, 0
        for route_use in route_graph.route_uses:
            route, is_first = routes[route_use.route], not route_use.before
            points = [
                {"call": calls[waypoint], "offset_m": min(waypoint.points[route_use].offset_m, route.length)}
                for waypoint in route_use.waypoints
            ]
            is_station, is_safe_place = any(point.track for point in route.stations), route_use in two_way.safe_places
            stations_before = max((entries[before.number]["stations_behind"] for before in route_use.before), default=0)
            into_route_m = route_use.turn.into_route_m if route_use.turn else 0.0
            to_signal_m = route.length - route.stations[-1].offset_m if route.stations else 0.0
            behind = self._under_a_starting_train(route_graph, route_use, train_m) if is_first else []
            profile, own_gradients = self._profile(route_use, train_m, speed_type)
            gradients |= own_gradients
            part_count += len(self._parts[route_use.route]) + len(behind)
            if self._model.signalling.kind(route_use.route) == "moving-block":
                claim_count += len(self._parts[route_use.route])
            entries.append(
                {
                    "route": self._routes[route_use.route],
                    "nominal_m": route_use.nominal_m,
                    "length_m": route_use.length_m,
                    "rear_m": self._rear_m(route_use, train_m),
                    "turns": route_use.turn is not None,
                    "jump_m": to_signal_m + into_route_m if into_route_m else 0.0,
                    "stations_behind": stations_before + 1 if is_station and is_safe_place else stations_before,
                    "guarded": route_use.route in two_way.guarded,
                    "is_forced": route_use in two_way.forced,
                    "is_safe_place": is_safe_place,
                    "ends_single_track": route_use in two_way.ends_single_track,
                    "ends_in_station": is_station,
                    "starts_inside": is_first and origin_offset_m(route_graph, route_use) > 0,
                    "platform": self._sections.get(route_graph.platform(route_use) or "", NONE),
                    "final_track": self._sections.get(route_graph.final_track(route_use) or "", NONE),
                }
                | profile
                | tables.span("point", "points", points)
                | tables.span("behind", "parts", behind)
                | tables.list_of("next", [first + after.number for after in route_use.next])
                | tables.span("stand", "stands", self._stand_rows(route_use))
            )
        starts = tables.list_of("start", [first + route_use.number for route_use in route_graph.first_route_uses])
        spans = tables.span("route_use", "route_uses", entries) | starts
        return CompiledGraph(spans, (min(gradients), max(gradients)), part_count, claim_count)
