"""The fastest run to the next stop, and what it costs in time to coast from each point of it."""

from bisect import bisect_right
from functools import lru_cache
from itertools import accumulate, pairwise
from math import ceil, sqrt

from otbridge import RollingStock

Steps = tuple[tuple[float, float], ...]
"""Values that hold from a position on, in metres from the start."""

_STEP_M = 20.0
_MOST_STEPS = 400
_COASTING_POINTS = 24


def _at(steps: Steps, position_m: float) -> int:
    return max(bisect_right(steps, (position_m, float("inf"))) - 1, 0)


class RunningProfile:
    def __init__(
        self,
        stock: RollingStock,
        length_m: float,
        limits_kmh: Steps,
        gradients: Steps,
        start_kmh: float,
        floor_kmh: float,
    ) -> None:
        count = min(max(ceil(length_m / _STEP_M), 2), _MOST_STEPS)
        self._stock, self._step_m, self._floor = stock, length_m / count, floor_kmh / 3.6
        places = [number * self._step_m for number in range(count + 1)]
        self._gradients = [gradients[_at(gradients, place + self._step_m / 2)][1] for place in places]
        under_train = (
            limits_kmh[_at(limits_kmh, place - (stock.length_m or 0)) : _at(limits_kmh, place) + 1] for place in places
        )
        self._ceiling = [min(limit for _, limit in limits) / 3.6 for limits in under_train]
        self._ceiling[-1] = 0.0
        for number in reversed(range(count)):
            from_braking = sqrt(self._ceiling[number + 1] ** 2 + 2 * stock.braking_ms2 * self._step_m)
            self._ceiling[number] = min(self._ceiling[number], from_braking)

        self._speeds = self._run(0, min(start_kmh / 3.6, self._ceiling[0]), coasts=False)
        self._remaining_s = list(accumulate(reversed(self._times(self._speeds)), initial=0.0))[::-1]
        starts = sorted({max(count * point // _COASTING_POINTS, 1) for point in range(1, _COASTING_POINTS + 1)})
        self._costs = [
            (
                start * self._step_m,
                sum(self._times(self._run(start, self._speeds[start], coasts=True))) - self._remaining_s[start],
            )
            for start in starts
        ]

    def _run(self, start: int, speed: float, *, coasts: bool) -> list[float]:
        speeds = [speed]
        for number in range(start, len(self._ceiling) - 1):
            after = self._speed_after(speed, number, 1.0)
            if coasts:
                after = min(after, max(self._speed_after(speed, number, 0.0), self._floor))
            speed = min(after, self._ceiling[number + 1])
            speeds.append(speed)
        return speeds

    def _speed_after(self, speed: float, number: int, throttle: float) -> float:
        """By the midpoint rule, over one step of distance."""
        after = speed
        for share in (0.5, 1.0):
            acceleration = self._stock.acceleration_ms2(after * 3.6, self._gradients[number], throttle)
            after = sqrt(max(speed * speed + 2 * acceleration * self._step_m * share, 0.01))
        return after

    def _times(self, speeds: list[float]) -> list[float]:
        return [2 * self._step_m / max(before + after, 0.1) for before, after in pairwise(speeds)]

    def _between(self, values: list[float], position_m: float) -> float:
        at = min(max(position_m / self._step_m, 0), len(values) - 1.000001)
        return values[int(at)] + (values[int(at) + 1] - values[int(at)]) * (at - int(at))

    def speed_kmh(self, position_m: float) -> float:
        return 3.6 * self._between(self._speeds, position_m)

    def remaining_s(self, position_m: float) -> float:
        return self._between(self._remaining_s, position_m)

    def coasting_point_m(self, slack_s: float) -> float:
        """The earliest point from which coasting costs no more than the slack."""
        for (early_m, dear_s), (late_m, cheap_s) in reversed(list(pairwise(self._costs))):
            if dear_s > slack_s:
                return late_m - (late_m - early_m) * max(slack_s - cheap_s, 0) / max(dear_s - cheap_s, 1e-9)
        return self._costs[0][0]


running_profile = lru_cache(maxsize=1024)(RunningProfile)
