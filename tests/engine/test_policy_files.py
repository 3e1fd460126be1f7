"""Which of the user's files a policy depends on, and how its parameters name a stretch."""

import pytest
from scenes import BLOCK_1, BLOCK_2, BLOCK_3, OUT_OF_1, usual_railway

from otbridge import InputError, Stretch
from otbridge.engine.policy.loading import specs_of
from otbridge.engine.policy.source_files import PolicyFiles
from otbridge.engine.policy.stretch_parameters import Where


def test_a_policy_depends_on_its_imports_at_any_depth_and_on_the_files_that_it_reads(tmp_path):
    texts = {
        "near.py": "import far, json, pydantic",
        "far.py": "raise SystemExit",
        "in.csv": "",
        "out.csv": "",
        "given": "",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    files = PolicyFiles()
    files.add_source("from near import x\nopen('in.csv')\nopen('out.csv', 'w')\nimport otbridge", tmp_path)
    files.add_parameters({"tables": [str(tmp_path / "given")], "number": 1})
    assert sorted(path.name for path in files.paths.values()) == ["far.py", "given", "in.csv", "near.py"]


@pytest.mark.parametrize("table", ["", "[params]"])
def test_a_toml_file_names_a_policy_and_gives_its_parameters_at_the_top_or_in_a_table(tmp_path, table):
    (tmp_path / "mine.toml").write_text(f'policy = "overtake"\n{table}\ndetection_m = 9000')
    (spec,) = specs_of(str(tmp_path / "mine.toml"))
    assert spec.params == {"detection_m": 9000}


def test_a_stretch_may_be_named_by_routes():
    where = Where(start_route=BLOCK_1, start_offset_m=10, end_route=BLOCK_2, end_offset_m=20)
    assert where.locate(usual_railway(), None) == [Stretch(BLOCK_1, 10, BLOCK_2, 20)]


def test_a_stretch_may_be_named_by_kilometres_from_a_station():
    before, after = (Where(station="B", from_km=start, to_km=start + 1) for start in (-2, 0.5))
    assert Stretch(BLOCK_3, 2000, BLOCK_3, 3000) in before.locate(usual_railway(), "slow")
    assert Stretch(OUT_OF_1, 500, OUT_OF_1, 1500) in after.locate(usual_railway(), "slow")


def test_a_stretch_may_be_named_by_the_kilometres_of_a_line_and_must_lie_on_it():
    assert Where(from_km=1, to_km=2).locate(usual_railway(), None) == [Stretch(BLOCK_1, 1000, BLOCK_1, 2000)]
    with pytest.raises(InputError, match="No route"):
        Where(from_km=30, to_km=31).locate(usual_railway(), None)


@pytest.mark.parametrize(
    "keys", [{"start_route": "r", "station": "B"}, {"start_route": "r", "to_km": 1}, {"station": "B"}, {"from_km": 1}]
)
def test_a_mixed_or_incomplete_form_of_a_stretch_is_refused(keys):
    with pytest.raises(ValueError, match="stretch"):
        Where(**keys)
