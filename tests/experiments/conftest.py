import pytest
from railways import catching_up

import otbridge


@pytest.fixture
def model_file(tmp_path):
    delays = {"entry_delay": {"probability": 0.7, "mean_s": 60}}
    model = catching_up(
        {"category": "Os"}, {"category": "Ex"}, categories={"Os": delays, "Ex": delays | {"weight": 1.8}}
    )
    otbridge.save_model(model, tmp_path / "model.toml")
    return tmp_path / "model.toml"
