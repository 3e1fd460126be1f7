"""railML 2.x rolling stock and timetables, matched by local names."""

import re
from pathlib import Path
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.xml_file import Element, children, descendants, number, problem, required, value
from otbridge.model.trains import RollingStock
from otbridge.support.clock import parse_time

_DURATION = re.compile(r"P(?:0Y)?(?:0M)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?", re.IGNORECASE)
_ZONE = re.compile(r"(Z|[+-]\d\d:\d\d)$")
_SCOPES = ("scheduled", "calculated", "published")


class _Vehicle(NamedTuple):
    length_m: float | None
    speed_kmh: float | None
    mass_t: float | None
    power_kw: float | None
    max_effort_kn: float | None
    curve: list[tuple[float, float]]


def read_railml(path: Path, root: Element, draft: Draft) -> None:
    if not (value(root, "version") or "2").startswith("2"):
        raise problem(path, root, f"this is railML {value(root, 'version')}; export railML 2.2 instead")
    categories = {
        value(each, "id"): value(each, "name") or value(each, "code") for each in descendants(root, "category")
    }
    vehicles = {required(path, each, "id"): _vehicle(path, each) for each in descendants(root, "vehicle")}
    formations = {}
    for formation in descendants(root, "formation"):
        name = formations[value(formation, "id")] = value(formation, "name") or required(path, formation, "id")
        stock = draft.rolling_stock.setdefault(name, {})
        stock.update(_formation(path, formation, vehicles) | stock)
        reference = value(next(descendants(formation, "categoryref"), None), "ref") or value(formation, "categoryref")
        if reference and (category := categories.get(reference)):
            draft.stock_categories.setdefault(name, category)

    stations = {}
    for ocp in descendants(root, "ocp"):
        code = stations[required(path, ocp, "id")] = (
            value(ocp, "code") or value(ocp, "abbrevation") or required(path, ocp, "id")
        )
        draft.stations.setdefault(code, {}).update(known(name=value(ocp, "name")))
    journeys: dict[str, tuple[Element, list[Plain]]] = {}
    for part in descendants(root, "trainpart"):
        calls = sorted(descendants(part, "ocptt"), key=lambda call: number(path, call, "sequence") or 0)
        entries = [_entry(path, call, stations) for call in calls]
        train = value(part, "trainnumber") or value(part, "name") or required(path, part, "id")
        _, earlier = journeys.setdefault(train, (part, entries))
        if earlier is not entries and earlier and entries and earlier[-1]["station"] == entries[0]["station"]:
            earlier[-1:] = [entries[0] | earlier[-1] | known(departure=entries[0].get("departure")), *entries[1:]]
        elif earlier is not entries:
            draft.warnings.warn(f"{path}, line {part.sourceline}: train {train} comes twice; the first is kept.")
    for train, (part, entries) in journeys.items():
        stock_name = formations.get(value(next(children(part, "formationtt"), None), "formationref") or "")
        category = categories.get(value(part, "categoryref") or "")
        draft.add_timetable(
            f"{path}, line {part.sourceline}", train, entries, rolling_stock=stock_name, category=category
        )


def _vehicle(path: Path, vehicle: Element) -> _Vehicle:
    propulsion, table = (
        next(descendants(vehicle, "propulsion"), None),
        next(descendants(vehicle, "tractiveeffort"), None),
    )
    curve = {}
    if table is not None:
        units = next(descendants(table, "valuetable"), None)
        to_kmh = 3.6 if (value(units, "xvalueunit") or "").lower() == "m/s" else 1
        to_newtons = 1000 if (value(units, "yvalueunit") or "").lower() == "kn" else 1
        for line in descendants(table, "valueline"):
            speed, effort = number(path, line, "xvalue"), number(path, next(children(line, "values"), line), "yvalue")
            if speed is not None and effort is not None:
                curve[speed * to_kmh] = effort * to_newtons
    tare_t, load_t = number(path, vehicle, "tareweight"), number(path, vehicle, "nettoweight")
    mass_t = number(path, vehicle, "bruttoweight") or (tare_t or 0) + (load_t or 0) or None
    power_w, effort_n = number(path, propulsion, "power"), number(path, propulsion, "maxtracteffort")
    length_m, speed_kmh = number(path, vehicle, "length"), number(path, vehicle, "speed")
    return _Vehicle(
        length_m, speed_kmh, mass_t, power_w and power_w / 1000, effort_n and effort_n / 1000, sorted(curve.items())
    )


def _formation(path: Path, formation: Element, vehicles: dict[str, _Vehicle]) -> Plain:
    members: list[tuple[float, _Vehicle]] = []
    for member in descendants(formation, "vehicleref"):
        reference = value(member, "vehicleref") or required(path, member, "ref")
        if reference not in vehicles:
            raise problem(path, member, f"there is no vehicle '{reference}'")
        members.append((number(path, member, "vehiclecount") or 1, vehicles[reference]))

    def total(field: str, *, needs_all: bool) -> float | None:
        values = [(count, getattr(vehicle, field)) for count, vehicle in members]
        is_known = not needs_all or all(each for _, each in values)
        return (round(sum(count * (each or 0) for count, each in values), 3) if is_known else 0) or None

    engines = [
        (count, RollingStock(tractive_effort_kmh_n=tuple(vehicle.curve))) for count, vehicle in members if vehicle.curve
    ]
    speeds = sorted({speed for _, engine in engines for speed, _ in engine.tractive_effort_kmh_n})
    tops = [
        speed for speed in (number(path, formation, "speed"), *(vehicle.speed_kmh for _, vehicle in members)) if speed
    ]
    return known(
        length_m=number(path, formation, "length") or total("length_m", needs_all=True),
        max_speed_kmh=min(tops, default=None),
        mass_t=number(path, formation, "bruttoweight") or total("mass_t", needs_all=True),
        power_kw=total("power_kw", needs_all=False),
        max_effort_kn=total("max_effort_kn", needs_all=False),
        tractive_effort_kmh_n=[
            (speed, sum(count * engine.effort_n(speed) for count, engine in engines)) for speed in speeds
        ],
    )


def _entry(path: Path, call: Element, stations: dict[str, str]) -> Plain:
    reference, kind = required(path, call, "ocpref"), (value(call, "ocptype") or "").lower()
    if stations and reference not in stations:
        raise problem(path, call, f"there is no ocp '{reference}'")
    by_scope = {(value(times, "scope") or _SCOPES[0]).lower(): times for times in children(call, "times")}
    times = next((by_scope[scope] for scope in _SCOPES if scope in by_scope), None)
    stop_times = next(descendants(call, "stoptimes"), None)
    dwell = value(stop_times, "minimaltime")
    duration = _DURATION.fullmatch(dwell or "PT0S")
    if duration is None:
        raise problem(path, call, f"'{dwell}' is not a duration such as PT30S")
    return known(
        station=stations.get(reference, reference),
        arrival=_time(path, times, "arrival"),
        departure=_time(path, times, "departure"),
        dwell_s=dwell
        and sum(float(part or 0) * unit for part, unit in zip(duration.groups(), (86400, 3600, 60, 1), strict=True)),
        stop=kind != "pass" if kind else None,
    )


def _time(path: Path, times: Element | None, name: str) -> float | None:
    text = value(times, name)
    if times is None or text is None:
        return None
    try:
        return parse_time(_ZONE.sub("", text)) + 86400 * (number(path, times, f"{name}day") or 0)
    except ValueError as error:
        raise problem(path, times, error) from None
