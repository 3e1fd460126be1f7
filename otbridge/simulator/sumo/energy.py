"""The work at the wheel, from the positions and speeds that SUMO has given a train."""

import numpy as np

from otbridge.model.paths.profile import route_pieces
from otbridge.model.railway import Model
from otbridge.simulator.sumo.files import resistance_n
from otbridge.simulator.sumo.train import Train


def energy_kwh(model: Model, train: Train, step_s: float, *, net: bool) -> float:
    if len(train.trace) < 2:
        return 0.0
    stock, (positions_m, speeds_ms) = train.stock, np.array(train.trace).T
    pieces = [
        piece.shifted(step.start_m)
        for step in train.steps
        for piece in route_pieces(model.routes[step.use.route], None)
    ]
    pieces.insert(0, pieces[0]._replace(start_m=-train.length_m - 1, end_m=0.0))
    ends_m = [pieces[0].start_m, *(piece.end_m for piece in pieces)]
    heights_mm = np.cumsum([0.0, *((piece.end_m - piece.start_m) * piece.gradient for piece in pieces)])
    head_mm, tail_mm = (np.interp(positions_m[1:] - back_m, ends_m, heights_mm) for back_m in (0.0, train.length_m))
    mean_ms = (speeds_ms[1:] + speeds_ms[:-1]) / 2
    inertia_kg = 1000 * (stock.mass_t or 0) * stock.rotating_mass_factor
    force_n = resistance_n(stock, 3.6 * mean_ms, (head_mm - tail_mm) / train.length_m)
    work_j = inertia_kg * np.diff(speeds_ms**2) / 2 + force_n * mean_ms * step_s
    drawn_j, braked_j = work_j[work_j > 0].sum(), work_j[work_j < 0].sum()
    return float(drawn_j / stock.efficiency + braked_j * stock.braking_recovery if net else drawn_j) / 3.6e6
