"""How late trains are at random."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from otbridge.model.schema import Duration, NotNegative, Schema
from otbridge.support.clock import DAY_S

Step = tuple[Duration, Duration, NotNegative]
"""From so many seconds to so many, with this percentage of the trains."""


def _make_a_whole(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    if any(high < low for low, high, _ in steps):
        raise ValueError("a step ends before it begins")
    total = sum(percent for *_, percent in steps)
    if steps and not 0 < total <= 100.5:
        raise ValueError(f"the percentages of its steps add up to {total:g}")
    return steps


Steps = Annotated[tuple[Step, ...], AfterValidator(_make_a_whole)]


class RandomDelay(Schema):
    """With this probability, a delay up to the cap: exponential with this mean, or spread evenly within the steps."""

    probability: Annotated[float, Field(ge=0, le=1)]
    """The share of trains or stops that are delayed."""
    mean_s: Duration
    """The mean of those delays, which are exponential."""
    cap_s: Duration = DAY_S
    """No delay is longer."""
    steps: Steps = ()
    """In place of an exponential delay: from so many seconds to so many, for this percentage of the trains."""

    @model_validator(mode="before")
    @classmethod
    def _follows_its_steps(cls, given: Any) -> Any:
        steps = (
            TypeAdapter(Steps).validate_python(given["steps"]) if isinstance(given, dict) and "steps" in given else ()
        )
        if not steps:
            return given
        total = sum(percent for *_, percent in steps)
        mean_s = sum((low + high) / 2 * percent for low, high, percent in steps) / total
        return {"probability": min(total / 100, 1.0)} | given | {"mean_s": round(mean_s, 3)}

    @property
    def longest_s(self) -> float:
        """The cap, or the delay that fewer than one in ten million exceed."""
        return self.quantile_s(1 - 1e-7) if self.probability else 0.0

    def quantile_s(self, share: float) -> float:
        """The delay that this share of the delayed trains stays within."""
        if not self.steps:
            return min(round(-self.mean_s * math.log(1 - share)), self.cap_s)
        left = share * sum(percent for *_, percent in self.steps)
        for low, high, percent in self.steps:
            if left < percent:
                return min(round(low + (high - low) * left / percent), self.cap_s)
            left -= percent
        return min(self.steps[-1][1], self.cap_s)
