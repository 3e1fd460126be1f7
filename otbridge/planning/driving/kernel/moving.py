"""How a train runs over one step, and over a list of phases. The train is driven as in the simulator."""

import math

from otbridge.model.dynamics_compiled import net_work, speed_beyond, wheel_work
from otbridge.planning.driving.kernel.records import COAST, HOLD, Tables
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Records

STALLED_MS = 0.01  # a stalled train is taken to creep on at this speed, so that its time is huge but finite


@compiled
def speed_reached(
    tables: Tables, step: int, from_m: float, to_m: float, speed: float, regime: int, held: float
) -> float:
    """The speed at `to_m`. Both positions lie in this step. `held` is the speed for the regime HOLD."""
    stock, driver, here, after = tables.stock[0], tables.driver[0], tables.steps[step], tables.steps[step + 1]
    reached = speed_beyond(tables.efforts, stock, speed, here.gradient, driver.performance, to_m - from_m)
    if regime == HOLD:
        reached = min(reached, max(held, math.sqrt(max(speed * speed - 2 * here.braking * (to_m - from_m), 0.0))))
    elif regime == COAST:
        rolled = speed_beyond(tables.efforts, stock, speed, here.gradient, 0.0, to_m - from_m)
        reached = min(reached, max(rolled, driver.floor_ms))
    on_the_curve = math.sqrt(after.ceiling_ms * after.ceiling_ms + 2 * here.braking * (after.start_m - to_m))
    return float(min(max(reached, STALLED_MS), here.limit_ms, on_the_curve))


@compiled
def time_for(distance_m: float, speed: float, reached: float) -> float:
    return 2 * distance_m / max(speed + reached, STALLED_MS)


@compiled
def follow_phases(tables: Tables, step: int, speed: float, phases: Records, points: Records) -> int:
    """Writes the points from the first phase's start, which lies in this step, to the end. Returns their number."""
    stock, point = tables.stock[0], points[0]
    point.position_m, point.speed_ms, point.regime = phases[0].start_m, speed, phases[0].regime
    point.time_s = point.energy_j = point.net_energy_j = 0.0
    count, number = 1, 0
    while step + 1 < len(tables.steps):
        while number + 1 < len(phases) and phases[number + 1].start_m <= point.position_m:
            number += 1
        phase, last = phases[number], point
        point = points[count]
        end_m = tables.steps[step + 1].start_m
        to_m = min(end_m, phases[number + 1].start_m) if number + 1 < len(phases) else end_m
        reached = speed_reached(tables, step, last.position_m, to_m, last.speed_ms, phase.regime, phase.speed_ms)
        work = wheel_work(stock, last.speed_ms, reached, tables.steps[step].gradient, to_m - last.position_m)
        point.position_m, point.speed_ms, point.regime = to_m, reached, phase.regime
        point.time_s = last.time_s + time_for(to_m - last.position_m, last.speed_ms, reached)
        point.energy_j = last.energy_j + max(work, 0.0)
        point.net_energy_j = last.net_energy_j + net_work(work, stock.efficiency, stock.recovery)
        count += 1
        if to_m == end_m:
            step += 1
    return count
