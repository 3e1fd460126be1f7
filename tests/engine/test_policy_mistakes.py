"""A mistake in a policy is named once, with its line. It disables that policy at most, and never ends the run."""

import math

import numpy as np
import pytest
from railways import course, line, main_routes

import otbridge
from otbridge import Policy, Stretch, parse_time

MODEL = line(course("Os 1", start="6:00"), simulation={"start": "5:59", "route_mode": "allowed"})
ROUTE = main_routes(MODEL, "Os 1")[1]


class Doing(Policy):
    def __init__(self, action):
        super().__init__()
        self.action = action

    def on_tick(self, traffic, control):
        for train in traffic.trains.values():
            self.action(train, traffic, control)


def run_of(policy):
    run = otbridge.simulate(MODEL, policy).runs[0]
    assert run.metrics["finished_trains"] == 1
    return run


BAD_ARGUMENTS = [
    ("until", lambda train, _, control: control.hold(train, "B", until=math.nan, reason="")),
    ("until", lambda train, _, control: control.hold(train, "B", until="soon", reason="")),
    ("train", lambda _, __, control: control.hold(None, "B", reason="")),
    ("station", lambda train, _, control: control.hold(train, 7, reason="")),
    ("waits_for", lambda train, _, control: control.hold(train, "B", waits_for=["Ex 2"], reason="")),
    ("speed_kmh", lambda train, _, control: control.cap_speed(train, -5, reason="")),
    ("speed_kmh", lambda train, _, control: control.cap_speed(train, "fast", reason="")),
    ("stretch", lambda train, _, control: control.coast(train, (ROUTE, ROUTE), reason="")),
    ("stretch", lambda _, __, control: control.limit_speed(Stretch(ROUTE, math.inf, ROUTE, 0), 40, reason="")),
    ("routes", lambda train, _, control: control.bar_routes(train, [1], reason="")),
    ("track", lambda train, _, control: control.use_track(train, "B", None, reason="")),
    ("intent", lambda _, __, control: control.withdraw(None, reason="")),
    ("command", lambda _, __, control: control.send("setStop", reason="")),
    ("details", lambda _, __, control: control.note("", figures={(1, 2): 3})),
    ("outlook", lambda _, __, control: control.publish({"Os 1": 3})),
    ("time", lambda _, __, control: control.wake_at(None)),
]


@pytest.mark.parametrize(("argument", "action"), BAD_ARGUMENTS)
def test_a_bad_argument_disables_the_policy_and_names_its_line(argument, action):
    (error,) = run_of(Doing(action)).failed_policies.values()
    assert f"test_policy_mistakes.py, line {action.__code__.co_firstlineno}: `{argument}` must be" in error


@pytest.mark.parametrize(
    ("words", "action"),
    [
        ("Did you mean 'B'?", lambda train, traffic, _: traffic.distance_m(train, "b")),
        ("station 'X' is not known", lambda train, *_: train.stands_at("X")),
        ("Did you mean 'Os 1'?", lambda _, traffic, __: traffic.expected("Os1", "B")),
        ("Its tracks are: ", lambda train, _, control: control.use_track(train, "B", "99", reason="")),
        ("traffic.time + 120", lambda train, _, control: control.hold(train, "B", until=120, reason="")),
    ],
)
def test_a_doubtful_argument_is_named_once_and_logs_no_decision(words, action):
    run = run_of(Doing(action))
    (warning,) = run.warnings
    assert words in warning
    assert f"line {action.__code__.co_firstlineno}" in warning
    assert (run.failed_policies, run.decisions) == ({}, [])


def test_a_time_may_be_text_and_restating_an_intent_logs_nothing():
    run = run_of(Doing(lambda train, _, control: control.hold(train, "B", until="06:45", reason="")))
    assert run.stop("Os 1", "B").departure == parse_time("6:45")
    assert [each.action for each in run.decisions] == ["hold"]


def test_a_misspelt_hook_is_named_with_the_hook_that_was_meant():
    class Misspelt(Policy):
        def on_step(self, traffic, control): ...

    (warning,) = run_of(Misspelt()).warnings
    assert "never calls `on_step`. Did you mean `on_tick`?" in warning


def test_an_async_hook_is_named():
    class Async(Policy):
        async def on_tick(self, traffic, control): ...

    assert "`on_tick` is async" in run_of(Async()).failed_policies["Async"]


def with_metrics(figures):
    class Mine(Policy):
        def metrics(self, traffic):
            return figures

    return run_of(Mine())


def test_a_policy_s_metrics_are_plain_numbers():
    metrics = with_metrics({"half": np.float32(1.5), "count": np.int64(2), "unknown": math.nan}).metrics
    assert [(metrics[name], type(metrics[name])) for name in ("half", "count")] == [(1.5, float), (2, int)]
    assert metrics["unknown"] is None


@pytest.mark.parametrize("figures", [[1, 2], {"mine": "text"}, {3: 1.0}])
def test_metrics_of_another_form_disable_the_policy(figures):
    assert "`metrics` must return" in with_metrics(figures).failed_policies["Mine"]


def test_a_policy_cannot_overwrite_a_built_in_metric():
    run = with_metrics({"finished_trains": -5})
    assert "finished_trains" in " ".join([*run.warnings, *run.failed_policies.values()])
