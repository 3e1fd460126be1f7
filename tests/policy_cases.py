"""For each bundled policy, a small railway on which it has work to do."""

from functools import cache

from railways import catching_up, course, line

from otbridge.api import make_engine
from otbridge.simulator.in_process import run_in_process
from otbridge.simulator.quirks import parse_quirks

MODES = ["automatic", "allowed", "reserved"]
AIM_AT_DELAY = ["overtake", "overtake by eta", "lookahead", "closure", "approach", "reschedule"]


def _with_followers():
    """An express catches up with a stopping train twice, so that the second time shows what the first has taught."""
    pairs = [(f"Os {n}", f"Ex {n + 1}", 3600 + 1200 * (n // 2)) for n in (1, 3)]
    courses = [
        each
        for slow, fast, start in pairs
        for each in (course(slow, start=start, dwell_s=30), course(fast, "fast", start + 320, stops=""))
    ]
    return line(*courses, policies={"overtake": {"detection_m": 9000}})


def _with_weighty_followers():
    model = _with_followers()
    courses = [each.changed(category=each.id.split()[0]) for each in model.courses]
    return model.changed(courses=courses, categories={"Os": {}, "Ex": {"weight": 3}})


def _with_slack(percent=15):
    return line(course("Os 1", "fast", via="A B C", stops="B C"), simulation={"supplement_percent": percent})


def _with_a_feeder():
    feeder = course("Os 2", via="D B", start="1:00", entry_delay_s=200)
    main = {"id": "L", "speed_kmh": 160, "stations": [{"id": n, "km": 10 * k} for k, n in enumerate("ABC")]}
    branch = {"id": "M", "speed_kmh": 80, "stations": [{"id": "D", "km": 0}, {"id": "B", "km": 8, "main": ["3", "4"]}]}
    return line(course("Os 1", dwell_s=120), feeder, lines=[main, branch])


def _with_a_closure():
    places, via = {"A": 0, "B": 5, "C": 10, "D": 15}, "A B C D"
    courses = [
        course("Pn 1", "long", "1:00", via, stops=""),
        course("Ex 2", "fast", "1:03", via[::-1], stops=""),
        course("Os 3", "slow", "1:05", via, stops="B"),
        course("Os 4", "slow", "1:06", via[::-1], stops="C"),
    ]
    tracks = [{"id": name, "length_m": 600} for name in "3124"]
    return line(*courses, places=places, tracks=tracks, closures=[{"between": ["B", "C"], "wrong_line_kmh": 80}])


def _behind_a_standing_train():
    return line(
        course("Os 1", dwell_s=200), course("Os 3", "fast", "1:08", stops=""), tracks=[{"id": "1"}, {"id": "2"}]
    )


CASES = {
    "overtake": (_with_followers, "overtake"),
    "overtake by eta": (_with_followers, "overtake:rule=eta,threshold_s=60"),
    "reschedule": (_with_weighty_followers, "reschedule:replications=1,effort=5000"),
    "lookahead": (_with_weighty_followers, "lookahead:replications=1"),
    "always-wait": (_with_followers, "always-wait"),
    "priority-list": (_with_followers, "priority-list"),
    "depart": (catching_up, "depart:train=Os 1,station=B,until=1:15"),
    "speed-limit": (catching_up, "speed-limit:speed_kmh=50,from_km=3,to_km=6"),
    "coast": (_with_slack, "coast:floor_kmh=130"),
    "eco-drive": (lambda: _with_slack(60), "eco-drive"),
    "connections": (_with_a_feeder, "connections"),
    "closure": (_with_a_closure, "closure"),
    "approach": (_behind_a_standing_train, "approach"),
}


def applies(case, mode):
    return (case, mode) != ("always-wait", "automatic")


@cache
def model_of(case, mode):
    return CASES[case][0]().changed(route_mode=mode)


@cache
def run_case(case, mode, quirks="", *, with_policy=True, opentrack_mode=None, groups=None):
    engine = make_engine(model_of(case, mode), CASES[case][1] if with_policy else (), estimates_energy=False)
    railway = model_of(case, opentrack_mode or mode)
    return run_in_process(engine, 0, railway=railway, groups=groups, quirks=parse_quirks(quirks)).runs[0]


def times(run):
    return [(visit.train, visit.station, visit.reached, visit.left) for visit in run.visits]


def with_outcome(run, outcome):
    return {finding.name for finding in run.assumptions if finding.outcome == outcome}
