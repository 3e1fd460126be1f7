"""Random railways of any shape, with trains that reverse, run in rings and turn round."""

from itertools import pairwise

from railways import STOCK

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
