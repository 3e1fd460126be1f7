"""Random railways of any shape, with trains that reverse, run in rings and turn round."""

from itertools import pairwise

from railways import STOCK, course

from otbridge.model.files.toml import build_model


def _edges(rng, names):
    """A ring, a triangle with arms, or a tree; sometimes with a further line across."""
    shape = rng.choice(["ring", "triangle", "tree", "line"])
    if shape == "ring":
        return list(pairwise([*names, names[0]]))
    if shape == "line":
        return list(pairwise(names))
    joined = 3 if shape == "triangle" else 1
    edges = list(pairwise([*names[:3], names[0]])) if shape == "triangle" else []
    return edges + [(rng.choice(names[:number]), names[number]) for number in range(joined, len(names))]


def _line(rng, ends):
    low, high = ends[:: rng.choice([1, -1])]
    start_km, length_km = rng.uniform(0, 50), rng.uniform(2, 5)
    halts = [{"id": f"h{low}{high}", "km": start_km + length_km / 2}] * (rng.random() < 0.3)
    return {
        "id": low + high,
        "tracks": rng.choice([1, 1, 2]),
        "speed_kmh": 100,
        "block_m": rng.choice([700, 1500, 5000]),
        "stations": [{"id": low, "km": start_km}, *halts, {"id": high, "km": start_km + length_km}],
    }


def _walk(rng, neighbours, start):
    stations = [start]
    for _ in range(rng.randint(1, 6)):
        onward = [name for name in neighbours[stations[-1]] if [name] != stations[-2:-1]]
        stations.append(rng.choice(onward if onward and rng.random() < 0.8 else neighbours[stations[-1]]))
    return stations


def _station(rng):
    count = rng.choice([1, 2, 2, 2, 3])
    return {"tracks": [{"id": str(number), "length_m": 600} for number in range(1, count + 1)]}


def random_network(rng):
    names = [f"S{number}" for number in range(rng.randint(3, 6))]
    edges = _edges(rng, names)
    neighbours = {name: [a if b == name else b for a, b in edges if name in (a, b)] for name in names}
    courses, rotations = [], []
    for vehicle in range(rng.randint(2, 8)):
        stock, here, start = rng.choice(list(STOCK)), rng.choice(names), 3600 + rng.randrange(1500)
        worked = []
        for number in range(rng.choice([1, 1, 2, 3])):
            stations = _walk(rng, neighbours, here)
            timetable = [{"station": name} | rng.choice([{}, {"dwell_s": 30}]) for name in stations]
            timetable[0] = {"station": here, "departure": start}
            worked.append(f"T{vehicle}.{number}")
            courses.append({"id": worked[-1], "rolling_stock": stock, "category": "any", "timetable": timetable})
            here, start = stations[-1], start + rng.randrange(300, 1500)
        rotations += [{"courses": worked, "turnround_s": 120}] * (len(worked) > 1)
    delay = {"probability": 0.5, "mean_s": 100}
    return build_model(
        {
            "simulation": {"run_out_s": 86400},
            "categories": {"any": {"entry_delay": delay, "dwell_delay": delay}},
            "rolling_stock": STOCK,
            "stations": {name: _station(rng) for name in names},
            "lines": [_line(rng, ends) for ends in edges],
            "courses": courses,
            "rotations": rotations,
        }
    )


def random_model(rng):
    """A chain of stations joined by single or double track, with branches at either end of some."""
    names = [f"S{n}" for n in range(rng.randint(3, 6))]
    stations = {
        name: {
            "tracks": [
                {"id": str(t), "length_m": rng.choice([250, 600, 600]), **rng.choice([{}, {"direction": "both"}])}
                for t in range(1, rng.randint(1, 3) + 1)
            ]
        }
        for name in names[1:-1]
    }

    def link(low, high):
        length = rng.uniform(2, 7)
        profile = {
            "speeds": [[length / 3, rng.choice([40, 70])], [length / 2, 120]],
            "gradients": [[0, rng.uniform(-8, 8)]],
        }
        return {
            "id": low + high,
            "tracks": rng.choice([1, 1, 2]),
            "speed_kmh": 120,
            "block_m": rng.choice([400, 1500, 5000]),
            "stations": [{"id": low, "km": 0}, {"id": high, "km": length}],
            **profile,
        }

    lines = [link(*names[n : n + 2]) for n in range(len(names) - 1)]
    journeys = [names, names, names[1:], names[:-1]]
    for n in range(1, len(names) - 1):
        if rng.random() < 0.3:
            lines.append(link(names[n], f"X{n}"))
            journeys.append([*names[: n + 1], f"X{n}"])
        if rng.random() < 0.3:
            lines.append(link(f"Y{n}", names[n]))
            journeys.append([f"Y{n}", *names[n:]])
    courses = []
    for n in range(rng.randint(4, 14)):
        stock, via = rng.choice(list(STOCK)), rng.choice(journeys)[:: rng.choice([1, -1])]
        stops = "" if stock == "long" else " ".join(name for name in via if rng.random() < 0.5)
        courses.append(
            course(
                f"T{n}",
                stock,
                3600 + rng.randrange(1500),
                " ".join(via),
                30,
                stops,
                category="any",
                entry_speed_kmh=rng.choice([0, 100]),
            )
        )
    closures = [
        {
            "between": [place["id"] for place in each["stations"]],
            "track": rng.choice([1, 2]),
            "start": 3900,
            "end": 5400,
        }
        for each in lines
        if each["tracks"] == 2 and rng.random() < 0.3
    ]
    delay = {"probability": 0.5, "mean_s": 100}
    settings = {"step_s": rng.choice([0.5, 1, 1, 2]), "run_out_s": 86400}
    return build_model(
        {
            "simulation": settings,
            "categories": {"any": {"entry_delay": delay, "dwell_delay": delay}},
            "rolling_stock": STOCK,
            "stations": stations,
            "lines": lines,
            "courses": courses,
            "closures": closures,
        }
    )
