"""Cycle length and batch sizes for a one-track closure, by Rebo and Bartl (2001). Times are hours.

Trains reach either end as Poisson streams, and cross in alternating batches.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from otbridge.support.errors import InputError

MAX_BATCH = 400
Pair = tuple[float, float]
_EPSILON = 1e-9


def left_behind(arrivals: float, batch: int, *, approximate: bool = False) -> float:
    """The mean number of trains that a full batch leaves waiting, if `arrivals` trains come in a cycle.

    The result is infinite if the queue is unstable.
    """
    if arrivals >= batch - _EPSILON:
        return math.inf
    if arrivals == 0:
        return 0.0
    load = arrivals / batch
    if approximate:
        roots_sum = (0.4045 * batch - 0.6609) * load + 0.525 * batch - 0.5114 if batch > 1 else 0.0
    else:
        import numpy as np
        from scipy.special import lambertw

        unit_roots = np.exp(2j * np.pi * np.arange(1, batch) / batch)
        roots_sum = float(np.sum(1 / (1 + lambertw(-load * unit_roots * np.exp(-load)) / load)).real)
    spare = batch - arrivals
    return max((batch - spare**2) / (2 * spare) + roots_sum - arrivals, 0.0)  # the approximation can fall below zero


class Cycle(NamedTuple):
    """One batch in each direction. The pairs are by direction."""

    cycle_h: float
    batches: tuple[int, int]
    left_behind: Pair
    mean_wait_h: float


class Split(NamedTuple):
    """One direction's batch, shared between two priority classes. The pairs are by class."""

    batches: tuple[int, int]
    left_behind: Pair


@dataclass(frozen=True)
class ClosureTraffic:
    """Trains that come at random to a one-track closure, and cross it in alternating batches."""

    rates: Pair
    """Trains an hour in each direction."""
    headways_h: Pair
    """The headway in each direction."""
    changeover_h: float
    """The time for changing direction twice."""
    approximate: bool = False
    """Whether to use the paper's approximation of the queue, in place of the exact formula."""

    def __post_init__(self) -> None:
        if not all(math.isfinite(value) for value in (*self.rates, *self.headways_h, self.changeover_h)):
            raise InputError("Rates, headways and the changeover must be finite numbers.")
        if min(self.rates) < 0 or sum(self.rates) == 0 or min(*self.headways_h, self.changeover_h) <= 0:
            raise InputError(
                "Headways and the changeover must be above zero, and so must at least one rate; none may be negative."
            )

    def evaluate(self, cycle_h: float, first: int, second: int) -> Cycle:
        """The trains left behind and the mean wait, for this cycle and these two batches."""
        one, other = (
            left_behind(rate * cycle_h, batch, approximate=self.approximate)
            for rate, batch in zip(self.rates, (first, second), strict=True)
        )
        return Cycle(cycle_h, (first, second), (one, other), (one + other) / sum(self.rates) + cycle_h / 2)

    def shortest_cycle_h(self, first: int, second: int) -> float:
        """The time that these two batches need."""
        return round((first - 1) * self.headways_h[0] + (second - 1) * self.headways_h[1] + self.changeover_h, 9)

    def options_for(self, cycle_h: float) -> list[Cycle]:
        """The stable ways to fill this cycle."""
        options = []
        for first in range(1, MAX_BATCH + 1):
            second = math.floor((cycle_h - self.shortest_cycle_h(first, 1)) / self.headways_h[1] + _EPSILON) + 1
            second = min(second, MAX_BATCH)
            if second >= 1 and self._is_stable(cycle_h, first, second):
                options.append(self.evaluate(cycle_h, first, second))
        return options

    def _is_stable(self, cycle_h: float, first: int, second: int) -> bool:
        return self.rates[0] * cycle_h < first - _EPSILON and self.rates[1] * cycle_h < second - _EPSILON

    def stable_pairs(self) -> Iterator[tuple[float, int, int]]:
        """All pairs of batches at their shortest cycles, by rising cycle."""
        sizes = range(1, MAX_BATCH + 1)
        pairs = ((self.shortest_cycle_h(first, second), first, second) for first in sizes for second in sizes)
        return iter(sorted(pair for pair in pairs if self._is_stable(*pair)))

    def best(self, cycle_h: float | None = None) -> Cycle:
        """The option with the least mean wait, for this cycle or among all cycles."""
        if cycle_h is not None:
            options = self.options_for(cycle_h) if math.isfinite(cycle_h) else []
            if not options:
                raise InputError(
                    f"A cycle of {cycle_h:g} h cannot carry this traffic. "
                    f"The best that can is {self.best().cycle_h:g} h."
                )
            return min(options, key=lambda option: option.mean_wait_h)
        best = None
        for pair in self.stable_pairs():
            if best is not None and pair[0] / 2 >= best.mean_wait_h:  # every train waits half a cycle on average
                break
            option = self.evaluate(*pair)
            if best is None or option.mean_wait_h < best.mean_wait_h:
                best = option
        if best is None:
            load = sum(rate * headway for rate, headway in zip(self.rates, self.headways_h, strict=True))
            why = (
                "which leaves no time to change direction"
                if load >= 1
                else f"which would need batches of over {MAX_BATCH}"
            )
            raise InputError(f"No cycle can carry this traffic: the headways alone take {load:.0%} of the time, {why}.")
        return best


def split_batch(batch: int, rates: Pair, cycle_h: float, weights: Pair = (1, 1), *, approximate: bool = False) -> Split:
    """Share a direction's batch between two priority classes, for the least weighted number left behind."""
    options = []
    for first in range(batch + 1):
        sizes = (first, batch - first)
        one, other = (
            left_behind(rate * cycle_h, size, approximate=approximate) if rate else 0.0
            for rate, size in zip(rates, sizes, strict=True)
        )
        if math.isfinite(one + other):
            options.append((weights[0] * one + weights[1] * other, Split(sizes, (one, other))))
    if not options:
        raise InputError(
            f"A batch of {batch} cannot be split so that {rates[0]:g} and {rates[1]:g} trains an hour both get "
            "through. Try a longer --cycle."
        )
    return min(options)[1]
