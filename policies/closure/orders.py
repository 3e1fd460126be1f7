"""Carries an order of trains through the closure out.

Each train gets an order to wait at its entry station until the one before has its route, so a train that need not wait
is not stopped. If the one before comes the other way, that means its route off the single track.
"""

from collections.abc import Collection, Sequence

from otbridge import Control, Intent

from .site import Passage


class Orders:
    def __init__(self, control: Control) -> None:
        self._control = control
        self._stated: dict[tuple[str, str], Intent] = {}
        """By first and second train."""
        self._are_in_force = True
        """Not so from when they have closed a circle of waits, until some train has entered."""

    def review(self, waiting: set[str], *, has_admitted: bool) -> bool:
        """Says whether they have been lifted just now, or have come into force again."""
        is_broken = any(not order.active and waiting.issuperset(pair) for pair, order in self._stated.items())
        before, self._are_in_force = self._are_in_force, has_admitted or (self._are_in_force and not is_broken)
        return before != self._are_in_force

    def give(self, queue: Sequence[Passage], inside: Sequence[Passage], unseen: Collection[str]) -> None:
        """Not every OpenTrack keeps opposing trains apart, so one that waits for nobody else waits for those inside."""
        wanted = []
        for before, passage in zip([None, *queue], queue, strict=False):
            oncoming = next((each for each in reversed(inside) if each.direction != passage.direction), None)
            for first in () if passage.course.id in unseen else (before if self._are_in_force else None, oncoming):
                if first is not None:
                    wanted.append((first.course.id, passage.course.id))
                    if self._keep_behind(first, passage):
                        break
        self.withdraw_all_but(wanted, "the order through the closure has changed")

    def _keep_behind(self, first: Passage, second: Passage) -> bool:
        self._stated[first.course.id, second.course.id] = order = self._control.order(
            first.course.id,
            second.course.id,
            second.entry_call,
            until_route=first.route_in if first.direction == second.direction else first.route_out,
            reason=f"{first.course.id} goes through the closure first",
        )
        return order.active

    def withdraw_all_but(self, wanted: Collection[tuple[str, str]], reason: str) -> None:
        for pair in [each for each in self._stated if each not in wanted]:
            self._control.withdraw(self._stated.pop(pair), reason=reason)

    def forget(self, name: str) -> None:
        """For a train that comes back: its orders of the last time have ended, and were not broken."""
        self._stated = {pair: each for pair, each in self._stated.items() if name not in pair or each.active}
