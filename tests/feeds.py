"""Invented GTFS feeds."""

import csv
import io
import math
import zipfile
from itertools import accumulate, pairwise

from otbridge import format_time

CALENDAR = """service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date
week,1,1,1,1,1,0,0,20260105,20261220
end,0,0,0,0,0,1,1,20260105,20261220
"""
SMALL = {
    "routes": "route_id,route_short_name,route_type\nr,RB,2\nb,Bus,3\n",
    "calendar": CALENDAR,
    "calendar_dates": "service_id,date,exception_type\nweek,20260501,2\nend,20260501,1\n",
    "stops": """stop_id,stop_name,stop_lat,stop_lon,parent_station,platform_code
A,Alder,50.0,15.0,,
A1,Alder 1,50.0,15.0,A,1
A2,Alder 2,50.0,15.0,A,2
Bn,Bříza Northbound,50.05,15.0,,
Bs,Bříza Southbound,50.0501,15.0,,
C,Cedar,50.1,15.0,,
X,Bus stop,50.2,15.1,,
""",
    "trips": """route_id,service_id,trip_id,trip_short_name,block_id
r,week,t1,101,v
r,week,t2,102,v
r,end,t3,901,
b,week,t4,,
""",
    "stop_times": """trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled
t1,23:40:00,23:40:00,A1,1,0
t1,23:45:00,23:46:00,Bn,2,6000
t1,23:51:00,23:51:00,C,3,12100
t2,24:11:00,24:11:00,A2,30,12100
t2,24:00:00,24:00:00,C,10,0
t2,24:05:00,24:06:00,Bs,20,6100
t3,9:00:00,9:00:00,A1,1,0
t3,9:09:00,9:09:00,C,2,12100
t4,9:00:00,9:00:00,X,1,
t4,9:10:00,9:10:00,C,2,
""",
}


def write_feed(path, files, encoding="utf-8", within=""):
    """A zip file if it is named so, else a folder."""
    encoded = {f"{within}{name}.txt": text.encode(encoding) for name, text in files.items()}
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in encoded.items():
                archive.writestr(name, data)
    else:
        for name, data in encoded.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(data)
    return path


def _table(header, rows):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header.split(), *rows])
    return text.getvalue()


def feed_of(places, services):
    """`places` are in km east and north. A service is its name, route type, stops, km/h, and starts in seconds.

    Times are rounded to the minute, as published ones are.
    """
    trips, stop_times = [], []
    for name, _, stops, speed_kmh, starts in services:
        running_s = [
            3600 * 1.1 * math.dist(places[a], places[b]) / speed_kmh + 25 + speed_kmh / 3 for a, b in pairwise(stops)
        ]
        for start in starts:
            trips.append((name, "week", trip := f"{name}-{len(trips)}"))
            for number, (stop, time) in enumerate(zip(stops, accumulate(running_s, initial=start), strict=True)):
                stop_times.append((trip, *[format_time(60 * round(time / 60))] * 2, stop, number))
    return {
        "routes": _table("route_id route_type", dict.fromkeys(service[:2] for service in services)),
        "calendar": CALENDAR,
        "stops": _table(
            "stop_id stop_name stop_lat stop_lon", [(s, s, y / 111.2, x / 111.2 + 10) for s, (x, y) in places.items()]
        ),
        "trips": _table("route_id service_id trip_id", trips),
        "stop_times": _table("trip_id arrival_time departure_time stop_id stop_sequence", stop_times),
    }


def city(rng, route_type, *, spacing_km, speed_kmh, headway_s, lines=6, size=9, hours=1):
    """Lines that wander over a grid, share stretches and cross. Some have expresses, and one runs in a ring."""
    places = {
        f"{x}.{y}": ((x + rng.uniform(-0.2, 0.2)) * spacing_km, (y + rng.uniform(-0.2, 0.2)) * spacing_km)
        for x in range(size + 1)
        for y in range(-size, 2 * size)
    }
    services = []

    def both_ways(name, stops, every_s):
        for way in (stops, stops[::-1]):
            first = 6 * 3600 + 60 * rng.randrange(every_s // 60)
            services.append((name, route_type, way, speed_kmh, range(first, (6 + hours) * 3600, every_s)))

    for number in range(lines):
        x, y = 0, rng.randrange(size)
        stops = [f"{x}.{y}"]
        while x < size and len(stops) < 2 * size:
            x, y = (x + 1, y) if rng.random() < 0.65 else (x, y + (-1) ** number)
            stops.append(f"{x}.{y}")
        both_ways(f"L{number}", stops, headway_s)
        if number % 3 == 0:
            both_ways(f"X{number}", [*stops[:-1:3], stops[-1]], 2 * headway_s)
    both_ways("Ring", ["2.2", "3.2", "4.2", "4.3", "4.4", "3.4", "2.4", "2.3", "2.2"], headway_s)
    return feed_of(places, services)
