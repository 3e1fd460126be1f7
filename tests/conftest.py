import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import otbridge

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# The tests start otbridge some hundred times, and without bytecode each start would compile all its modules.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """No test may meet the journal of another's bridge, or of the user's own."""
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("OTBRIDGE_STATE_DIR", str(folder))
    return folder


@pytest.fixture(scope="session")
def pardubice():
    return otbridge.load_model("pardubice")


@pytest.fixture
def shared_file():
    def find(name):
        """Data that is there but cannot be read is an error, so that a broken copy cannot hide a test."""
        path = SHARED_DATA / name
        try:
            path.lstat()
        except FileNotFoundError:
            pytest.skip(f"{name} is other people's data, and not part of the project")
        if path.is_dir():
            list(path.iterdir())
        else:
            path.open("rb").close()
        return path

    return find


@pytest.fixture
def capture(shared_file):
    return [json.loads(line) for line in shared_file("opentrack-capture.jsonl").read_text("utf-8").splitlines()]
