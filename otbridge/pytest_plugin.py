"""Loaded by pytest wherever otbridge is installed, so it imports nothing until the fixture is used."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from otbridge import Run


@pytest.fixture
def run_policy() -> "Callable[..., Run]":
    """`run_policy(model, *policies, seed=0)` simulates a run, and fails if a policy raised or a train got stuck."""
    from otbridge import testing

    return testing.run_policy
