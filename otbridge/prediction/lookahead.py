"""Finds the next conflict from the traffic picture, and scores its variants by nested simulation."""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from otbridge.engine.state.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.prediction.kernel.nested import FRAME, SEARCH, search_on
from otbridge.prediction.kernel.placing import load_placing
from otbridge.prediction.shadow import simulation_from
from otbridge.simulator.kernel import loop, records
from otbridge.simulator.kernel.records import CHANGING, MAX_VARIANTS
from otbridge.simulator.simulation import Simulation
from otbridge.support.jit.records import NONE, Record, rows

_RUNS_BETWEEN_LOOKS_AT_THE_CLOCK = 20
_NO_MEMORY = np.zeros(1, np.uint64), np.zeros((1, 1), np.uint64)
_NO_FRAMES = rows(FRAME, 1), np.zeros((1, 1, 1))


class Variant(NamedTuple):
    """With nothing set, the train goes as it would by itself."""

    route: str | None = None
    """The route that it takes next."""
    yielder: str | None = None
    """The train that waits: this one, or the one that it overtakes."""
    yields_after: str | None = None
    """The route at whose end that train waits."""
    yields_to: str | None = None
    """The train that goes first."""
    section: str | None = None
    """The wait ends once that train has reserved this section."""


class Conflict(NamedTuple):
    """A train asks for a route, and a dispatcher has a choice."""

    time: float
    """When it asks."""
    train: str
    """Its ID."""
    after: str
    """The train's last reserved route."""
    variants: list[Variant]
    """What could be done. The first is the planned one."""


class Commitment(NamedTuple):
    """A conflict that has been decided, for later look-aheads to honour."""

    train: str
    """The ID of the train whose conflict it was."""
    after: str
    """Its last reserved route at that time."""
    variant: Variant
    """What was chosen."""
    until: float
    """When the decision lapses."""


class Outcome(NamedTuple):
    """What the nested runs of one conflict have shown."""

    scores_min: list[list[float]]
    """For each variant, the weighted delay increment in each replication."""
    conflicts: int
    """How many were met, this one included."""
    runs: int
    """How many were made."""


class LookAhead:
    """One look from the present picture. `score` touches nothing else, so it may run in another thread."""

    def __init__(
        self,
        traffic: Traffic,
        commitments: Iterable[Commitment] = (),
        *,
        tracks: bool = True,
        order: bool = False,
        order_anywhere: bool = False,
        rival_window_s: float = 150,
        max_wait_s: float = 600,
    ) -> None:
        self._simulation = simulation_from(traffic)
        lookahead = self._simulation.world.lookahead[0]
        lookahead["decides"] = (
            tracks * records.CHOOSES_TRACKS
            + order * records.ORDERS_AT_STATIONS
            + order_anywhere * records.ORDERS_ANYWHERE
        )
        lookahead["rival_window_s"], lookahead["longest_wait_s"] = rival_window_s, max_wait_s
        for commitment in commitments:
            self._honour(commitment)

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        simulation = Simulation(model, groups=())
        load_placing(simulation.world)
        _ConflictSearch(simulation, 1, 1, 1, 2, False, 0).go_on(0)

    def _honour(self, commitment: Commitment) -> None:
        layout, variant = self._simulation.layout, commitment.variant
        index = layout.trains[commitment.train]
        world = self._simulation.world
        train = world.trains[index]
        rear = (
            world.steps["route_use"][train["path"]["first_step"]]
            if train["path"]["end_step"] > train["path"]["first_step"]
            else NONE
        )
        decision, wait = train["decision"], train["decision"]["wait"]
        after = decision["decided_route_use"] = layout.route_use(index, commitment.after, rear)
        if variant.route is not None:
            decision["chosen_route_use"] = layout.route_use(index, variant.route, after)
            wait["until"] = commitment.until
        if variant.yields_to is not None:
            decision["waits_after"] = layout.route_use(index, variant.yields_after or "", after)
            wait["train"], wait["section"] = layout.trains[variant.yields_to], layout.sections[variant.section or ""]
            wait["until"] = commitment.until

    def next_conflict(self, within_s: float) -> Conflict | None:
        """The first that comes if no further train is delayed."""
        simulation = self._simulation
        world = simulation.world
        search = rows(SEARCH, 1, horizon_s=within_s, advance=loop.advance.address(world, 0.0))
        search_on(world, *_NO_MEMORY, search, *_NO_FRAMES, 0)
        simulation.time = float(simulation.clock["time"])
        if not search["is_done"][0]:
            return None
        index = int(simulation.world.lookahead[0]["conflict_train"])
        after = self._route(world.steps["route_use"][world.trains["path"]["end_step"][index] - 1])
        variants = [self._variant(each) for each in world.variants[: simulation.world.lookahead[0]["variant_count"]]]
        return Conflict(simulation.time, simulation.layout.trains.listed[index], after or "", variants)

    def _route(self, route_use: int) -> str | None:
        return (
            None
            if route_use == NONE
            else self._simulation.layout.routes.listed[int(self._simulation.world.route_uses["route"][route_use])]
        )

    def _variant(self, record: Record) -> Variant:
        layout = self._simulation.layout
        if record["yield_to"] == NONE:
            return Variant(self._route(record["route_use"]))
        rival, section = layout.trains.listed[record["yield_to"]], layout.sections.listed[record["yield_section"]]
        return Variant(
            self._route(record["route_use"]),
            layout.trains.listed[record["yielder"]],
            self._route(record["yield_after"]),
            rival,
            section,
        )

    def score(
        self,
        *,
        horizon_s: float,
        replications: int,
        depth: int = 1,
        most_variants: int = MAX_VARIANTS,
        constant_horizon: bool = False,
        seed: int = 0,
        deadline_s: float = math.inf,
    ) -> Outcome | None:
        """Of the conflict that `next_conflict` found; None if that takes more than `deadline_s` of real time."""
        search = _ConflictSearch(
            self._simulation, horizon_s, replications, depth, most_variants, constant_horizon, seed
        )
        deadline = time.monotonic() + deadline_s
        while not search.state["is_done"][0]:
            if time.monotonic() > deadline:
                return None
            search.go_on(_RUNS_BETWEEN_LOOKS_AT_THE_CLOCK if deadline_s < math.inf else 2000)
        scores = search.scores[0, : search.frames["variant_count"][0]].tolist()
        return Outcome(scores, int(search.state["conflicts"][0]), int(search.state["runs"][0]))


class _ConflictSearch:
    """The search's arrays, and a copy of the world whose changing arrays share one block of memory."""

    def __init__(
        self,
        simulation: Simulation,
        horizon_s: float,
        replications: int,
        depth: int,
        most_variants: int,
        constant_horizon: bool,
        seed: int,
    ) -> None:
        arrays = {name: getattr(simulation.world, name) for name in CHANGING}
        ends = np.cumsum([-(-array.nbytes // 8) for array in arrays.values()]).tolist()
        self._memory = np.zeros(ends[-1], np.uint64)
        for (name, array), start in zip(arrays.items(), [0, *ends], strict=False):
            place = self._memory[start:].view(np.uint8)[: array.nbytes]
            place[:] = array.view(np.uint8)
            arrays[name] = place.view(array.dtype)
        self._world = simulation.world._replace(**arrays)
        self._snapshots = np.empty((depth, len(self._memory)), np.uint64)
        settings = {
            "advance": loop.advance.address(self._world, 0.0),
            "horizon_s": horizon_s,
            "replications": replications,
            "depth": depth,
            "most_variants": most_variants,
        }
        self.state = rows(
            SEARCH, 1, **settings, constant_horizon=constant_horizon, decides=simulation.world.lookahead[0]["decides"]
        )
        self.frames = rows(FRAME, depth, seed=seed % 2**31)
        self.scores = np.zeros((depth, MAX_VARIANTS, replications))

    def go_on(self, most_runs: int) -> None:
        search_on(self._world, self._memory, self._snapshots, self.state, self.frames, self.scores, most_runs)
