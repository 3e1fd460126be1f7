"""The manual: `sh` blocks are run, with the files that the page shows; `console` blocks need more than a test has."""

import asyncio
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import get_args

import pytest
from matplotlib.figure import Figure
from railml_files import part, timetable, train
from railways import catching_up
from typer.main import get_command
from wire import ANY_PORT, free_port, serving

import otbridge
from otbridge import planning
from otbridge.cli.main import app
from otbridge.engine.assumptions import ASSUMPTIONS
from otbridge.engine.metrics.names import MEANINGS
from otbridge.mock.server import Mock
from otbridge.model.files.short_form import ModelFile
from otbridge.simulator.application import Application
from otbridge.testing import QUIRKS
from otbridge.transport.event_sender import EventSender

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(\w+)(?: file=(\S+))?\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    return [(kind, name, textwrap.dedent(text)) for kind, name, text in BLOCK.findall(page.read_text("utf-8"))]


def commands(page, of_kind):
    return [shlex.split(line) for kind, _, text in blocks(page) if kind == of_kind for line in text.splitlines()]


def write_files(page, folder):
    for _, name, text in blocks(page):
        if name:
            (folder / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "sh")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    write_files(page, tmp_path)
    if page.name == "tutorial-real-timetable.md":  # the reader brings this
        calls = {"1": ("A - 9:00 9", "B 9:08 9:10 9", "C 9:18 -"), "2": ("C - 9:00 9", "B 9:08 9:10 9", "A 9:18 -")}
        parts = [part(f"p{name}", *each, number=name) for name, each in calls.items()]
        trains = [train(name, f"p{name}") for name in calls]
        (tmp_path / "timetable.xml").write_text(timetable(*parts, *trains), encoding="utf-8")
    for program, *arguments in commands(page, "sh"):
        start = {"python": [sys.executable], "otbridge": [sys.executable, "-m", "otbridge"]}[program]
        done = subprocess.run(
            [*start, *arguments], cwd=tmp_path, capture_output=True, env=os.environ | {"PYTHONUTF8": "1"}, text=True
        )
        assert done.returncode == 0, f"{arguments}\n{done.stdout}\n{done.stderr}"
        assert "disabled" not in done.stderr


def test_the_other_commands_have_the_flags_that_the_manual_gives():
    lines = [words[1:] for page in PAGES for words in commands(page, "console") if words[0] == "otbridge"]
    assert lines
    for words in lines:
        command = get_command(app)
        while hasattr(command, "commands"):
            command = command.get_command(None, words.pop(0))
        known = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert {word for word in words if word.startswith("-")} <= known


def test_the_notebook_runs_and_each_cell_shows_a_table_or_a_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, cells = {}, json.loads((ROOT / "docs" / "example.ipynb").read_text("utf-8"))["cells"]
    for *statements, last in (cell["source"] for cell in cells if cell["cell_type"] == "code"):
        exec("".join(statements), names)
        shown = eval(last, names)
        assert shown._repr_png_().startswith(b"\x89PNG") if isinstance(shown, Figure) else "<td" in shown._repr_html_()
    assert names["comparison"].judgements == {"SlowGoods": "better"}


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_reference_is_current_and_gives_everything_a_type_and_a_meaning(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs" / "generate", tmp_path], check=True)
    pages = {path.name: path.read_text("utf-8") for path in tmp_path.iterdir()}
    assert pages == {name: (ROOT / "docs" / name).read_text("utf-8") for name in pages}
    for name in ("api.md", "keys.md", "metrics.md", "parameters.md"):
        assert re.findall(r"^\| `.*(?:\|  \|$|\| `` \|.*)|^### .*\n\n\n", pages[name], re.MULTILINE) == []
    assert {*otbridge.__all__, *planning.__all__} <= set(re.findall(r"^### (\w+)$", pages["api.md"], re.MULTILINE))


def test_every_table_of_a_model_and_every_metric_is_in_the_reference():
    tables, keys = [ModelFile], (ROOT / "docs" / "keys.md").read_text("utf-8")
    for table in tables:
        for key, field in table.model_fields.items():
            assert f"| `{key}` |" in keys
            tables += [
                each for each in (field.annotation, *get_args(field.annotation)) if hasattr(each, "model_fields")
            ]
    run = otbridge.simulate(catching_up(), ["connections", "lookahead", "reschedule", "priority-list"]).runs[0]
    assert len(tables) > 15 and run.metrics.keys() <= MEANINGS.keys()


def test_every_assumption_and_quirk_is_on_the_evidence_page():
    listed = set(re.findall(r"`([\w-]+)`", (ROOT / "docs" / "evidence.md").read_text("utf-8")))
    assert {*QUIRKS, *(each.name for each in ASSUMPTIONS)} <= listed


async def test_the_asyncio_example_runs_the_mock(tmp_path, capsys):
    write_files(ROOT / "docs" / "library.md", tmp_path)
    main, ours = runpy.run_path(str(tmp_path / "slow_all.py"))["main"], free_port()
    application = Application(catching_up(), 0, rate=2000)
    mock = Mock(application, ANY_PORT, EventSender(ours), server_delay_s=0)
    example = asyncio.create_task(main(ours, mock.address))
    async with serving(mock), asyncio.timeout(60):
        await example
    assert "Os 1 B" in capsys.readouterr().out
