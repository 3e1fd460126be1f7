"""Traction energy, estimated from position reports and the model. OTD itself says nothing of energy."""

from collections.abc import Mapping

from otbridge.model.dynamics import GRAVITY_MS2, net_work_j
from otbridge.model.track import Route
from otbridge.model.trains import RollingStock
from otbridge.otd.events import TrainPositionReport

LONGEST_GAP_S = 60.0  # across a longer one, the train may have braked and pulled again unseen


class EnergyMeter:
    """Between two reports the train gains kinetic energy and works against resistance and slope, at the wheel."""

    def __init__(self, stock: RollingStock, routes: Mapping[str, Route]) -> None:
        self._routes = routes
        mass_kg = 1000 * (stock.mass_t or 0)
        self._joules_per_kmh2 = mass_kg * stock.rotating_mass_factor / 2 / 3.6**2
        self._newtons_per_mille = mass_kg * GRAVITY_MS2 / 1000
        self._drag = (stock.resistance.a, stock.resistance.b, stock.resistance.c)
        self._last: tuple[float, float, float] | None = None
        self._efficiency, self._recovery = stock.efficiency, stock.braking_recovery
        self._joules = self._braking_joules = self._covered_s = 0.0

    def kwh(self, running_s: float, *, net: bool = False) -> float | None:
        """None if the reports cover too little of a journey of this length to stand for it."""
        works = (self._joules, self._braking_joules)
        joules = sum(net_work_j(work, self._efficiency, self._recovery) for work in works) if net else self._joules
        return round(joules / 3.6e6, 3) if self._covered_s >= max(0.8 * running_s - LONGEST_GAP_S, 1) else None

    def add(self, report: TrainPositionReport) -> None:
        time, speed, gradient = report.time, report.speed, 0.0
        route = self._routes.get(report.route_id)
        for offset_m, slope in route.gradients if route else ():
            if offset_m > report.route_offset:
                break
            gradient = slope
        if self._last is not None:
            earlier, speed_before, gradient_before = self._last
            if time <= earlier:
                return
            if time - earlier <= LONGEST_GAP_S:
                mean, (a, b, c) = (speed + speed_before) / 2, self._drag
                force = a + (b + c * mean) * mean + self._newtons_per_mille * (gradient + gradient_before) / 2
                work = self._joules_per_kmh2 * (speed * speed - speed_before * speed_before) + force * mean / 3.6 * (
                    time - earlier
                )
                if work > 0:
                    self._joules += work
                else:
                    self._braking_joules += work
                self._covered_s += time - earlier
        self._last = (time, speed, gradient)
