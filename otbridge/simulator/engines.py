"""The simulators that can run a model. Nothing here loads either, so a name can be checked at once."""

from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import Any, Protocol

from otbridge.model.railway import Model
from otbridge.otd.message import Command, Event, Group
from otbridge.simulator.quirks import Quirks
from otbridge.support.errors import InputError


class Simulator(StrEnum):
    """The values of `--engine`."""

    BUNDLED = "bundled"
    SUMO = "sumo"


class SimulatedRun(Protocol):
    """One run, on either simulator. `Simulation` explains the members."""

    finished: bool
    deadlock: list[str]
    stop_time: float | None
    ignored: dict[str, None]

    @property
    def time(self) -> float: ...
    @property
    def step_s(self) -> float: ...
    @property
    def creation_times(self) -> Sequence[float] | Any: ...
    def set_step(self, step_s: float) -> None: ...
    def skip_to(self, time: float) -> None: ...
    def load_kernel(self) -> None: ...
    def apply(self, command: Command) -> None: ...
    def run(self, until: float = ...) -> list[Event]: ...
    def stop(self) -> None: ...
    def close(self) -> None: ...
    def energy_kwh(self, *, net: bool = False) -> dict[str, float]: ...


def parse_simulator(name: str | None) -> Simulator:
    try:
        return Simulator(str(name or Simulator.BUNDLED).strip().lower())
    except ValueError:
        raise InputError(f"There is no engine '{name}'. The engines are: {', '.join(Simulator)}.") from None


def differences(simulator: Simulator, model: Model) -> list[str]:
    """A sentence for each key of the model that this simulator does not follow."""
    if simulator is Simulator.BUNDLED:
        return []
    from otbridge.simulator.sumo import differences

    return differences.differences(model)


def new_run(simulator: Simulator, model: Model, seed: int, groups: Collection[Group], quirks: Quirks) -> SimulatedRun:
    """Raises InputError if the simulator is not installed, or cannot run the model or have the quirks."""
    if simulator is Simulator.SUMO:
        from otbridge.simulator.sumo.simulation import SumoSimulation

        return SumoSimulation(model, seed, groups, quirks=quirks)
    from otbridge.simulator.simulation import Simulation

    return Simulation(model, seed, groups, quirks=quirks)


def require_runnable(simulator: Simulator, model: Model, quirks: Quirks) -> None:
    """Raises InputError if `new_run` would. What it builds is kept for the run."""
    if simulator is Simulator.SUMO:
        new_run(simulator, model, 0, (), quirks)
    else:
        from otbridge.simulator.build.arrays import compiled_model_of

        compiled_model_of(model)
