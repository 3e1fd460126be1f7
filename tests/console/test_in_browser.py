import asyncio
import contextlib
import os

import pytest
from browsers import find_browser, open_page
from playwright.async_api import expect
from railways import catching_up, main_routes
from wire import ANY_PORT, free_port, post, request, started, until

import otbridge
from otbridge import Connection, events
from otbridge.api import make_engine
from otbridge.bridge.bridge import Bridge
from otbridge.console.live import Live
from otbridge.console.server import console
from otbridge.engine.engine import Engine
from otbridge.experiments.backends.loopback import attached_to_mock
from otbridge.simulator.application import Application

pytestmark = pytest.mark.skipif(
    not find_browser() and not os.environ.get("OTBRIDGE_REQUIRE_BROWSER"),
    reason="no Chromium on PATH; set OTBRIDGE_BROWSER",
)
expect.set_options(timeout=30_000)


@contextlib.asynccontextmanager
async def running(bridge):
    task = asyncio.create_task(bridge.run())
    try:
        yield
    finally:
        bridge.stop()
        await task


@contextlib.asynccontextmanager
async def paused_at(time, tmp_path, policy="overtake"):
    """The page and the bridge of a run that is held at this time."""
    async with attached_to_mock(Application(catching_up()), make_engine(catching_up(), policy), once=False) as bridge:
        bridge.observers.append(
            lambda event: event.name == "simPaused" and event.time == time and bridge.lockstep.hold(True)
        )
        async with (
            console(Live(bridge), ANY_PORT, save_to=tmp_path / "saved.toml") as url,
            running(bridge),
            open_page(url) as page,
        ):
            await expect(page.locator("#run-state")).to_have_text("paused")
            yield page, bridge


async def pixels(page, canvas, colour):
    script = """([id, colour]) => {
        const canvas = document.getElementById(id);
        const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
        return data.filter((_, at) => at % 4 == 0 && data[at + 3]
            && colour.every((part, n) => Math.abs(data[at + n] - part) < 6)).length;
    }"""
    return await page.evaluate(script, [canvas, colour])


async def test_the_graph_shows_the_stairways_when_asked(tmp_path):
    async with paused_at(4150, tmp_path) as (page, _):
        await expect(page.locator("#trains")).to_contain_text("Os 1")
        lines_alone = await pixels(page, "graph", [0x00, 0x72, 0xB2])
        await page.select_option("#stairs", "down")
        async with asyncio.timeout(30):
            while await pixels(page, "graph", [0x00, 0x72, 0xB2]) < 2 * lines_alone:
                await page.evaluate("new Promise(requestAnimationFrame)")
        assert lines_alone > 100


async def test_the_graph_shows_a_plan_ahead_of_the_clock(tmp_path):
    async with paused_at(3900, tmp_path, "reschedule") as (page, _):
        await expect(page.locator("#trains")).to_contain_text("Os 1")
        expected = await page.evaluate("fetch('api/state?start=3000&end=6000').then((answer) => answer.json())")
        assert {line["train"]: line["points"][-1][0] > 4400 for line in expected["expected"]} == {
            "Os 1": True,
            "Ex 2": True,
        }


async def test_an_overtaking_is_watched_with_pause_step_and_rate(tmp_path):
    async with paused_at(4105, tmp_path) as (page, bridge):
        held = page.locator("#trains tr", has_text="overtake: hold at B")
        await expect(held).to_contain_text("Ex 2 (160 km/h)")
        assert (
            await pixels(page, "tracks", [0xD7, 0x26, 0x3D]) > 50
            and await pixels(page, "graph", [0x00, 0x72, 0xB2]) > 100
        )
        await page.click("[data-view=checks]")
        await expect(page.locator("#assumptions tr", has_text="routeReserved is sent")).to_contain_text("confirmed")
        await expect(page.locator("#assumptions tr", has_text="told to coast")).to_contain_text("never tried")
        await expect(page.locator("#model-fit tr", has_text="Planned times")).to_be_visible()
        await page.click("[data-view=overview]")
        await page.click("#step")
        await expect(page.locator("#clock")).to_have_text("01:08:30")
        await page.select_option("#rate", "60:1")
        await page.click("#start")
        await expect(page.locator("#decisions")).to_contain_text("Ex 2 has gone ahead")
        await page.click("#pause")
        await expect(page.locator("#run-state")).to_have_text("paused")
        await expect(held).to_have_count(0)
        await page.select_option("#rate", "max")
        await page.click("#start")
        await expect(page.locator("#run-state")).to_have_text("ended")
        assert bridge.engine.summary.runs[0].visits == otbridge.simulate(catching_up(), "overtake").runs[0].visits


async def test_a_command_from_the_form_has_its_effect_and_a_policy_can_be_switched_off(tmp_path):
    async with paused_at(4000, tmp_path) as (page, bridge):
        await page.get_by_label("overtake").uncheck()
        await expect(page.locator("#decisions")).to_contain_text("the policy was switched off")
        await page.get_by_role("tab", name="Commands").click()
        await page.fill("#command-search", "speed cap")
        await page.get_by_role("button", name="setRequestedSpeed", exact=True).click()
        await expect(page.locator("#command-fields")).to_contain_text("speed (km/h)")
        await expect(page.locator("#known-trains option")).to_have_count(2)
        await page.fill("[name=trainID]", "Ex2")
        await page.fill("[name=speed]", "0")
        await expect(page.locator("#command-xml")).to_have_value('<setRequestedSpeed trainID="Ex2" speed="0.0"/>')
        await page.click("#send")
        await expect(page.locator("#command-outcome")).to_contain_text("Did you mean 'Ex 2'?")
        await page.fill("#command-xml", '<setRequestedSpeed trainID="Ex 2" speed="0"/>')
        await page.click("#send")
        await expect(page.locator("#command-outcome")).to_have_class("good")

        await page.get_by_role("tab", name="Messages").click()
        await page.select_option("#message-sender", "hand")
        await expect(page.locator("#message-rows tr")).to_have_count(2)
        await page.select_option("#message-sender", "policy")
        await page.fill("#message-filter", "waitfor")
        await expect(page.locator("#message-rows tr")).to_have_count(2)

        await page.get_by_role("tab", name="Overview").click()
        await page.select_option("#rate", "300:1")
        await page.click("#start")
        await expect(page.locator("#trains tr", has_text="Ex 2")).to_contain_text("standing before B")
        await page.click("#stop")
        await until(lambda: bridge.engine.summary.runs)


async def test_a_route_and_a_train_are_edited_checked_and_saved(tmp_path):
    route = main_routes(catching_up(), "Os 1")[1]
    async with paused_at(3700, tmp_path) as (page, _):
        await page.get_by_role("tab", name="Model").click()
        successors = page.get_by_label(f"Successors, one a line of {route}")
        before = await successors.input_value()
        await successors.fill("nowhere")
        await page.click("#save")
        await expect(page.locator("#model-outcome")).to_contain_text("there is no route 'nowhere'")
        assert list(tmp_path.iterdir()) == []
        await successors.fill(before)
        await page.get_by_label(f"Length (m) of {route}").fill("2000,5")
        await page.select_option("#model-table", "trains")
        await page.get_by_label("Top speed (km/h) of Os 1").fill("100")
        await page.get_by_label("Category of Os 1").fill("Sp")
        await page.click("#save")
        await expect(page.locator("#model-outcome")).to_contain_text("Saved")
    saved = otbridge.load_model(tmp_path / "saved.toml")
    assert (saved.routes[route].length, saved.top_speed_kmh(saved.courses[0]), saved.courses[0].category) == (
        2000.5,
        100,
        "Sp",
    )


async def test_names_stay_text_and_the_page_reconnects_by_itself():
    name, address = "<img src=x onerror=undefined()>", free_port()
    async with (
        Connection(ANY_PORT) as connection,
        running(bridge := Bridge(connection, Engine(), None)),
        contextlib.AsyncExitStack() as serving,
    ):
        source = Live(bridge)
        async with open_page(await serving.enter_async_context(console(source, address, token="secret"))) as page:
            post(connection.address, request(events.TrainArrival(train_id=name, station_id=name, time=100, delay=0)))
            await expect(page.locator("#trains")).to_contain_text(f"at {name}")
            assert await page.locator("img").count() == 0
            await serving.aclose()
            await expect(page.locator("#run-state")).to_have_text("no bridge")
            post(connection.address, request(events.Ping(time=3661)))
            await serving.enter_async_context(console(source, address, token="secret"))
            await expect(page.locator("#clock")).to_have_text("01:01:01")


async def test_the_slider_moves_through_a_replay(tmp_path):
    otbridge.simulate(catching_up(), "overtake", record=tmp_path / "log.jsonl")
    otbridge.save_model(catching_up(), tmp_path / "model.toml")
    with started(
        "replay",
        tmp_path / "log.jsonl",
        "--model",
        tmp_path / "model.toml",
        "--policy",
        "overtake",
        "--console",
        0,
        ready="console is at",
    ) as process:
        async with open_page(process.ready_line.split()[-1]) as page:
            await expect(page.locator("#clock")).to_have_text("01:00:00")
            await page.fill("#slider", "4105")
            await expect(page.locator("#trains")).to_contain_text("overtake: hold at B")
            await page.fill("#slider", "3700")
            await expect(page.locator("#trains tr")).to_have_count(1)
            await expect(page.locator("#decisions")).to_have_text("None so far.")
