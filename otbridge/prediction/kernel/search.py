"""The Python side of the look-ahead's kernel. It translates between the model's IDs and the rows of the arrays."""

import numpy as np

from otbridge.prediction.kernel.nested import FRAME, SEARCH, search_on
from otbridge.prediction.objective import Objective
from otbridge.prediction.variants import Commitment, Conflict, Outcome, Variant
from otbridge.simulator.kernel import loop, records
from otbridge.simulator.kernel.records import CHANGING, MAX_VARIANTS
from otbridge.simulator.shadow import Shadow
from otbridge.support.jit.records import NONE, Record, rows

MOST_VARIANTS = MAX_VARIANTS
_NO_MEMORY = np.zeros(1, np.uint64), np.zeros((1, 1), np.uint64)
_NO_FRAMES = rows(FRAME, 1), np.zeros((1, 1, 1))


def allow_choices(
    shadow: Shadow, *, tracks: bool, order: bool, order_anywhere: bool, rival_window_s: float, max_wait_s: float
) -> None:
    """Say what counts as a conflict."""
    flags = {records.CHOOSES_TRACKS: tracks, records.ORDERS_AT_STATIONS: order, records.ORDERS_ANYWHERE: order_anywhere}
    lookahead = shadow.simulation.world.lookahead[0]
    lookahead["decides"] = sum(flag for flag, is_set in flags.items() if is_set)
    lookahead["rival_window_s"], lookahead["longest_wait_s"] = rival_window_s, max_wait_s


def honour(shadow: Shadow, commitment: Commitment) -> None:
    """Write an earlier decision into its train."""
    compiled, world, variant = shadow.simulation.compiled, shadow.simulation.world, commitment.variant
    index = compiled.trains[commitment.train]
    path, decision = world.trains[index]["path"], world.trains[index]["decision"]
    rear = world.steps["route_use"][path["first_step"]] if path["end_step"] > path["first_step"] else NONE
    after = decision["decided_route_use"] = compiled.route_use(index, commitment.after, rear)
    if variant.route is not None:
        decision["chosen_route_use"] = compiled.route_use(index, variant.route, after)
        decision["wait"]["until"] = commitment.until
    if variant.yields_to is not None:
        decision["waits_after"], wait = compiled.route_use(index, variant.yields_after or "", after), decision["wait"]
        wait["train"], wait["section"] = compiled.trains[variant.yields_to], compiled.sections[variant.section or ""]
        wait["until"] = commitment.until


def run_to_conflict(shadow: Shadow, within_s: float) -> Conflict | None:
    simulation, world = shadow.simulation, shadow.simulation.world
    search = rows(SEARCH, 1, horizon_s=within_s, advance=loop.advance.address(world, 0.0))
    search_on(world, *_NO_MEMORY, search, *_NO_FRAMES, 0)
    simulation.time = float(simulation.clock["time"])
    if not search["is_done"][0]:
        return None
    index, count = int(world.lookahead["conflict_train"][0]), world.lookahead["variant_count"][0]
    after = _route(shadow, world.steps["route_use"][world.trains["path"]["end_step"][index] - 1])
    variants = [_variant(shadow, record) for record in world.variants[:count]]
    return Conflict(simulation.time, shadow.train_ids[index], after or "", variants)


def _route(shadow: Shadow, route_use: int) -> str | None:
    if route_use == NONE:
        return None
    return shadow.simulation.compiled.routes.listed[int(shadow.simulation.world.route_uses["route"][route_use])]


def _variant(shadow: Shadow, record: Record) -> Variant:
    route = _route(shadow, record["route_use"])
    if record["yield_to"] == NONE:
        return Variant(route)
    yielder, rival = shadow.train_ids[record["yielder"]], shadow.train_ids[record["yield_to"]]
    section = shadow.simulation.compiled.sections.listed[record["yield_section"]]
    return Variant(route, yielder, _route(shadow, record["yield_after"]), rival, section)


class ConflictSearch:
    """The nested simulation of one conflict.

    It works on a copy of the world whose changing arrays share one block of memory, so that a snapshot is one copy.
    """

    def __init__(
        self,
        shadow: Shadow,
        horizon_s: float,
        replications: int,
        depth: int,
        most_variants: int,
        constant_horizon: bool,
        seed: int,
        objective: Objective = "lateness",
    ) -> None:
        world = shadow.simulation.world
        arrays = {name: getattr(world, name) for name in CHANGING}
        ends = np.cumsum([(array.nbytes + 7) // 8 for array in arrays.values()]).tolist()  # in words of 8 bytes
        self._memory = np.zeros(ends[-1], np.uint64)
        for (name, array), start in zip(arrays.items(), [0, *ends], strict=False):
            place = self._memory[start:].view(np.uint8)[: array.nbytes]
            place[:] = array.view(np.uint8)
            arrays[name] = place.view(array.dtype)
        self._world = world._replace(**arrays)
        self._snapshots = np.empty((depth, len(self._memory)), np.uint64)
        settings = {
            "advance": loop.advance.address(self._world, 0.0),
            "horizon_s": horizon_s,
            "replications": replications,
            "depth": depth,
            "counts_lateness": objective == "lateness",
            "most_variants": most_variants,
        }
        self.state = rows(
            SEARCH, 1, **settings, constant_horizon=constant_horizon, decides=world.lookahead[0]["decides"]
        )
        self.frames = rows(FRAME, depth, seed=seed % 2**31)
        self.scores = np.zeros((depth, MAX_VARIANTS, replications))

    def go_on(self, most_runs: int) -> None:
        search_on(self._world, self._memory, self._snapshots, self.state, self.frames, self.scores, most_runs)

    def outcome(self) -> Outcome | None:
        """None until the search is done."""
        search = self.state[0]
        if not search["is_done"]:
            return None
        scores = self.scores[0, : self.frames["variant_count"][0]].tolist()
        return Outcome(scores, int(search["conflicts"]), int(search["runs"]))
