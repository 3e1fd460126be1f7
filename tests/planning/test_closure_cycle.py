"""Rebo and Bartl's tables, and a simulated queue."""

import numpy as np
import pytest
from wire import cli_json

from otbridge import InputError
from otbridge.planning import ClosureTraffic, split_batch
from otbridge.planning.closure_cycle import left_behind

PAPER = ClosureTraffic((2.6, 2.0), (0.08, 0.15), 0.4)
TABLE = [
    (1.2, 4, 4, 1.0346, 0.2361, 0.8762),
    (1.2, 5, 4, 0.2453, 0.2361, 0.7047),
    (1.2, 6, 3, 0.0745, 1.3294, 0.9052),
    (1.2, 7, 3, 0.0234, 1.3294, 0.8941),
    (1.0, 3, 3, 2.5071, 0.4685, 1.1469),
    (1.0, 4, 3, 0.3549, 0.4685, 0.6790),
    (0.9, 3, 3, 1.1234, 0.2851, 0.7562),
    (0.9, 4, 2, 0.2085, 3.8645, 1.3354),
    (0.9, 5, 2, 0.0548, 3.8645, 1.3020),
]


def test_the_papers_tables():
    found = [
        (each.cycle_h, *each.batches, *each.left_behind, each.mean_wait_h)
        for cycle in (1.2, 1.0, 0.9)
        for each in PAPER.options_for(cycle)
    ]
    assert found == [pytest.approx(row, abs=6e-5) for row in TABLE]


def test_the_full_search_beats_the_papers_choice():
    assert PAPER.best(1.0).batches == (4, 3)
    best = PAPER.best()
    assert (best.cycle_h, best.batches, round(best.mean_wait_h, 4)) == (0.71, (3, 2), 0.5855)


def test_the_split_between_two_classes():
    assert split_batch(4, (1.1, 1.5), 1.0) == ((2, 2), pytest.approx((0.2506, 0.9850), abs=6e-5))
    assert split_batch(3, (1.3, 0.7), 1.0) == ((2, 1), pytest.approx((0.4918, 0.8167), abs=6e-5))
    assert [split_batch(5, (1.1, 1.5), 1.0, weights).batches for weights in ((1, 1), (9, 1))] == [(2, 3), (3, 2)]


def test_the_approximation_is_near_and_never_negative():
    assert 0 < abs(left_behind(2.6, 3, approximate=True) - 2.5071) < 0.1
    assert min(left_behind(0.3 * batch, batch, approximate=True) for batch in range(1, 12)) >= 0


@pytest.mark.parametrize(("rate", "batch"), [(2.6, 4), (2.0, 3), (0.6, 1)])
def test_the_mean_wait_is_that_of_a_simulated_queue(rate, batch):
    rng, waits, gate, used = np.random.default_rng(5), [], 0, 0
    for arrival in np.cumsum(rng.exponential(1 / rate, 200_000)).tolist():
        if arrival > gate or used == batch:
            gate, used = max(gate + 1, int(arrival) + 1), 0
        used += 1
        waits.append(gate - arrival)
    means = np.array(waits).reshape(40, -1).mean(axis=1)
    assert left_behind(rate, batch) / rate + 0.5 == pytest.approx(means.mean(), abs=3 * means.std(ddof=1) / 40**0.5)


def test_traffic_that_no_cycle_can_carry_is_told_so():
    with pytest.raises(InputError, match="No cycle can carry this traffic: the headways alone take 138%"):
        ClosureTraffic((6, 6), (0.08, 0.15), 0.4).best()
    with pytest.raises(InputError, match=r"0\.5 h cannot carry.*0\.71 h"):
        PAPER.best(0.5)


def test_the_command(tmp_path):
    traffic = ["--rates", "2.6,2.0", "--headways", "0.08,0.15", "--changeover", 0.4]
    result = cli_json(
        "closure", "cycle", *traffic, "--cycle", 1.0, "--priority-rates", "1.1,1.3", "--plot", tmp_path / "wait.png"
    )
    assert (result["cycle_h"], result["batches"], round(result["mean_wait_h"], 3)) == (1.0, [4, 3], 0.679)
    assert [split["batches"] for split in result["splits"]] == [[2, 2], [2, 1]] and (tmp_path / "wait.png").exists()
