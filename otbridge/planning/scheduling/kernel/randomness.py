"""Random numbers from a generator for each search, so that threads share none. The generator is Vigna's SplitMix64."""

import numpy as np

from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record


@compiled
def hash_to_fraction(number: int) -> float:
    """A fraction from 0 up to 1 that looks random, but is always the same for one number."""
    bits = np.uint64(number)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(bits >> np.uint64(11)) / 2.0**53


@compiled
def uniform(search: Record) -> float:
    search.random = np.int64(np.uint64(search.random) + np.uint64(0x9E3779B97F4A7C15))
    return hash_to_fraction(search.random)


@compiled
def random_below(search: Record, count: int) -> int:
    return int(uniform(search) * count)


@compiled
def log_uniform(search: Record, low: float, high: float) -> float:
    """A random number, spread evenly on a logarithmic scale."""
    return float(low * (high / low) ** uniform(search))
