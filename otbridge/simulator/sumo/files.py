"""Writes a model as SUMO's files. The network is written directly, so SUMO's program netconvert is not needed."""

import math
import tempfile
from collections import deque
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from lxml import etree

from otbridge.model.dynamics import GRAVITY_MS2
from otbridge.model.railway import Model
from otbridge.model.trains import Course, RollingStock
from otbridge.simulator.sumo.network import Edge, SumoNetwork

SIGNAL_GAP_M = 0.2
"""How far before a signal at danger SUMO stops a train."""
SHORTER_BY_M = 0.5
"""A vehicle is this much shorter than its train, so that a train as long as its track stands clear."""
PERFORMANCE_STEP = 0.01
"""SUMO has a vehicle type for each performance factor, so factors between a course's two are rounded to this."""

_NO_LIMIT_KMH = 1000.0
_TABLE_STEP_KMH = 2.0
_MODELS_KEPT = 4


class _Place(NamedTuple):
    """Where an edge starts. All edges lie along one axis."""

    x_m: float
    height_m: float
    heading: int


class VehicleType(NamedTuple):
    stock: str
    top_speed_kmh: float
    performance: float


class SumoFiles:
    """A model's network and vehicle types, in a folder that lasts as long as this object."""

    def __init__(self, model: Model) -> None:
        self.model, self.network = model, SumoNetwork(model)
        self.lower_limits: dict[tuple[str, str | None], Any] = {}
        """Kept for `driving.py`, by route and speed type."""
        kinds = dict.fromkeys(
            self._vehicle_type(course, factor) for course in model.courses for factor in performance_factors(course)
        )
        self._type_ids = {kind: f"t{number}" for number, kind in enumerate(kinds)}
        self._folder = tempfile.TemporaryDirectory(prefix="otbridge-sumo-", ignore_cleanup_errors=True)
        self.network_file, self.types_file = (Path(self._folder.name) / name for name in ("net.xml", "types.xml"))
        etree.ElementTree(_network_xml(self.network.edges)).write(self.network_file, encoding="utf-8")
        types = etree.Element("additional")
        for kind, type_id in self._type_ids.items():
            _add(types, "vType", id=type_id, **self._type_attributes(kind))
        etree.ElementTree(types).write(self.types_file, encoding="utf-8")

    def type_id(self, course: Course, performance: float) -> str:
        return self._type_ids[self._vehicle_type(course, performance)]

    def _vehicle_type(self, course: Course, performance: float) -> VehicleType:
        return VehicleType(course.rolling_stock or "", self.model.top_speed_kmh(course) or 0.0, performance)

    @cached_property
    def moving_block_signals(self) -> set[str]:
        """The signals beyond which trains may follow one another."""
        shared = self.model.signalling.shared_sections
        routes = (edges for edges in self.network.route_edges.values() if edges[-1].section in shared)
        return {_end_of(before) for edges in routes for before in edges[0].incoming if before.onward[edges[0]]}

    def _type_attributes(self, kind: VehicleType) -> dict[str, object]:
        stock, top_kmh = self.model.rolling_stock[kind.stock], kind.top_speed_kmh
        evenly_kmh = (step * _TABLE_STEP_KMH for step in range(math.ceil(top_kmh / _TABLE_STEP_KMH) + 2))
        speeds_kmh = sorted({*evenly_kmh, *(speed for speed, _ in stock.tractive_effort_kmh_n)})
        has_moving_block = bool(self.model.signalling.shared_sections)
        return {
            "vClass": "rail",
            "carFollowModel": "Rail",
            "trainType": "custom",
            "length": max((stock.length_m or 0) - SHORTER_BY_M, 0.1),
            "mass": 1000 * (stock.mass_t or 0),
            "massFactor": stock.rotating_mass_factor,
            "maxSpeed": kind.performance * top_kmh / 3.6,
            "speedFactor": kind.performance,
            "speedDev": 0,
            "tau": self.model.simulation.step_s,  # SUMO's time of reaction must not be shorter than its step
            "decel": braking_ms2(stock, top_kmh),
            "minGap": self.model.simulation.safety_margin_m if has_moving_block else 0,
            "jmStoplineGap": SIGNAL_GAP_M,
            "speedTable": " ".join(f"{speed / 3.6:.6f}" for speed in speeds_kmh),
            "tractionTable": " ".join(
                f"{_effort_n(stock, speed, kind.performance) / 1000:.4f}" for speed in speeds_kmh
            ),
            "resistanceTable": " ".join(f"{resistance_n(stock, speed) / 1000:.4f}" for speed in speeds_kmh),
        }


def performance_factors(course: Course) -> list[float]:
    """The factors with which the course can run, from that on time to that when it is very late."""
    on_time, late = course.performance, course.performance_delayed or course.performance
    steps = math.ceil(abs(late - on_time) / PERFORMANCE_STEP - 1e-9)
    return [on_time, *(round(on_time + (late - on_time) * step / steps, 4) for step in range(1, steps + 1))]


def braking_ms2(stock: RollingStock, top_speed_kmh: float) -> float:
    """SUMO has one deceleration. This one gives the train's own braking distance from its top speed."""
    return (top_speed_kmh / 3.6) ** 2 / (2 * stock.braking_distance_m(top_speed_kmh / 3.6))


def resistance_n(stock: RollingStock, speed_kmh: Any, gradient: Any = 0.0) -> Any:
    """For numbers or arrays. The gradient is in per mille."""
    drag = stock.resistance
    return drag.a + (drag.b + drag.c * speed_kmh) * speed_kmh + (stock.mass_t or 0) * GRAVITY_MS2 * gradient


def _effort_n(stock: RollingStock, speed_kmh: float, performance: float) -> float:
    """SUMO has no highest acceleration for trains, so the effort is cut to what gives that on level track."""
    inertia_kg = 1000 * (stock.mass_t or 0) * stock.rotating_mass_factor
    most_n = inertia_kg * (stock.max_acceleration_ms2 or math.inf) + resistance_n(stock, speed_kmh)
    return float(min(performance * stock.effort_n(speed_kmh), most_n))


def _add(parent: etree._Element, tag: str, **attributes: object) -> etree._Element:
    return etree.SubElement(parent, tag, {name.rstrip("_"): str(value) for name, value in attributes.items()})


def _laid_out(edges: list[Edge]) -> dict[Edge, _Place]:
    """Each edge continues a neighbour. On a ring one joint stays open, and a train on it feels no gradient."""
    places: dict[Edge, _Place] = {}
    for first in edges:
        waiting = deque([(first, _Place(0.0, 0.0, 1))])
        while waiting:
            edge, place = waiting.popleft()
            if edge in places:
                continue
            places[edge], (x_m, height_m, heading) = place, place
            end = _Place(x_m + heading * edge.length_m, height_m + edge.profile[-1][1], heading)
            waiting += ((after, end) for after in edge.onward)
            for before in edge.incoming:
                start = _Place(x_m - heading * before.length_m, height_m - before.profile[-1][1], heading)
                waiting.append((before, start))
    return places


def _end_of(edge: Edge) -> str:
    """The ID of the junction at its end, and of the signal there. No two edges share a junction."""
    return f"{edge.id}.end"


def _network_xml(edges: list[Edge]) -> etree._Element:
    net, places = etree.Element("net", version="1.20"), _laid_out(edges)
    _add(net, "location", netOffset="0,0", convBoundary="0,0,1,1", origBoundary="0,0,1,1", projParameter="!")
    for edge in edges:
        element = _add(net, "edge", id=edge.id, from_=f"{edge.id}.start", to=_end_of(edge))
        x_m, height_m, heading = places[edge]
        shape = " ".join(f"{x_m + heading * at_m:.3f},0,{height_m + rise_m:.4f}" for at_m, rise_m in edge.profile)
        speed_ms = min(edge.limit_kmh or _NO_LIMIT_KMH, _NO_LIMIT_KMH) / 3.6
        _add(
            element, "lane", id=f"{edge.id}_0", index=0, allow="rail", speed=speed_ms, length=edge.length_m, shape=shape
        )
    for edge in edges:
        _add_junction(net, f"{edge.id}.start", None)
        _add_junction(net, _end_of(edge), edge)
    for edge in edges:
        signalled = [after for after, has_signal in edge.onward.items() if has_signal]
        for after in edge.onward:
            link = _add(net, "connection", from_=edge.id, to=after.id, fromLane=0, toLane=0, dir="s", state="M")
            if after in signalled:
                link.attrib.update({"tl": _end_of(edge), "linkIndex": str(signalled.index(after)), "state": "O"})
    return net


def _add_junction(net: etree._Element, junction: str, edge: Edge | None) -> None:
    """`edge` is the one edge that ends there. Conflicts arise only from shared edges, so no link yields to another."""
    links = list(edge.onward.values()) if edge else []
    kind = "rail_signal" if any(links) else "priority" if links else "dead_end"
    lanes = f"{edge.id}_0" if edge else ""
    element = _add(net, "junction", id=junction, type=kind, x=0, y=0, incLanes=lanes, intLanes="", shape="0,0 0,1")
    for index in range(len(links)):
        _add(element, "request", index=index, response="0" * len(links), foes="0" * len(links))


_recent: dict[int, SumoFiles] = {}
"""By the ID of the model. The files keep their model alive, so the ID cannot be reused."""


def files_of(model: Model) -> SumoFiles:
    """Written once for the last few models."""
    files = _recent.pop(id(model), None) or SumoFiles(model)
    if len(_recent) >= _MODELS_KEPT:
        del _recent[next(iter(_recent))]
    _recent[id(model)] = files
    return files
