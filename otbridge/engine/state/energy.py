"""Traction energy, estimated from position reports and the model. OTD itself says nothing of energy."""

from typing import Any

from otbridge.model.dynamics import GRAVITY_MS2, net_work_j
from otbridge.model.track import Route
from otbridge.model.trains import RollingStock

LONGEST_GAP_S = 60.0  # across a longer one, the train may have braked and pulled again unseen


class EnergyMeter:
    """Between two reports the train gains kinetic energy and works against resistance and slope, at the wheel."""

    def __init__(self, stock: RollingStock) -> None:
        mass_kg = 1000 * (stock.mass_t or 0)
        self._joules_per_kmh2 = mass_kg * stock.rotating_mass_factor / 2 / 3.6**2
        self._newtons_per_mille = mass_kg * GRAVITY_MS2 / 1000
        self._drag = (stock.resistance.a, stock.resistance.b, stock.resistance.c)
        self._begun: tuple[float, bool] | None = None
        self._last: tuple[float, float, float] | None = None
        self._efficiency, self._recovery = stock.efficiency, stock.braking_recovery
        self._joules = self._braking_joules = self._covered_s = 0.0

    def kwh(self, running_s: float, *, net: bool = False) -> float | None:
        """None if the reports cover too little of a journey that has lasted so long."""
        works = (self._joules, self._braking_joules)
        joules = sum(net_work_j(work, self._efficiency, self._recovery) for work in works) if net else self._joules
        return round(joules / 3.6e6, 3) if self._covered_s >= max(0.8 * running_s - LONGEST_GAP_S, 1) else None

    def begin(self, time: float, *, from_a_stand: bool) -> None:
        """The train sets out. Its first report may come some time later."""
        if self._last is None:
            self._begun = (time, from_a_stand)

    def add(self, time: float, speed_kmh: float, gradient: float) -> None:
        if self._last is None and self._begun is not None:
            self._last = (self._begun[0], 0.0 if self._begun[1] else speed_kmh, gradient)
        if self._last is not None:
            earlier, speed_before, gradient_before = self._last
            if time <= earlier:
                return
            if time - earlier <= LONGEST_GAP_S:
                work = self._work_j(time - earlier, speed_before, speed_kmh, gradient + gradient_before)
                self._joules += max(work, 0.0)
                self._braking_joules += min(work, 0.0)
                self._covered_s += time - earlier
        self._last = (time, speed_kmh, gradient)

    def add_all(self, times: Any, speeds_kmh: Any, gradients: Any) -> None:
        """`add` for arrays, with rising times."""
        self.add(float(times[0]), float(speeds_kmh[0]), float(gradients[0]))
        gaps_s = times[1:] - times[:-1]
        counts = gaps_s <= LONGEST_GAP_S
        works = self._work_j(gaps_s, speeds_kmh[:-1], speeds_kmh[1:], gradients[:-1] + gradients[1:]) * counts
        self._joules += float(works.dot(works > 0))
        self._braking_joules += float(works.dot(works < 0))
        self._covered_s += float(gaps_s.dot(counts))
        self._last = (float(times[-1]), float(speeds_kmh[-1]), float(gradients[-1]))

    def _work_j(self, gap_s: Any, before_kmh: Any, after_kmh: Any, both_gradients: Any) -> Any:
        """The change in kinetic energy plus force times distance. The arguments are numbers or arrays."""
        mean = (before_kmh + after_kmh) / 2
        a, b, c = self._drag
        force = a + (b + c * mean) * mean + self._newtons_per_mille / 2 * both_gradients
        return mean * (2 * self._joules_per_kmh2 * (after_kmh - before_kmh) + force * gap_s / 3.6)


def gradient_at(route: Route | None, offset_m: float) -> float:
    """In per mille."""
    if route is None:
        return 0.0
    found = 0.0
    for start_m, gradient in route.gradients:
        if start_m > offset_m:
            break
        found = gradient
    return found
