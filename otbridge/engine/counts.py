"""How many events of each kind have come."""

from collections import defaultdict

from otbridge.otd.message import Event, Group

_NO_CHANGES = (Group.SERVER, Group.SIMULATION, Group.POSITION, Group.SIGNAL, Group.INFRA_PART, None)


class Counts:
    def __init__(self) -> None:
        self.by_kind: defaultdict[type[Event], int] = defaultdict(int)

    def groups(self) -> set[Group | None]:
        return {kind.group for kind in self.by_kind}

    def changes(self) -> int:
        """The events that tell of a train, its stops or its routes."""
        return sum(count for kind, count in self.by_kind.items() if kind.group not in _NO_CHANGES)
