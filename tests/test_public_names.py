"""Public names load on first use, so a name that works here may fail as the first thing that a program imports."""

import subprocess
import sys
from types import ModuleType

import pytest

import otbridge

MODULES = [name for name in otbridge.__all__ if isinstance(getattr(otbridge, name), ModuleType)]


@pytest.mark.parametrize("name", MODULES)
def test_a_public_module_can_be_the_first_import(name):
    done = subprocess.run([sys.executable, "-c", f"from otbridge import {name}"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
