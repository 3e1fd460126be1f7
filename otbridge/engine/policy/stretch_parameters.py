"""The three ways in which a policy's parameters can name a stretch of track."""

from typing import Self

from pydantic import Field, model_validator

from otbridge.engine.policy.base import Parameters
from otbridge.model.paths.route_graph import RouteGraph, Waypoint
from otbridge.model.railway import Model, Stretch
from otbridge.support.errors import InputError

_ROUTES_END_M = 1e6  # an offset past a route's end means its end


class Where(Parameters):
    """A base for parameters that name a stretch, with the keys that `speed-limit` has for that."""

    start_route: str | None = Field(None, description="By routes: the route in which the stretch starts.")
    start_offset_m: float = Field(0, ge=0, description="Metres from the start of start_route.")
    end_route: str | None = Field(None, description="The route in which it ends. Default: start_route.")
    end_offset_m: float = Field(
        _ROUTES_END_M, ge=0, description="Metres from the start of end_route. Default: its end."
    )
    station: str | None = Field(None, description="By station: kilometres count from here, in the direction of travel.")
    to_station: str | None = Field(None, description="Only trains that go on to here; to_km then counts from here.")
    from_km: float | None = Field(
        None, description="Past the station (before it, if negative); else a line's kilometre."
    )
    to_km: float | None = Field(None, description="Where the stretch ends, counted the same way.")
    line: str | None = Field(None, description="The line whose kilometres are meant, if there are several.")

    @property
    def is_given(self) -> bool:
        return any(value is not None for value in (self.start_route, self.station, self.from_km, self.to_km))

    @model_validator(mode="after")
    def _is_one_form(self) -> Self:
        if self.start_route is not None:
            if self.station is not None or self.from_km is not None or self.to_km is not None:
                raise ValueError("give the stretch by routes or by kilometres, not both")
        elif self.is_given and not (self.station and self.to_station) and (self.from_km is None or self.to_km is None):
            raise ValueError("a stretch needs start_route; or from_km and to_km; or station and to_station")
        return self

    def locate(self, model: Model, train: str | None) -> list[Stretch]:
        """Raises InputError if it lies nowhere in the model."""
        if self.start_route is not None:
            return [
                Stretch(self.start_route, self.start_offset_m, self.end_route or self.start_route, self.end_offset_m)
            ]
        courses = [course for course in model.courses if train in (None, course.id)]
        route_graphs = list(dict.fromkeys(model.route_graph(course) for course in courses))
        if self.station is None:
            found = model.stretches_at(self.from_km or 0, self.to_km or 0, self.line)
            found = [
                each for each in found if any(each.start_route in route_graph.next for route_graph in route_graphs)
            ]
        else:
            found = []
            for route_graph in route_graphs:
                for start in route_graph.waypoints_at.get(self.station, ()):
                    found += self._along(model, route_graph, start)
        if not found:
            given = ", ".join(
                f"{key}={getattr(self, key)}" for key in Where.model_fields if key in self.model_fields_set
            )
            raise InputError(
                f"No route of {train or 'any course'} lies at {given}. "
                "Kilometres and stations need a model with routes."
            )
        return list(dict.fromkeys(found))

    def _along(self, model: Model, route_graph: RouteGraph, start: Waypoint) -> list[Stretch]:
        """From one waypoint of `station` to the next of `to_station`."""
        ends = [
            each
            for each in route_graph.waypoints_at.get(self.to_station or start.station, ())
            if each.rank >= start.rank
        ]
        again = [each for each in route_graph.waypoints_at[start.station] if each.rank > start.rank]
        if not ends or (again and again[0].rank < ends[0].rank):
            return []
        from_start, from_end, found = route_graph.positions_from(start), route_graph.positions_from(ends[0]), []
        for route_use in (route_use for route_use in from_start if route_use in from_end):
            from_m = max(1000 * (self.from_km or 0) - from_start[route_use], 0)
            to_m = min(1000 * (self.to_km or 0) - from_end[route_use], model.routes[route_use.route].length)
            if from_m < to_m:
                found.append(Stretch(route_use.route, round(from_m, 1), route_use.route, round(to_m, 1)))
        return found
