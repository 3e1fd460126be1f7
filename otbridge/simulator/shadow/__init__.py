"""Shadow simulations: private runs of the simulator, which start in mid-run and make no events.

This is all that `otbridge.prediction` knows of the simulator. A `Shadow` is set up, copied and run. A `ShadowTrain`
tells what one train of a shadow is and has done. A train is named by its *index*: its place in the model's courses.
"""

from otbridge.simulator.shadow.route_blocks import RouteBlock
from otbridge.simulator.shadow.running_times import RouteUseTime
from otbridge.simulator.shadow.setting_up import Placement
from otbridge.simulator.shadow.shadow import Shadow
from otbridge.simulator.shadow.train import Reservation, ShadowTrain
from otbridge.simulator.stretches import pieces_of, slow_order_pieces
from otbridge.simulator.studies.conflicts import SignalWait

__all__ = [
    "Placement",
    "Reservation",
    "RouteBlock",
    "RouteUseTime",
    "Shadow",
    "ShadowTrain",
    "SignalWait",
    "pieces_of",
    "slow_order_pieces",
]
