"""A train on a stretch, and the ways in which it can be driven."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import islice
from typing import get_args

import numpy as np

from otbridge.model.dynamics import Mass
from otbridge.model.dynamics_compiled import STOCK, stock_row
from otbridge.model.stalling import stall_on
from otbridge.model.trains import RollingStock
from otbridge.planning.driving.kernel import entry, records
from otbridge.planning.driving.kernel.moving import STALLED_MS
from otbridge.planning.driving.kernel.records import NODES, PHASE, POINT, POWER, REGIMES
from otbridge.planning.driving.profile import REGIME_NUMBERS, Phase, Regime, SpeedProfile
from otbridge.planning.driving.searching import TOLERANCE_S, bracket_price, slowest_within
from otbridge.planning.driving.slowing import Adjustment, adjustments_for
from otbridge.planning.driving.steps import Changes, steps_of
from otbridge.support.errors import InputError
from otbridge.support.jit.records import Records, copy_of, rows, table

LONGEST_M = 2_000_000.0
_SWITCH_SHARE = 0.001  # of the kinetic energy at top speed
_SWITCH_S = 0.1
_MOST_ADJUSTMENTS = 4
_SPEED_TOLERANCE_MS = 1e-4
_NO_POINTS, _NO_PHASES = np.zeros(0, POINT), np.zeros(0, PHASE)


class Driving:
    """A train on a stretch. `speeds_kmh` and `gradients` (per mille) are pairs of a position and the value from there.

    With `stops`, the train stops at the end. `performance` scales its effort and every limit. The train neither holds a
    speed nor coasts below `floor_kmh`. `regimes` names the ways of saving energy that the train may use. `mass`
    is as in a model. Pairs with negative positions describe the track under the train at its start.
    """

    def __init__(
        self,
        stock: RollingStock,
        length_m: float,
        speeds_kmh: Changes = (),
        gradients: Changes = (),
        *,
        stops: bool = True,
        performance: float = 1.0,
        floor_kmh: float = 20.0,
        regimes: Sequence[Regime] = ("hold", "coast"),
        mass: Mass = "spread",
    ) -> None:
        if mass not in get_args(Mass):
            raise InputError(f"The mass is 'spread' or 'point', not {mass!r}.")
        _check(stock, length_m, speeds_kmh, gradients, performance)
        self._stock, self._performance = stock, performance
        self.length_m: float = float(length_m)
        """The length of the stretch."""
        self.may_hold = "hold" in regimes
        top_kmh, efforts = stock.max_speed_kmh or 0.0, list[float]()
        limits = [(at, min(limit, top_kmh) * performance) for at, limit in speeds_kmh or [(0.0, top_kmh)]]
        self.steps = steps_of(length_m, limits, gradients or [(0.0, 0.0)], stock, mass, stops=stops)
        row = stock_row(stock, top_kmh, efforts)
        self._top_kinetic_j = row["inertia_kg"] * float(self.steps["ceiling_ms"].max()) ** 2 / 2
        driver = rows(
            records.DRIVER,
            1,
            performance=performance,
            floor_ms=floor_kmh / 3.6,
            switch_j=_SWITCH_SHARE * self._top_kinetic_j,
            switch_s=_SWITCH_S,
            may_hold=self.may_hold,
            may_coast="coast" in regimes,
        )
        moves, costs = np.zeros((0, NODES, REGIMES), records.MOVE), np.zeros((0, REGIMES, NODES))
        self._tables = records.Tables(table(STOCK, [row]), np.array(efforts), driver, self.steps, moves, costs)
        self._starts_m = np.ascontiguousarray(self.steps["start_m"])

    @staticmethod
    def prepare() -> None:
        """For a policy's `prepare`: loads the compiled code, or compiles it."""
        Driving(RollingStock(length_m=1, max_speed_kmh=50, mass_t=1, max_effort_kn=1, power_kw=10), 10).flat_out()

    @cached_property
    def _priced_tables(self) -> records.Tables:
        """The tables with moves and costs. They are large, and only `at_price` needs them."""
        count = len(self.steps)
        moves, costs = np.zeros((count, NODES, REGIMES), records.MOVE), np.zeros((count, REGIMES, NODES))
        tables = self._tables._replace(moves=moves, costs=costs)
        entry.perform(tables, entry.TABULATE, 0, 0.0, 0.0, _NO_PHASES, _NO_POINTS)
        return tables

    def _step_at(self, position_m: float) -> int:
        if not 0 <= position_m < self.length_m:
            raise InputError(f"The position {position_m:g} m is not within the stretch of {self.length_m:g} m.")
        return int(self._starts_m.searchsorted(position_m, "right")) - 1

    def _follow(self, phases: Records, speed_kmh: float, price: float = math.inf) -> SpeedProfile:
        step = self._step_at(float(phases["start_m"][0]))
        points = np.empty(len(self.steps) - step + len(phases), POINT)
        count = entry.perform(self._tables, entry.FOLLOW, step, speed_kmh / 3.6, 0.0, phases, points)
        return SpeedProfile(phases, points[:count], price)

    def run(self, phases: Sequence[Phase], speed_kmh: float = 0.0) -> SpeedProfile:
        """The run that these phases give. It begins at the first phase's start, at this speed."""
        listed = [(phase.start_m, phase.speed_kmh / 3.6, REGIME_NUMBERS[phase.regime]) for phase in phases]
        return self._follow(np.array(listed, PHASE), float(speed_kmh))

    def flat_out(self, from_m: float = 0.0, speed_kmh: float = 0.0) -> SpeedProfile:
        """The fastest run. Raises InputError if the train would stall."""
        if not 0 <= speed_kmh < math.inf:
            raise InputError(f"{speed_kmh} km/h is not a speed.")
        profile = self.run([Phase(from_m, "power")], speed_kmh)
        stalled = np.flatnonzero(profile.points["speed_ms"][1:] == STALLED_MS)
        if len(stalled):
            raise InputError(self._why_it_stalls(float(profile.positions_m[stalled[0]])))
        return profile

    def _why_it_stalls(self, position_m: float) -> str:
        gradient = 1000 * float(self.steps["gradient"][self._step_at(position_m)])
        return f"The train would stall after {position_m:.0f} m: {stall_on(self._stock, gradient, self._performance)}."

    def steady_speed_kmh(
        self,
        speed_kmh: float,
        to_signal_m: float,
        clears_in_s: float,
        approach_m: Callable[[float], float] | None = None,
    ) -> float | None:
        """The speed to brake to now and then keep, so as to be at the approach distance as the signal clears.

        `approach_m` gives that distance for a speed in m/s, as `Train.approach_m` does. Default: the braking distance.
        The result is None if the train is within that distance already, or need not slow down.
        """
        speed, approach = speed_kmh / 3.6, approach_m or self._stock.braking_distance_m
        braking = self._stock.deceleration_ms2(speed)

        def beyond_m(steady: float) -> float:
            """How far the train is beyond the approach distance when the signal clears."""
            return steady * clears_in_s + (speed - steady) ** 2 / (2 * braking) + approach(steady) - to_signal_m

        if approach(speed) >= to_signal_m or beyond_m(speed) <= 0:
            return None
        low, high = max(speed - braking * clears_in_s, 0.0), speed
        if beyond_m(low) > 0:
            return None
        while high - low > _SPEED_TOLERANCE_MS:
            middle = (low + high) / 2
            low, high = (low, middle) if beyond_m(middle) > 0 else (middle, high)
        return 3.6 * low

    def at_price(self, price: float, from_m: float, speed_kmh: float, regime: Regime = "power") -> SpeedProfile:
        """The run with the least net energy plus time, when a second costs `price` joules."""
        step = self._step_at(from_m)
        phases = np.empty(len(self.steps) - step, PHASE)
        phases[0] = (from_m, 0.0, REGIME_NUMBERS[regime])
        count = entry.perform(
            self._priced_tables, entry.CHOOSE, step, speed_kmh / 3.6, float(price), phases, _NO_POINTS
        )
        profile = self._follow(copy_of(phases[:count]), speed_kmh, price)
        if count > 1 and phases["regime"][count - 1] == POWER:
            energies_j = profile.points["energy_j"][profile.positions_m >= phases["start_m"][count - 1]]
            if energies_j[0] == energies_j[-1]:  # the last phase only brakes, so a slower train must not pull there
                return SpeedProfile(profile.phase_rows[:-1], profile.points, price)
        return profile

    def least_energy(
        self, time_s: float, from_m: float = 0.0, speed_kmh: float = 0.0, *, after: SpeedProfile | None = None
    ) -> SpeedProfile:
        """The run with the least net energy that takes at most this long. Raises InputError if there is none.

        `after` is the plan that the train has followed so far. Its current phase is not left for a tiny saving.
        """
        fastest = self.flat_out(from_m, speed_kmh)
        if not time_s >= fastest.time_s - 1e-6:
            raise InputError(
                f"A running time of {time_s:.1f} s cannot be met: the train needs {fastest.time_s:.1f} s for these "
                f"{self.length_m - from_m:.0f} m, which is {fastest.time_s - time_s:.1f} s more."
            )
        regime: Regime = "power"
        price = self._top_kinetic_j / 60  # a first guess
        if after is not None:
            regime = next((phase.regime for phase in reversed(after.phases) if phase.start_m < from_m), "power")
            price = after.price if after.price < math.inf else price

        def at(price: float) -> SpeedProfile:
            return self.at_price(price, from_m, float(speed_kmh), regime)

        if time_s - fastest.time_s < TOLERANCE_S:
            return fastest
        quick, slow = bracket_price(at, lambda profile: profile.time_s, time_s, price)
        if quick is not None and slow is None:  # even the lowest price leaves time, so more time saves no energy
            return quick
        return self._use_spare_time(quick or fastest, time_s)

    def curve(self, times_s: Sequence[float], from_m: float = 0.0, speed_kmh: float = 0.0) -> list[SpeedProfile]:
        """The run of least energy for each of these running times."""
        return [self.least_energy(time_s, from_m, speed_kmh) for time_s in times_s]

    def coasting_to_the_end(self, time_s: float, from_m: float, speed_kmh: float) -> SpeedProfile:
        """A run that is flat out and then coasts, from the earliest point with which it takes at most this long."""
        fastest = self.flat_out(from_m, speed_kmh)

        def coasting(share: float) -> SpeedProfile:
            start_m = self.length_m - share * (self.length_m - from_m)
            return self.run([Phase(from_m, "power"), Phase(start_m, "coast")], speed_kmh)

        return slowest_within(coasting, fastest, time_s)

    def _use_spare_time(self, profile: SpeedProfile, time_s: float) -> SpeedProfile:
        """Uses up the time that the search for a price has left, by coasting sooner or by holding a lower speed."""
        speed_kmh, best = 3.6 * float(profile.points["speed_ms"][0]), profile
        for adjust in islice(adjustments_for(profile, self._tables.driver[0]), _MOST_ADJUSTMENTS):
            if time_s - best.time_s < TOLERANCE_S:
                break
            phases = best.phase_rows

            def adjusted(share: float, phases: Records = phases, adjust: Adjustment = adjust) -> SpeedProfile:
                return self._follow(adjust(copy_of(phases), share), speed_kmh, profile.price)

            slower = slowest_within(adjusted, best, time_s)
            if slower.net_energy_kwh <= best.net_energy_kwh:
                best = slower
        return best


def _check(stock: RollingStock, length_m: float, speeds_kmh: Changes, gradients: Changes, performance: float) -> None:
    if missing := stock.lacks():
        raise InputError(f"The rolling stock lacks {', '.join(missing)}.")
    if not 1 <= length_m <= LONGEST_M:
        raise InputError(f"A stretch must be from 1 m to {LONGEST_M / 1000:g} km long, not {length_m:g} m.")
    if not 0 < performance <= 1:
        raise InputError(f"The performance is a fraction up to 1, not {performance:g}.")
    for name, changes in (("speeds_kmh", speeds_kmh), ("gradients", gradients)):
        values = np.array(changes, float).reshape(-1, 2)
        if not np.isfinite(values).all() or (np.diff(values[:, 0]) < 0).any():
            raise InputError(f"{name} must be pairs of numbers, with rising positions.")
    if any(limit <= 0 for _, limit in speeds_kmh):
        raise InputError("A speed limit must be above zero.")
