"""Dynamic programming over position and speed: the least energy plus priced time (Howlett; Albrecht et al.).

Rules:
- Costs between two nodes are interpolated in the square of the speed, which is exact for kinetic energy.
- To begin holding or coasting has a small cost, so that a run has few phases and needs few commands.
- A train that does not stop at the end is credited with its kinetic energy there, so that it keeps its speed.
"""

import math

from otbridge.model.dynamics_compiled import net_work, wheel_work
from otbridge.planning.driving.kernel.moving import speed_reached, time_for
from otbridge.planning.driving.kernel.records import COAST, HOLD, NODES, POWER, REGIMES, Tables
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record, Records


@compiled
def _compute_move(tables: Tables, step: int, from_m: float, speed: float, regime: int, move: Record) -> float:
    """Fills in the move from `from_m` to the step's end, and returns the speed there."""
    stock, driver, after = tables.stock[0], tables.driver[0], tables.steps[step + 1]
    reached = speed_reached(tables, step, from_m, after.start_m, speed, regime, speed)
    work = wheel_work(stock, speed, reached, tables.steps[step].gradient, after.start_m - from_m)
    move.energy_j = net_work(work, stock.efficiency, stock.recovery)
    move.time_s = time_for(after.start_m - from_m, speed, reached)
    place = reached / after.ceiling_ms * (NODES - 1) if after.ceiling_ms > 0 else 0.0
    move.node = min(int(place), NODES - 2)
    move.weight = (place * place - move.node * move.node) / (2 * move.node + 1)
    if regime == HOLD and not (driver.may_hold and driver.floor_ms <= speed == reached):
        move.energy_j = math.inf
    if regime == COAST and not (driver.may_coast and driver.floor_ms <= speed):
        move.energy_j = math.inf
    return reached


@compiled
def tabulate_moves(tables: Tables) -> None:
    """Fills in what does not depend on the price: all the moves, and the costs at the end."""
    last, stock = len(tables.steps) - 1, tables.stock[0]
    for step in range(last + 1):
        here = tables.steps[step]
        for node in range(NODES):
            speed = here.ceiling_ms * node / (NODES - 1)
            for regime in range(REGIMES):
                if step < last:
                    _compute_move(tables, step, here.start_m, speed, regime, tables.moves[step, node, regime])
                else:
                    tables.costs[step, regime, node] = -stock.inertia_kg * speed * speed / 2 / stock.efficiency


@compiled
def _cost_of(tables: Tables, step: int, regime: int, move: Record, price: float) -> float:
    """The cost from the start of this move to the end of the stretch."""
    low, high = tables.costs[step + 1, regime, move.node], tables.costs[step + 1, regime, move.node + 1]
    return float(move.energy_j + price * move.time_s + low + (high - low) * move.weight)


@compiled
def _switch_j(tables: Tables, price: float) -> float:
    return float(max(tables.driver[0].switch_j, tables.driver[0].switch_s * price))


@compiled
def compute_costs(tables: Tables, first_step: int, price: float) -> None:
    """Fills in the costs, backwards from the end."""
    switch_j = _switch_j(tables, price)
    for step in range(len(tables.steps) - 2, first_step, -1):
        for node in range(NODES):
            powering = _cost_of(tables, step, POWER, tables.moves[step, node, POWER], price)
            holding = _cost_of(tables, step, HOLD, tables.moves[step, node, HOLD], price)
            coasting = _cost_of(tables, step, COAST, tables.moves[step, node, COAST], price)
            changing = min(powering, min(holding, coasting) + switch_j)
            tables.costs[step, POWER, node] = changing
            tables.costs[step, HOLD, node] = min(holding, changing)
            tables.costs[step, COAST, node] = min(coasting, changing)


@compiled
def choose_phases(tables: Tables, step: int, speed: float, price: float, phases: Records) -> int:
    """Writes the best phases, and returns their number. `phases[0]` brings the position and the regime in force."""
    move = tables.moves[len(tables.steps) - 1, 0, 0]  # the last step's rows are free
    from_m, regime, count = phases[0].start_m, phases[0].regime, 0
    while step + 1 < len(tables.steps):
        best, least, best_reached = POWER, math.inf, 0.0
        for option in range(REGIMES):
            reached = _compute_move(tables, step, from_m, speed, option, move)
            cost = _cost_of(tables, step, option, move, price)
            if option != POWER and option != regime:
                cost += _switch_j(tables, price)
            if cost < least or (cost == least and option == regime):
                best, least, best_reached = option, cost, reached
        if best != regime or count == 0:
            phases[count].start_m, phases[count].regime, phases[count].speed_ms = from_m, best, speed
            count += 1
        step += 1
        from_m, regime, speed = tables.steps[step].start_m, best, best_reached
    return count
