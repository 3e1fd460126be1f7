"""Vehicles, formations, and a train's own figures. Each gives the keys of a model's rolling stock."""

from collections.abc import Mapping, Sequence

from otbridge.importers.draft import Plain, known
from otbridge.importers.parsing.xml_file import Document, Element, children, number, problem, required, value
from otbridge.model.trains import RollingStock

Vehicle = Plain
_USUAL_FACTOR: float = RollingStock.model_fields["rotating_mass_factor"].default
FASTEST_KMH = 600
"""No train is faster. OpenTrack gives 1000 for a trailer with no limit."""


def _positive(document: Document, element: Element | None, name: str) -> float | None:
    """A figure above zero, or None. Programs write 0 for what they do not know."""
    figure = number(document.path, element, name)
    if element is not None and figure is not None and figure < 0:
        raise problem(document.path, element, f"{name} is negative")
    return figure or None


def _speed_kmh(document: Document, element: Element | None) -> float | None:
    speed_kmh = _positive(document, element, "speed")
    return speed_kmh if speed_kmh and speed_kmh <= FASTEST_KMH else None


def vehicle_of(document: Document, vehicle: Element) -> Vehicle:
    propulsion = document.first("propulsion", vehicle)
    loaded_t = (_positive(document, vehicle, "tareweight") or 0) + (_positive(document, vehicle, "nettoweight") or 0)
    power_w, effort_n = _positive(document, propulsion, "power"), _positive(document, propulsion, "maxtracteffort")
    factors = (
        _positive(document, each, "rotationmassfactor") for each in (propulsion, document.first("wagon", vehicle))
    )
    return known(
        length_m=_positive(document, vehicle, "length"),
        max_speed_kmh=_speed_kmh(document, vehicle),
        mass_t=_positive(document, vehicle, "bruttoweight") or loaded_t or None,
        power_kw=power_w and power_w / 1000,
        max_effort_kn=effort_n and effort_n / 1000,
        rotating_mass_factor=next((factor for factor in factors if factor and factor >= 1), None),
        tractive_effort_kmh_n=_curve(document, document.first("tractiveeffort", vehicle)),
    )


def _curve(document: Document, table: Element | None) -> list[tuple[float, float]]:
    if table is None:
        return []
    units, curve = document.first("valuetable", table), {}
    to_kmh = 3.6 if (value(units, "xvalueunit") or "").lower() == "m/s" else 1
    to_newtons = 1000 if (value(units, "yvalueunit") or "").lower() == "kn" else 1
    for line in document.all("valueline", table):
        speed = number(document.path, line, "xvalue")
        effort = number(document.path, next(children(line, "values"), line), "yvalue")
        if speed is not None and effort is not None:
            if min(speed, effort) < 0:
                raise problem(document.path, line, "a speed or a tractive effort is negative")
            curve[speed * to_kmh] = effort * to_newtons
    return sorted(curve.items())


def formation_of(document: Document, formation: Element, vehicles: Mapping[str, Vehicle]) -> Plain:
    members = []
    for member in document.all("vehicleref", formation):
        reference = value(member, "vehicleref") or required(document.path, member, "ref")
        if reference not in vehicles:
            raise problem(document.path, member, f"there is no vehicle '{reference}'")
        members.append((_positive(document, member, "vehiclecount") or 1, vehicles[reference]))
    stock = coupled(members)
    speeds = [speed for speed in (_speed_kmh(document, formation), stock.get("max_speed_kmh")) if speed]
    braking_ms2 = number(document.path, document.first("trainbrakes", formation), "meandeceleration")
    return stock | known(
        length_m=_positive(document, formation, "length"),
        mass_t=_positive(document, formation, "bruttoweight"),
        max_speed_kmh=min(speeds, default=None),
        braking_ms2=abs(braking_ms2 or 0) or None,
        max_acceleration_ms2=_positive(document, document.first("trainengine", formation), "trainmaxacceleration"),
    )


def coupled(members: Sequence[tuple[float, Plain]]) -> Plain:
    """The rolling stock of coupled vehicles, given as pairs of a count and a vehicle.

    If one vehicle lacks a length or a mass, so does the whole train.
    """

    def total(key: str, *, needs_all: bool) -> float | None:
        if needs_all and not all(key in each for _, each in members):
            return None
        return round(sum(count * each.get(key, 0) for count, each in members), 3) or None

    def least(key: str) -> float | None:
        return min((each[key] for _, each in members if key in each), default=None)

    factor = None
    if any("rotating_mass_factor" in each for _, each in members):
        masses = [(count * each.get("mass_t", 1), each) for count, each in members]
        inertia = sum(mass * each.get("rotating_mass_factor", _USUAL_FACTOR) for mass, each in masses)
        factor = round(inertia / sum(mass for mass, _ in masses), 4)
    speeds = sorted({speed for _, each in members for speed, _ in each.get("tractive_effort_kmh_n", ())})
    engines = [(count, RollingStock.model_construct(**each)) for count, each in members if speeds]
    return known(
        length_m=total("length_m", needs_all=True),
        max_speed_kmh=least("max_speed_kmh"),
        mass_t=total("mass_t", needs_all=True),
        rotating_mass_factor=factor,
        braking_ms2=least("braking_ms2"),
        max_acceleration_ms2=least("max_acceleration_ms2"),
        power_kw=total("power_kw", needs_all=False),
        max_effort_kn=total("max_effort_kn", needs_all=False),
        tractive_effort_kmh_n=[
            (speed, round(sum(count * engine.effort_n(speed) for count, engine in engines), 3)) for speed in speeds
        ],
    )


def with_own_figures(document: Document, formation: Plain, own: Element) -> Plain:
    """A formation with the figures of a train part's `formationTT`. Any extra mass is taken to be wagons."""
    load_t, before_t = _positive(document, own, "load"), formation.get("mass_t")
    mass_t = _positive(document, own, "weight")
    if mass_t is None and load_t and (before_t or 0) < load_t:  # otherwise the formation includes its wagons
        mass_t = (before_t or 0) + load_t
    stock = formation | known(
        length_m=_positive(document, own, "length"), mass_t=mass_t, max_speed_kmh=_speed_kmh(document, own)
    )
    if mass_t and before_t and mass_t > before_t and "rotating_mass_factor" in formation:
        inertia = before_t * formation["rotating_mass_factor"] + (mass_t - before_t) * _USUAL_FACTOR
        stock["rotating_mass_factor"] = round(inertia / mass_t, 4)
    return stock
