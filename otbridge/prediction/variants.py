"""What a look-ahead finds and decides, in the model's IDs."""

from typing import NamedTuple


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
    """For each variant, the value of the objective in each replication."""
    conflicts: int
    """How many were met, this one included."""
    runs: int
    """How many were made."""
