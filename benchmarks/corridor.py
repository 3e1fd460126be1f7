"""One double-track corridor, as an otbridge model and as SUMO's files: 23 km, 46 trains, three hours.

Both get the same blocks, speed limits, loop, stops, train lengths and departures. Every third train is a stopping one.
"""

import subprocess
from itertools import pairwise

from otbridge.model.files.toml import build_model, read_model

START_S, END_S = 6 * 3600, 9 * 3600
PLACES = {"A": 0, "h1": 4.4, "h2": 7.3, "M": 10, "h3": 13.2, "h4": 17.4, "h5": 20.4, "B": 23}
TRAINS_EACH_WAY = 23


def _course(copy, number, up):
    stopping = number % 3 == 0
    tracks = ["3", "1"] if up else ["4", "2"]
    timetable = [{"station": f"{name}{copy}"} for name in PLACES][:: 1 if up else -1]
    timetable[0]["departure"] = START_S + 420 * number - (150 if number % 3 == 1 else 0)
    for entry in timetable[1:-1]:
        if entry["station"].startswith("M"):
            entry |= {"dwell_s": 60, "tracks": tracks[:: 1 if stopping else -1]}
        elif stopping:
            entry["dwell_s"] = 30
    kind = {"category": "Os", "rolling_stock": "local"} if stopping else {"category": "EC", "rolling_stock": "express"}
    return {"id": f"{copy}-{number}-{'up' if up else 'down'}", "timetable": timetable, **kind}


def corridors(copies=1):
    """So many corridors side by side: the track and the trains both grow by that factor."""
    pardubice = read_model("pardubice")
    tracks = [{"id": "3", "direction": "up"}, {"id": "1"}, {"id": "2"}, {"id": "4", "direction": "down"}]
    line = {"speed_kmh": 160, "block_m": 1200}
    return build_model(
        {
            "simulation": {"start": START_S, "end": END_S},
            "rolling_stock": pardubice.rolling_stock,
            "stations": {f"M{copy}": {"tracks": tracks} for copy in range(copies)},
            "lines": [
                {"id": f"L{copy}", "stations": [{"id": f"{n}{copy}", "km": km} for n, km in PLACES.items()], **line}
                for copy in range(copies)
            ],
            "courses": [
                _course(copy, number, up)
                for copy in range(copies)
                for number in range(TRAINS_EACH_WAY)
                for up in (1, 0)
            ],
        }
    )


def write_sumo_files(model, folder, netconvert):
    """Each route that a course prefers becomes an edge between two rail signals."""
    used = {route: None for course in model.courses for route in model.route_graph(course).main}
    edge = {route: f"e{number}" for number, route in enumerate(used)}
    nodes, edges = {}, []
    for route_id in used:
        route = model.routes[route_id]
        y = 0 if route.direction == "up" else 50
        ends = [f"n{y}_{round(km * 1000)}" for km in route.km]
        nodes |= {name: (km * 1000, y) for name, km in zip(ends, route.km, strict=True)}
        speed = max(limit for _, limit in route.speeds) / 3.6
        bend = f"{sum(route.km) * 500},{y + (10 if route.from_track in ('3', '4') or speed < 40 else 0)}"
        shape = f"{route.km[0] * 1000},{y} {bend} {route.km[1] * 1000},{y}"
        edges.append(
            f'<edge id="{edge[route_id]}" from="{ends[0]}" to="{ends[1]}" speed="{speed}" length="{route.length}" '
            f'allow="rail" shape="{shape}"/>'
        )
    links = {(a, b) for course in model.courses for a, b in pairwise(model.route_graph(course).main)}
    files = {
        "nod": [f'<node id="{name}" x="{x}" y="{y}" type="rail_signal"/>' for name, (x, y) in nodes.items()],
        "edg": edges,
        "con": [f'<connection from="{edge[a]}" to="{edge[b]}" fromLane="0" toLane="0"/>' for a, b in sorted(links)],
        "rou": _sumo_trains(model, edge),
    }
    for (suffix, items), root in zip(files.items(), ("nodes", "edges", "connections", "routes"), strict=True):
        (folder / f"c.{suffix}.xml").write_text(f"<{root}>\n" + "\n".join(items) + f"\n</{root}>", encoding="utf-8")
    arguments = ["-n", "c.nod.xml", "-e", "c.edg.xml", "-x", "c.con.xml", "-o", "c.net.xml", "--no-internal-links"]
    subprocess.run([netconvert, *arguments], cwd=folder, check=True, capture_output=True)


def _sumo_trains(model, edge):
    items = [
        f'<vType id="{name}" vClass="rail" carFollowModel="Rail" trainType="REDosto7" length="{stock.length_m}" '
        f'maxSpeed="{stock.max_speed_kmh / 3.6}" decel="{stock.braking_ms2}"/>'
        for name, stock in model.rolling_stock.items()
    ]
    for course in sorted(model.courses, key=lambda each: each.start):
        main = model.route_graph(course).main
        stops = [
            f'<stop edge="{edge[route]}" endPos="{point.offset_m}" duration="{course.entry(point.station).dwell_s}"/>'
            for route in main
            for point in model.routes[route].stations
            if course.entry(point.station).stops
        ]
        items.append(
            f'<vehicle id="{course.id}" type="{course.rolling_stock}" depart="{course.start}">'
            f'<route edges="{" ".join(edge[route] for route in main)}"/>{"".join(stops)}</vehicle>'
        )
    return items
