"""One run over a stretch: its phases, and its speed, time and energy along the way."""

import math
from typing import Literal, NamedTuple

import numpy as np

from otbridge.planning.driving.kernel.records import COAST, HOLD, POWER
from otbridge.support.jit.records import Records

Regime = Literal["power", "hold", "coast"]
_REGIME_NAMES: dict[int, Regime] = {POWER: "power", HOLD: "hold", COAST: "coast"}
REGIME_NUMBERS = {name: number for number, name in _REGIME_NAMES.items()}
_JOULES_PER_KWH = 3.6e6


class Phase(NamedTuple):
    """How a train is driven from a position on. The train always keeps the limits, and brakes as late as it can."""

    start_m: float
    """Where the phase begins, from the stretch's start."""
    regime: Regime
    """As fast as is allowed, no faster than `speed_kmh`, or without traction."""
    speed_kmh: float = 0.0
    """The speed that is held."""


class SpeedProfile:
    """A run from some position to the end of a stretch. Times and energies count from that position."""

    def __init__(self, phases: Records, points: Records, price: float) -> None:
        self.phase_rows, self.points, self.price = phases, points, price
        position_m, _, time_s, energy_j, net_energy_j, _ = points[-1].item()
        self.end_m: float = position_m
        self.time_s: float = time_s
        """The running time."""
        self.energy_kwh: float = energy_j / _JOULES_PER_KWH
        """The work of traction at the wheel."""
        self.net_energy_kwh: float = net_energy_j / _JOULES_PER_KWH
        """The energy with the rolling stock's losses, minus what braking recovers."""

    def __repr__(self) -> str:
        return f"<SpeedProfile: {self.time_s:.1f} s, {self.energy_kwh:.2f} kWh, {len(self.phase_rows)} phases>"

    @property
    def phases(self) -> list[Phase]:
        """The phases, in running order."""
        return [
            Phase(start_m, _REGIME_NAMES[regime], 3.6 * speed if regime == HOLD else 0.0)
            for start_m, speed, regime in self.phase_rows.tolist()
        ]

    @property
    def positions_m(self) -> Records:
        """Positions along the run, at most 50 m apart."""
        return self.points["position_m"]

    @property
    def speeds_kmh(self) -> Records:
        """The speed at each of `positions_m`."""
        return np.asarray(3.6 * self.points["speed_ms"])

    def speed_kmh_at(self, position_m: float) -> float:
        """The speed at a position."""
        return 3.6 * math.sqrt(np.interp(position_m, self.positions_m, self.points["speed_ms"] ** 2))

    def time_s_at(self, position_m: float) -> float:
        """When the train is at a position."""
        return float(np.interp(position_m, self.positions_m, self.points["time_s"]))

    def position_m_at(self, time_s: float) -> float:
        """Where the train is at a time."""
        return float(np.interp(time_s, self.points["time_s"], self.positions_m))
