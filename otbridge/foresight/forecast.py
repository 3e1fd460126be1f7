"""What will happen if nobody intervenes, for policies to look at."""

from otbridge.engine.traffic import Traffic
from otbridge.foresight.kernel.placing import load_placing
from otbridge.foresight.shadow import simulation_from
from otbridge.model.railway import Model
from otbridge.simulator.kernel import loop
from otbridge.simulator.signal_waits import SignalWait, signal_waits
from otbridge.simulator.simulation import Simulation


class Forecast:
    """A simulation from the traffic picture, with no further delays. It heeds other policies' intents."""

    def __init__(self, traffic: Traffic, horizon_s: float) -> None:
        self.signal_waits: list[SignalWait] = signal_waits(simulation_from(traffic), traffic.time + horizon_s)
        """Each wait for a route that another train has, in the order in which they end."""

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        world = Simulation(model, groups=()).world
        loop.advance(world, 0.0)
        load_placing(world)
