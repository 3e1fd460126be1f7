"""Distributions of random delays."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from otbridge.model.schema import Duration, NotNegative, Schema
from otbridge.support.clock import DAY_S

Step = tuple[Duration, Duration, NotNegative]
"""The shortest delay, the longest delay, and the percentage of the trains whose delay lies between them."""


def _check_steps(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    if any(high < low for low, high, _ in steps):
        raise ValueError("a step ends before it begins")
    total = sum(percent for *_, percent in steps)
    if steps and not 0 < total <= 100.5:
        raise ValueError(f"the percentages of its steps add up to {total:g}")
    return steps


Steps = Annotated[tuple[Step, ...], AfterValidator(_check_steps)]


class RandomDelay(Schema):
    """A delay that occurs with some probability. Its length is exponential, or spread evenly within steps."""

    probability: Annotated[float, Field(ge=0, le=1)]
    """The share of trains or stops that are delayed."""
    mean_s: Duration
    """The mean of those delays, which are exponential."""
    cap_s: Duration = DAY_S
    """No delay is longer."""
    steps: Steps = ()
    """In place of an exponential delay: each step is two delays in seconds, and the percentage of trains between."""

    @model_validator(mode="before")
    @classmethod
    def _derive_from_steps(cls, given: Any) -> Any:
        """Steps set the mean, and the default of the probability."""
        if not isinstance(given, dict) or "steps" not in given:
            return given
        steps = TypeAdapter(Steps).validate_python(given["steps"])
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
