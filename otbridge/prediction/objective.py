"""What a dispatching policy minimises."""

from typing import Literal

Objective = Literal["lateness", "exit-delay"]
"""`lateness` counts at every booked stop and at the exit, and early counts as nothing, as for passengers. `exit-delay`
counts only the last call, and early is a gain. Both are weighted by the train's category."""
