"""What can be wrong with a model."""

from collections.abc import Sequence
from typing import NamedTuple

from otbridge.support.errors import InputError


class Problem(NamedTuple):
    key: str
    cause: str


class ModelError(InputError):
    """Carries every problem that was found; its text gives the first."""

    def __init__(self, problems: Sequence[Problem], source: str = "") -> None:
        super().__init__(list(problems), source)
        self.problems = list(problems)
        self.source = source

    def __str__(self) -> str:
        text = ": ".join(part for part in (self.source, *self.problems[0]) if part)
        text += "" if text.endswith((".", "?")) else "."
        return text + (f" ({len(self.problems) - 1} more after this one.)" if len(self.problems) > 1 else "")
