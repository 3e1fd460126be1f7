"""Loaded by pytest wherever otbridge is installed, so it imports nothing until the fixture is used."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from otbridge import Run


@pytest.fixture
def run_policy() -> "Callable[..., Run]":
    """`run_policy(model, *policies, seed=0, quirks="", engine="bundled")` fails on an error or a stuck train."""
    from otbridge import testing

    return testing.run_policy
