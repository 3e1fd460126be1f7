"""Speed profiles, against formulas and against searches that know nothing of prices."""

import json
import math
import random
from itertools import pairwise, product

import numpy as np
import pytest

from otbridge import InputError, RollingStock
from otbridge.planning import Driving, Phase

UNIT = {"length_m": 200, "mass_t": 300, "max_speed_kmh": 144, "max_effort_kn": 150, "power_kw": 100_000}
FREE = RollingStock(**UNIT, rotating_mass_factor=1, braking_ms2=0.5, resistance_n={"a": 0})
USUAL = RollingStock(**UNIT | {"power_kw": 3000})
HILLS = [(0, 8), (3000, -15), (6000, 4), (9000, -3)]


def test_flat_out_follows_the_formulas():
    profile = Driving(FREE, 10_000).flat_out()
    assert profile.time_s == pytest.approx(10_000 / 40 + 40 / 0.5, abs=0.1)
    assert profile.energy_kwh == pytest.approx(300_000 * 40**2 / 2 / 3.6e6, rel=1e-3)


@pytest.mark.parametrize("time_s", [340, 400, 600])
def test_without_resistance_the_best_run_has_the_lowest_top_speed_that_keeps_the_time(time_s):
    top_ms = (time_s - math.sqrt(time_s**2 - 4 * 2 * 10_000)) / 4  # from t = s / v + v / (2 a) + v / (2 b)
    profile = Driving(FREE, 10_000).least_energy(time_s)
    assert time_s - 0.5 <= profile.time_s <= time_s
    assert profile.energy_kwh == pytest.approx(300_000 * top_ms**2 / 2 / 3.6e6, rel=0.01)


def test_a_limit_holds_until_the_tail_has_left_it():
    profile = Driving(USUAL, 6000, [(0, 140), (2000, 40), (2500, 140)]).flat_out()
    assert [profile.speed_kmh_at(at) for at in (2000, 2700)] == [pytest.approx(40)] * 2
    assert profile.speed_kmh_at(1950) > 41 < profile.speed_kmh_at(2750)


def test_no_run_of_one_held_speed_and_two_coasts_is_better():
    driving = Driving(USUAL, 12_000, [(0, 140), (7000, 80), (7600, 140)], HILLS)
    best = driving.least_energy(1.12 * driving.flat_out().time_s)
    tried = [
        driving.run([Phase(0, "hold", kmh), Phase(first, "coast"), Phase(until, "hold", kmh), Phase(last, "coast")])
        for kmh, first, until, last in product(
            range(90, 145, 4), range(1500, 4000, 250), (6000, 7000, 7800), range(7900, 11_500, 300)
        )
    ]
    least_kwh = min(each.energy_kwh for each in tried if each.time_s <= best.time_s)
    assert 0.85 * least_kwh < best.energy_kwh <= 1.005 * least_kwh


@pytest.mark.parametrize("seed", range(12))
def test_on_random_lines_runs_keep_limits_and_times_and_more_time_saves_energy(seed):
    rng = random.Random(seed)
    length_m = rng.choice([800, 4000, 20_000])
    speeds = [(at, rng.choice([50, 80, 120, 160])) for at in (0, *sorted(rng.sample(range(1, length_m), 4)))]
    gradients = [(at, rng.uniform(-15, 15)) for at in (0, *sorted(rng.sample(range(1, length_m), 9)))]
    driving, start = Driving(USUAL, length_m, speeds, gradients), (rng.uniform(0, 100), rng.uniform(0, 40))
    fastest = driving.flat_out(*start)
    times_s = [fastest.time_s * factor for factor in (1, 1.03, 1.1, 1.2)]
    curve = driving.curve(times_s, *start)
    assert all(quick.energy_kwh >= slow.energy_kwh for quick, slow in pairwise(curve))
    assert curve[-1].energy_kwh < 0.9 * fastest.energy_kwh
    for profile, time_s in zip(curve, times_s, strict=True):
        assert profile.time_s <= time_s and profile.speeds_kmh[-1] == 0
        for at, speed_kmh in zip(profile.positions_m, profile.speeds_kmh, strict=True):
            ends = [*(each for each, _ in speeds[1:]), math.inf]
            under = [limit for (begin, limit), end in zip(speeds, ends, strict=True) if begin <= at < end + 199]
            assert speed_kmh <= min(under) + 1e-6
        hardest_ms2 = 0.5 + 9.81 * max(0, *(gradient for _, gradient in gradients)) / 1000 / 1.06
        assert (np.diff((profile.speeds_kmh / 3.6) ** 2) / 2 / np.diff(profile.positions_m)).min() >= -hardest_ms2


def test_recovery_makes_braking_cheap_so_the_train_coasts_less():
    def best(**more):
        driving = Driving(RollingStock(**USUAL.model_dump(exclude_unset=True) | more), 30_000)
        return driving, driving.least_energy(1.1 * driving.flat_out().time_s)

    (_, plain), (driving, recovering) = best(), best(efficiency=0.9, braking_recovery=0.8)
    assert plain.net_energy_kwh == plain.energy_kwh < recovering.energy_kwh
    assert recovering.net_energy_kwh < 0.99 * driving.run(plain.phases).net_energy_kwh
    lossless = Driving(FREE.model_copy(update={"efficiency": 0.8, "braking_recovery": 0.5}), 10_000).flat_out()
    assert lossless.net_energy_kwh == pytest.approx(lossless.energy_kwh * (1 / 0.8 - 0.5))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Driving(FREE, 10_000).least_energy(300), "300.0 s cannot be met: the train needs 330.0 s"),
        (
            lambda: Driving(FREE, 9000, (), [(0, 0), (500, 60)]).flat_out(),
            "stall after 3.* 60.0 per.* 177 kN .* 150 kN",
        ),
        (lambda: Driving(RollingStock(length_m=1, max_speed_kmh=80), 100), "lacks mass_t, tractive"),
        (lambda: Driving(FREE, 0), "from 1 m"),
        (lambda: Driving(FREE, 100, [(50, 80), (0, 60)]), "rising positions"),
        (lambda: Driving(FREE, 100).flat_out(100), "not within"),
    ],
)
def test_what_cannot_be_done_is_said_with_its_figures(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_published_optima_are_met(shared_file):
    data = json.loads(shared_file("energy-optima.json").read_text("utf-8"))
    for case in data["cases"]:
        path = data["paths"][case["path"]]
        driving = Driving(RollingStock(**data["trains"][case["train"]]), *path.values())
        profile = driving.least_energy(driving.flat_out().time_s + case["slack_s"])
        assert profile.energy_kwh == pytest.approx(case["energy_kwh"], rel=0.02), case
