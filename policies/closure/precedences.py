"""Turns the planned order of trains through the closure into precedences.

Each train waits at its entry station until the train before it has its route, so a train that need not wait is not
stopped. For a train in the same direction, that is its route onto the single track. For an opposing train, it is its
route off the single track.
"""

from collections.abc import Collection, Sequence

from otbridge import Control, Intent

from .site import Passage


class ClosurePrecedences:
    """The precedences between the trains that wait for the closure.

    If the engine breaks one of them to end a circular wait, the planned order cannot be kept. The order is then
    suspended until some train has been admitted.
    """

    def __init__(self, control: Control) -> None:
        self._control = control
        self._stated: dict[tuple[str, str], Intent] = {}
        """The key has the IDs of the first and the second train."""
        self._is_suspended = False

    def review(self, waiting: set[str], *, has_admitted: bool) -> bool:
        """Suspend the planned order or resume it, as needed. Returns whether either has happened."""
        was_suspended = self._is_suspended
        if has_admitted:
            self._is_suspended = False
        elif any(not precedence.active and waiting.issuperset(pair) for pair, precedence in self._stated.items()):
            self._is_suspended = True
        return self._is_suspended != was_suspended

    def state(self, queue: Sequence[Passage], inside: Sequence[Passage], unseen: Collection[str]) -> None:
        """Make each train wait for the one before it in the queue, or else for the last opposing train inside.

        The second case is needed because OpenTrack cannot be relied on to keep opposing trains apart.
        """
        wanted = []
        for previous, passage in zip([None, *queue], queue, strict=False):
            if passage.course.id in unseen:
                continue
            opposing = next((other for other in reversed(inside) if other.direction != passage.direction), None)
            candidates = [opposing] if self._is_suspended else [previous, opposing]
            for first in filter(None, candidates):
                wanted.append((first.course.id, passage.course.id))
                if self._keep_behind(first, passage).active:
                    break
        self.withdraw_all_but(wanted, "the order through the closure has changed")

    def _keep_behind(self, first: Passage, second: Passage) -> Intent:
        precedence = self._control.order(
            first.course.id,
            second.course.id,
            second.entry_call,
            until_route=first.route_in if first.direction == second.direction else first.route_out,
            reason=f"{first.course.id} goes through the closure first",
        )
        self._stated[first.course.id, second.course.id] = precedence
        return precedence

    def withdraw_all_but(self, wanted: Collection[tuple[str, str]], reason: str) -> None:
        for pair in list(self._stated):
            if pair not in wanted:
                self._control.withdraw(self._stated.pop(pair), reason=reason)

    def forget_ended(self, train_id: str) -> None:
        """For a train that comes back: `review` must not take the precedences of its last passage for broken ones."""
        self._stated = {
            pair: precedence for pair, precedence in self._stated.items() if train_id not in pair or precedence.active
        }
