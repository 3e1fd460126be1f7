"""Finds the next conflict from the traffic picture, and scores its variants by nested simulation."""

import math
import time
from collections.abc import Iterable

from otbridge.engine.state.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.prediction.behaviours import Behaviour
from otbridge.prediction.forecast import shadow_of
from otbridge.prediction.kernel.search import MOST_VARIANTS, ConflictSearch, allow_choices, honour, run_to_conflict
from otbridge.prediction.objective import Objective
from otbridge.prediction.variants import Commitment, Conflict, Outcome, Variant
from otbridge.simulator.shadow import Shadow

__all__ = ["Commitment", "Conflict", "LookAhead", "Outcome", "Variant"]

# Nested runs between two returns to Python, which looks at the deadline and at Ctrl+C.
_BATCH_WITH_DEADLINE, _BATCH = 20, 2000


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
        self._shadow = shadow_of(traffic)
        allow_choices(
            self._shadow,
            tracks=tracks,
            order=order,
            order_anywhere=order_anywhere,
            rival_window_s=rival_window_s,
            max_wait_s=max_wait_s,
        )
        for commitment in commitments:
            honour(self._shadow, commitment)

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        shadow = Shadow.starting_at(model, model.start_time)
        shadow.load_kernel()
        ConflictSearch(shadow, 1, 1, 1, 2, False, 0).go_on(0)

    @property
    def guard_is_in_doubt(self) -> bool:
        """Whether deadlocks can arise, and the model does not say what the railway does against them."""
        return self._shadow.can_deadlock and "deadlock_guard" not in self._shadow.model.simulation.model_fields_set

    def next_conflict(self, within_s: float) -> Conflict | None:
        """The first conflict that comes if no further train is delayed."""
        return run_to_conflict(self._shadow, within_s)

    def score(
        self,
        *,
        horizon_s: float,
        replications: int,
        depth: int = 1,
        most_variants: int = MOST_VARIANTS,
        constant_horizon: bool = False,
        seed: int = 0,
        deadline_s: float = math.inf,
        with_guard: bool = False,
        at_last_moment: bool = False,
        objective: Objective = "exit-delay",
    ) -> Outcome | None:
        """Scores the conflict that `next_conflict` found. None if that takes more than `deadline_s` of real time.

        The nested runs have the deadlock guard that the model states, or none; `with_guard` gives them the full one.
        With `at_last_moment`, their trains ask for routes just before they would brake, and get them at once.
        """
        shadow = (Behaviour.LAST_MOMENT if at_last_moment else Behaviour.AS_MODELLED).applied_to(self._shadow)
        if with_guard:
            shadow.avoid_deadlocks()
        search = ConflictSearch(
            shadow, horizon_s, replications, depth, most_variants, constant_horizon, seed, objective
        )
        deadline = time.monotonic() + deadline_s
        while (outcome := search.outcome()) is None and time.monotonic() <= deadline:
            search.go_on(_BATCH_WITH_DEADLINE if deadline_s < math.inf else _BATCH)
        return outcome
