import os

import pytest
from otbridge_policies.depart import Depart
from railways import catching_up, course, line
from wire import cli_json

import otbridge
from otbridge import InputError

SOURCE = '''
from otbridge import Parameters, Policy

class Crawl(Policy):
    """Slows everything."""

    class Params(Parameters):
        speed_kmh: float = 30

    def on_tick(self, traffic, control):
        for train in traffic.trains.values():
            control.cap_speed(train, self.params.speed_kmh, reason="crawl")
'''


def caps(policy):
    run = otbridge.simulate(catching_up(), str(policy)).runs[0]
    return {command.speed for decision in run.decisions for command in decision.commands}


def test_a_policy_loads_from_a_file_with_its_parameters(tmp_path):
    path = tmp_path / "my policy.py"
    path.write_text(SOURCE, encoding="utf-16")
    (tmp_path / "crawl.toml").write_text('Policy = "my policy.py:Crawl"\nSpeed_kmh = 55\n')
    assert [
        caps(each) for each in (path, f"{path}:Crawl:speed_kmh=45", f"{path}:speed_kmh=50", tmp_path / "crawl.toml")
    ] == [{30}, {45}, {50}, {55}]


@pytest.mark.parametrize(
    ("source", "suffix", "message"),
    [
        (SOURCE, ":Crawll", "Did you mean 'Crawl'"),
        (SOURCE, ":speed=1", "Did you mean 'speed_kmh'"),
        (SOURCE + "class Other(Policy): pass", "", "several policies"),
        ("x = 1", "", "no subclass"),
        ("\nx = (", "", r"mine\.py, line 2: SyntaxError"),
        ("\n\n1 / 0", "", r"mine\.py, line 3: ZeroDivisionError"),
    ],
    ids=range(6),
)
def test_a_policy_file_that_will_not_do_is_explained(tmp_path, source, suffix, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        caps(f"{tmp_path / 'mine.py'}{suffix}")


def test_an_installed_packages_policy_is_listed_and_runs(tmp_path, monkeypatch):
    (tmp_path / "crawling.py").write_text(SOURCE)
    (info := tmp_path / "crawling-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: crawling\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[otbridge.policies]\ncrawl = crawling:Crawl\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    listed = {policy["name"]: policy["parameters"] for policy in cli_json("policies")["policies"]}
    assert listed.pop("crawl") == [{"name": "speed_kmh", "type": "number", "default": 30, "description": ""}]
    assert {"overtake", "depart", "speed-limit", "approach", "coast", "connections"} <= listed.keys()
    assert all(parameter["description"] for parameters in listed.values() for parameter in parameters)
    assert cli_json("simulate", "junction", "--policy", "crawl")["runs"][0]["decisions"][0]["reason"] == "crawl"


def test_a_subclass_of_a_bundled_policy_keeps_its_own_intents(run_policy):
    class AlsoSlow(Depart):
        def on_start(self, traffic, control):
            super().on_start(traffic, control)
            control.cap_speed("Os 1", 40, reason="its own")

    run = run_policy(line(course("Os 1")), AlsoSlow(station="B", until="1:30"))
    assert "lift cap" not in [each.action for each in run.decisions]
