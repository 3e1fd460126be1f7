"""Small railways for tests, and ways to look at what ran on them."""

from otbridge import load_model, parse_time
from otbridge.experiments.backends.workers import InThisProcess
from otbridge.model.files.toml import build_model
from otbridge.simulator.simulation import Simulation

STOCK = {
    "slow": {"length_m": 100, "mass_t": 150, "max_speed_kmh": 80, "max_effort_kn": 150, "power_kw": 1500},
    "fast": {"length_m": 200, "mass_t": 300, "max_speed_kmh": 160, "max_effort_kn": 250, "power_kw": 5000},
    "long": {"length_m": 550, "mass_t": 900, "max_speed_kmh": 80, "max_effort_kn": 300, "power_kw": 3000},
}
FOUR_TRACKS = [
    {"id": "3", "direction": "up", "length_m": 400},
    {"id": "1"},
    {"id": "2"},
    {"id": "4", "direction": "down"},
]


def course(train, stock="slow", start="1:00", via="A B C", dwell_s=60, stops="B", at=None, **more):
    """`at` gives further keys for some stations' entries."""
    stations = via.split()
    timetable = [{"station": name} | ({"dwell_s": dwell_s} if name in stops.split() else {}) for name in stations]
    timetable[0] = {"station": stations[0], "departure": start}
    timetable = [entry | (at or {}).get(entry["station"], {}) for entry in timetable]
    return {"id": train, "rolling_stock": stock, "timetable": timetable, **more}


def line(*courses, tracks=FOUR_TRACKS, places=None, line_tracks=2, simulation=None, along=None, **more):
    """By default, 20 km of double track from A to C, with a four-track station B in the middle."""
    places = places or {"A": 0, "B": 10, "C": 20}
    stations = [{"id": name, "km": km} for name, km in places.items()]
    tables = {
        "simulation": {"start": "1:00", "supplement_percent": 0} | (simulation or {}),
        "rolling_stock": STOCK,
        "stations": {name: {"tracks": tracks} for name in list(places)[1:-1] if name.isupper()},
        "lines": [{"id": "L", "tracks": line_tracks, "speed_kmh": 160, "stations": stations} | (along or {})],
        "courses": courses,
    }
    return load_model(build_model(tables | more))


def network(*courses, lines, tracks=2, stock=None, **more):
    """Each line is like `("A 0 B 6", 1)`: its stations with their kilometres, and its tracks.

    A station in capitals has `tracks` tracks, or as many as a dict gives for it.
    """
    tables, names = [], {}
    for number, (text, line_tracks) in enumerate(lines):
        places = [{"id": name, "km": float(km)} for name, km in zip(*[iter(text.split())] * 2, strict=True)]
        tables.append({"id": f"L{number}", "tracks": line_tracks, "speed_kmh": 100, "stations": places})
        names |= dict.fromkeys(place["id"] for place in places if place["id"].isupper())
    counts = {name: tracks.get(name, 2) if isinstance(tracks, dict) else tracks for name in names}
    given = {
        "simulation": {"start": "1:00", "supplement_percent": 0},
        "rolling_stock": {name: values | (stock or {}) for name, values in STOCK.items()},
        "stations": {name: {"tracks": [{"id": n + 1} for n in range(count)]} for name, count in counts.items()},
        "lines": tables,
        "courses": courses,
    }
    return load_model(build_model(given | more))


RING = [("A 0 b 3 C 6", 2), ("C 6 d 9 A 12", 2)]
TWO_LAPS = "A b C d A b C d A"


def catching_up(slow=None, fast=None, **more):
    """An express that starts five minutes behind a stopping train, and catches up with it after B."""
    slow, fast = {"train": "Os 1", "dwell_s": 30} | (slow or {}), {"start": "1:05:20", "stops": ""} | (fast or {})
    return line(course(**slow), course("Ex 2", "fast", **fast), policies={"overtake": {"detection_m": 9000}}, **more)


def run(model, *commands, at="1:00:01", seed=0, **options):
    """The events of a run in which the commands are given at one time."""
    simulation = Simulation(model, seed, **options)
    events = simulation.run(parse_time(at))
    for command in commands:
        simulation.apply(command)
    return events + simulation.run()


def named(events, name, **values):
    return [e for e in events if e.name == name and all(getattr(e, key) == value for key, value in values.items())]


def time_of(events, name, **values):
    (event,) = named(events, name, **values)
    return event.time


def main_routes(model, train):
    return model.route_graph(model.course_by_id[train]).main


class Counting(InThisProcess):
    """Saves a test the workers' start, and counts the jobs."""

    count = 0

    def run(self, jobs):
        for result in super().run(jobs):
            self.count += 1
            yield result


def times_of(model):
    """Each course as a line such as `A - 6:00, B 6:06 -`, without seconds."""

    def clock(time):
        return "-" if time is None else f"{int(time // 3600)}:{int(time // 60 % 60):02d}"

    return {
        each.id: ", ".join(f"{e.station} {clock(e.arrival)} {clock(e.departure)}" for e in each.timetable)
        for each in model.courses
    }
