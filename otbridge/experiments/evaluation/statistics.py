"""Means with intervals, by Student's t."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

Values = NDArray[np.float64]
"""One value a replication; NaN where there is none."""


class Estimate(NamedTuple):
    """The mean of `n` values, with the half-width of its confidence interval."""

    mean: float | None
    half_width: float | None
    n: int

    @property
    def interval(self) -> list[float] | None:
        if self.mean is None or self.half_width is None:
            return None
        return [self.mean - self.half_width, self.mean + self.half_width]

    @property
    def excludes_zero(self) -> bool:
        return self.mean is not None and self.half_width is not None and abs(self.mean) > self.half_width

    def as_json(self) -> dict[str, Any]:
        return {"mean": self.mean, "ci95": self.interval, "n": self.n}

    def text(self, *, signed: bool = False) -> str:
        if self.mean is None:
            return "-"
        digits, sign = _decimals_for(self.mean), "+" if signed and self.mean else ""
        mean = f"{self.mean:{sign}.{digits}f}"
        return mean if self.half_width is None else f"{mean} ± {self.half_width:.{digits}f}"


def _decimals_for(value: float) -> int:
    if abs(value) >= 1000:
        return 0
    return 1 if abs(value) >= 100 else 2


def mean_and_bounds(estimate_json: dict[str, Any]) -> list[float | None]:
    """The mean and the two ends of the interval, from `Estimate.as_json` or from an empty dict."""
    low, high = estimate_json.get("ci95") or (None, None)
    return [estimate_json.get("mean"), low, high]


def estimate(values: ArrayLike | Sequence[float | None], comparisons: int = 1) -> Estimate:
    """The mean of the known values, with a 95 % interval.

    For several comparisons the interval is widened (Bonferroni), so that all intervals hold together 95 % of the time.
    """
    known = np.asarray(values, np.float64)
    known = known[~np.isnan(known)]
    if len(known) < 2:
        return Estimate(float(known[0]) if len(known) else None, None, len(known))
    quantile = stdtrit(len(known) - 1, 1 - 0.025 / max(comparisons, 1))
    return Estimate(float(known.mean()), float(quantile * known.std(ddof=1) / np.sqrt(len(known))), len(known))


def running_estimates(values: Values) -> tuple[Values, Values, Values]:
    """The count, mean and half-width after each replication from the second on."""
    known = values[~np.isnan(values)]
    counts = np.arange(1.0, len(known) + 1)
    means = known.cumsum() / counts
    variances = np.maximum((known**2).cumsum() - counts * means**2, 0)[1:] / counts[:-1]
    return counts[1:], means[1:], stdtrit(counts[:-1], 0.975) * np.sqrt(variances / counts[1:])
