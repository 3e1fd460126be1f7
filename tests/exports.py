"""Writes a model out in the formats that OpenTrack exports, as far as they are known."""

from itertools import count, pairwise
from xml.sax.saxutils import quoteattr

from otbridge import format_time


def tag(element, content=None, /, **attributes):
    listed = "".join(f" {key}={quoteattr(str(value))}" for key, value in attributes.items() if value is not None)
    inner = content if content is None or isinstance(content, str) else "\n" + "\n".join(content) + "\n"
    return f"<{element}{listed}/>" if inner is None else f"<{element}{listed}>{inner}</{element}>"


def timetable_xml(model):
    def times(name, time):
        planned = "HH:MM:SS" if time is None else format_time(time % 86400)
        return [tag(name, planned, type="planned", valid="yes"), tag(name, "01:02:03", type="actual", valid="yes")]

    def entry(each):
        parts = [
            tag("stationID", each.station),
            *times("arrivalTime", each.arrival),
            *times("departureTime", each.departure),
        ]
        return tag(
            "timetableEntry",
            [*parts, tag("waitTime", f"{each.dwell_s or 0:g}", format="s")],
            stopInformation="yes" if each.stops else "no",
        )

    courses = [tag("course", [tag("courseID", each.id), *map(entry, each.timetable)]) for each in model.courses]
    return '<?xml version="1.0"?>\n<?xml-stylesheet?>\n<!DOCTYPE timetable SYSTEM "export-timetable.dtd">\n' + tag(
        "timetable", courses
    )


def railml(model, *, with_timetable=False):
    vehicles, formations = [], []
    for name, stock in model.rolling_stock.items():
        lines = [
            tag("valueLine", [tag("values", yValue=stock.effort_n(speed) / 2000)], xValue=speed)
            for speed in range(0, 161, 2)
        ]
        engine = tag(
            "engine",
            [
                tag(
                    "propulsion",
                    [tag("tractiveEffort", [tag("valueTable", lines, xValueUnit="km/h", yValueUnit="kN")])],
                )
            ],
        )
        vehicles.append(
            tag(
                "vehicle",
                [engine],
                id=f"v{name}",
                speed=stock.max_speed_kmh,
                length=stock.length_m / 2,
                bruttoWeight=stock.mass_t / 2,
            )
        )
    for stock, category in dict.fromkeys((each.rolling_stock, each.category) for each in model.courses):
        order = tag("trainOrder", [tag("vehicleRef", vehicleRef=f"v{stock}", vehicleCount=2)])
        formations.append(
            tag(
                "formation",
                [order, tag("categoryRef", ref=f"c{category}")],
                id=f"f{stock}{category}",
                name=f"{stock} {category}",
            )
        )
    categories = tag("categories", [tag("category", id=f"c{name}", name=name) for name in model.categories])

    def call(each):
        days = {
            f"{key}Day": int(time // 86400)
            for key in ("arrival", "departure")
            if (time := getattr(each, key)) is not None
        }
        times = {
            key.removesuffix("Day"): format_time(getattr(each, key.removesuffix("Day")) % 86400) + ".0" for key in days
        }
        dwell = tag("stopDescription", [tag("stopTimes", minimalTime=f"PT{each.dwell_s or 0:g}S")])
        content = [
            tag("times", scope="calculated", departure="01:02:03"),
            tag("times", scope="scheduled", **times, **days),
            dwell,
        ]
        return tag("ocpTT", content, ocpRef=f"o{each.station}", ocpType="stop" if each.stops else "pass")

    parts = [
        tag("trainPart", [tag("ocpsTT", list(map(call, each.timetable)))], trainNumber=each.id)
        for each in model.courses
        if with_timetable
    ]
    ocps = [
        tag("ocp", id=f"o{code}", code=code, name=station.name)
        for code, station in model.stations.items()
        if with_timetable
    ]
    content = [
        tag("infrastructure", [tag("operationControlPoints", ocps)]),
        tag("rollingstock", [tag("vehicles", vehicles), tag("formations", formations)]),
        tag("timetable", [categories, tag("trainParts", parts)]),
    ]
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tag(
        "railml", content, xmlns="http://www.railml.org/schemas/2013", version="2.2"
    )


def itineraries_of(model, course):
    """The main one, then each alternative over just the stretch where it differs."""
    route_graph = model.route_graph(course)
    forks = [*route_graph.starts[1:], *(other for route in route_graph.main for other in route_graph.next[route][1:])]
    return [
        route_graph.main,
        *(
            tuple(use.route for use in route_graph.route_uses_of[fork][0].onward() if use.route not in route_graph.main)
            for fork in forks
        ),
    ]


def itinerary_names(model):
    return {
        routes: f"I{n}"
        for n, routes in enumerate(dict.fromkeys(r for each in model.courses for r in itineraries_of(model, each)))
    }


def courses_xml(model):
    names = itinerary_names(model)

    def course(each):
        ranked = [
            tag("itinerary", name=names[routes], priority=n) for n, routes in enumerate(itineraries_of(model, each), 1)
        ]
        return tag("course", ranked[::-1], courseID=each.id, train=f"{each.rolling_stock} {each.category}")

    return tag("trafIT", [tag("courses", list(map(course, model.courses)))])


STEM_M = 249


def infrastructure_xml(model, edge_m=400):
    """A double-vertex graph for a model of lines.

    A throat is a stem from each line track, and a branch to each station track.
    """
    numbers, pairs, edges, route_tags = count(1), {}, {}, {}

    def walk(route):
        """The vertex pairs along the route: key, station area, track if it is a station vertex, offset."""
        up = route.direction == "up"
        start_m = 0.0
        for name, length in [each for each in route.sections if "throat" not in each[0]]:
            is_track = any(point.track and name == f"{point.station}/{point.track}" for point in route.stations)
            throat_m = route.length - length
            start_m = throat_m if is_track or route.from_track else 0.0
            if route.from_track:
                yield (f"{route.from_station}/{route.from_track}", up), route.from_station, None, 0.0
                yield ("points", joint(name, not up)), route.from_station, None, throat_m - STEM_M
            elif is_track:
                home = next(
                    other for other in model.routes.values() if any(model.routes[r] is route for r in other.next)
                ).sections[-1][0]
                yield joint(home, up), "", None, 0.0
                yield ("points", joint(home, up)), route.stations[0].station, None, STEM_M
                yield (name, not up), route.stations[0].station, None, start_m
                yield (name, "middle"), route.stations[0].station, route.stations[0].track, start_m + length / 2
                yield (name, up), route.stations[0].station, None, route.length
                return
            yield joint(name, not up), "" if route.from_track else route.from_station or "", None, start_m
            inner = {round(at, 1): (None, "") for at in range(edge_m, int(length) - 1, edge_m)}
            inner |= {
                round(p.offset_m - start_m if up else route.length - p.offset_m, 1): (p.station, p.station)
                for p in route.stations
            }
            for at in sorted(inner, reverse=not up):
                if 0 < at < length:
                    yield (name, at), inner[at][1], inner[at][0], start_m + (at if up else length - at)
            end = next((p.station for p in route.stations if p.offset_m == route.length), None)
            yield joint(name, up), end or "", end, route.length

    def joint(block, high_end):
        track, _, place = block.rpartition(".")
        return track, int(place) - (not high_end)

    for route_id, route in model.routes.items():
        up, steps = route.direction == "up", list(walk(route))
        for key, station, track, _ in steps:
            pair = pairs.setdefault(key, {"ids": (next(numbers), next(numbers)), "station": "", "track": None})
            pair |= {"station": pair["station"] or station, "track": pair["track"] or track}
        for (one, *_, from_m), (other, *_, to_m) in pairwise(steps):
            edges[frozenset((pairs[one]["ids"][up], pairs[other]["ids"][not up]))] = round(to_m - from_m, 1)
        document, number, name = route_id.split("-", 2)
        route_tags[route_id] = (
            {"documentname": document, "id": number, "name": name},
            [pairs[key]["ids"][not up] for key, *_ in steps],
        )

    vertices = [
        tag(
            "stationvertex" if pair["track"] and side else "vertex",
            documentname="net",
            id=pair["ids"][side],
            name=pair["track"] or "",
            neighbourid=pair["ids"][1 - side],
            station=pair["station"],
        )
        for pair in pairs.values()
        for side in (0, 1)
    ]
    members = {
        each: tag("stationvertex" if pair["track"] else "vertex", documentname="net", id=each, station=pair["station"])
        for pair in pairs.values()
        for each in pair["ids"]
    }
    names = itinerary_names(model)
    groups = {
        "vertices": vertices,
        "edges": [
            tag("edge", documentname="net", vertex1=min(ends), vertex2=max(ends), length=length)
            for ends, length in edges.items()
        ],
        "routes": [tag("route", [members[each] for each in ids], **keys) for keys, ids in route_tags.values()],
        "paths": [
            tag("path", [tag("route", **route_tags[r][0]) for r in routes], documentname="net", name=f"P{name}")
            for routes, name in names.items()
        ],
        "itineraries": [
            tag("itinerary", [tag("path", documentname="net", name=f"P{name}")], name=name) for name in names.values()
        ],
    }
    return tag("trafIT", [tag(name, content) for name, content in groups.items()])


def write_exports(model, folder):
    files = {
        "infrastructure.xml": infrastructure_xml,
        "courses.xml": courses_xml,
        "timetable.xml": timetable_xml,
        "stock.xml": railml,
    }
    for name, write in files.items():
        (folder / name).write_text(write(model), encoding="utf-8")
    return [folder / name for name in files]
