"""How look-ahead's gain at Zdice changes when its model is 5 % off the railway, as it will be with OpenTrack.

Only the policy's model differs: its top speeds, effort and braking are all 5 % too low, or all 5 % too high.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

import otbridge
from otbridge.api import make_engine
from otbridge.experiments.statistics import estimate
from otbridge.simulator.in_process import run_in_process

SEEDS = range(1001, 1101)
SCALED = ("max_speed_kmh", "max_effort_kn", "power_kw", "braking_ms2")


@cache
def model(factor):
    zdice = otbridge.load_model("zdice")
    stock = {
        name: each.model_dump() | {key: factor * getattr(each, key) for key in SCALED}
        for name, each in zdice.rolling_stock.items()
    }
    return zdice.changed(rolling_stock=stock)


def differences(seed):
    def delay(policy, factor):
        engine = make_engine(model(factor), policy, estimates_energy=False)
        return run_in_process(engine, seed, railway=model(1.0)).runs[0].metrics["weighted_delay_increment_min"]

    baseline = delay("none", 1.0)
    return [delay("lookahead", factor) - baseline for factor in (1.0, 0.95, 1.05)]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        columns = np.array(list(pool.map(differences, SEEDS))).T
    print(
        json.dumps(
            {
                name: estimate(column).text()
                for name, column in zip(("exact", "5 % low", "5 % high"), columns, strict=True)
            }
        )
    )
