"""The arrays that the kernel works on. Units are SI, and positions are metres from the stretch's start.

At the start of each step, the possible speeds are represented by *nodes*: evenly spaced speeds from zero to the step's
ceiling. A *move* is the run over one step, from one node and in one regime.
"""

from typing import NamedTuple

import numpy as np

from otbridge.support.jit.records import Records, record_type

POWER, HOLD, COAST = range(3)
"""In each regime, the train brakes as late as it can for limits and for the stop."""
REGIMES = 3
NODES = 56

DRIVER = record_type(
    performance=float,  # the share of the effort that is used
    floor_ms=float,  # no speed below this is held, and a coasting train pulls again at it
    switch_j=float,  # the least saving that justifies beginning to hold or to coast
    switch_s=float,  # the same as a time; the larger of the two applies
    may_hold=bool,
    may_coast=bool,
)
STEP = record_type(
    start_m=float,  # the last row only marks the end
    gradient=float,  # the mean rise of the train's centre of mass for each metre
    limit_ms=float,  # over the train's whole length
    braking=float,  # m/s², on a braking curve
    ceiling_ms=float,  # at its start: the limit, or less on a braking curve
)
MOVE = record_type(
    energy_j=np.float32,  # net; infinite if the regime cannot be kept
    time_s=np.float32,
    weight=np.float32,  # of the node above `node`
    node=int,  # at or below the speed at the step's end
)
PHASE = record_type(
    start_m=float,  # the phase lasts until the next one begins
    speed_ms=float,  # the speed that is held
    regime=int,
)
POINT = record_type(
    position_m=float,
    speed_ms=float,
    time_s=float,  # from the first point
    energy_j=float,  # of traction at the wheel, from the first point
    net_energy_j=float,
    regime=int,  # in which the train came here
)


class Tables(NamedTuple):
    stock: Records
    efforts: Records
    driver: Records
    steps: Records
    moves: Records
    """By step, node and regime."""
    costs: Records
    """By step, the regime in force, and node: the least energy plus priced time from there to the end."""
