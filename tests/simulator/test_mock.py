"""Run control, and the mock on the wire."""

import asyncio
import socket

import aiohttp
import pytest
import zeep
from lxml import etree
from railways import catching_up, course, line, named, run, time_of
from wire import ANY_PORT, mock_and_connection, request, serving, take, until

from otbridge import Group, Unreachable
from otbridge import commands as c
from otbridge.mock.server import Mock
from otbridge.otd import soap
from otbridge.otd.catalogue import EVENTS
from otbridge.simulator.application import Application
from otbridge.transport.event_sender import EventSender


def play(application, *commands):
    for command in commands:
        application.obey(command)
    while application.running:
        application.advance()
    return application.take_events()


def clock(events):
    return [(event.name, event.time) for event in events if event.name.startswith("sim")]


@pytest.fixture
def application():
    return Application(catching_up())


def test_pausing_stepping_and_resuming(application):
    assert clock(play(application, c.SetSimulationPauseTime(time=3610), c.StartSimulation())) == [
        ("simStarted", 3600),
        ("simPaused", 3610),
    ]
    assert clock(play(application, c.StepSimulation())) == [("simContinued", 3610), ("simPaused", 3611)]
    assert clock(play(application, c.SetSimulationStep(time=0.5), c.StepSimulation()))[1] == ("simPaused", 3611.5)
    assert clock(play(application, c.StartSimulation(), c.PauseSimulation()))[1] == ("simPaused", 3611.5)
    assert clock(play(application, c.PauseSimulation(time=3700), c.StartSimulation()))[1] == ("simPaused", 3700)


@pytest.mark.parametrize("command", [c.SetSimulationEndTime, c.EndSimulation])
def test_a_stop_deletes_every_train_first(application, command):
    events = play(application, command(time=4000), c.StartSimulation())
    assert [(event.name, event.time) for event in events[-3:]] == [("trainDeleted", 4000)] * 2 + [("simStopped", 4000)]


@pytest.mark.parametrize("command", [c.EndSimulation(), c.TerminateApplication()])
def test_a_run_can_be_ended_at_once(application, command):
    play(application, c.StepSimulation())
    assert clock(play(application, command)) == [("simStopped", 3601)]
    assert application.terminated == (command.name == "terminateApplication")


def test_a_later_start_time_leaves_out_earlier_courses(application):
    events = play(application, c.SetSimulationStartTime(time=3700), c.StartSimulation())
    assert (events[0].time, [event.train_id for event in named(events, "trainCreated")]) == (3700, ["Ex 2"])


def test_runs_in_a_row_follow_the_delay_scenario(pardubice):
    application = Application(pardubice)
    first, other, again = (play(application, c.SetDelayScenario(scenario_id=n), c.StartSimulation()) for n in (7, 8, 7))
    assert first == again != other
    assert first == play(Application(pardubice, seed=7), c.InfoPanel(), c.OpenSimulationPanel(), c.StartSimulation())


def test_every_event_is_sent_and_each_group_can_be_switched_off():
    def events_of(groups):
        application = Application(catching_up(halts=[{"train": "Os 1", "km": 2, "duration_s": 60}]), groups=groups)
        watch = c.SetSendPositionReports(train_id="Os 1", flag=True)
        return play(application, c.StepSimulation()) + play(application, watch, c.StartSimulation())

    everything = events_of(set(Group))
    assert {event.name for event in everything} == {
        name for name, event in EVENTS.items() if event.group is not Group.SERVER
    }
    for group in Group:
        assert events_of(set(Group) - {group}) == [event for event in everything if event.group is not group]


def test_the_order_has_the_quirks_of_the_capture():
    events = [event for event in run(line(course("Os 1"))) if event.name != "routeReserved" or event.time == 3600]
    assert [(event.name, event.time) for event in events[:4]] == [
        (name, 3600) for name in ("trainCreated", "routeEntry", "signalPassed", "trainDeparture")
    ]
    left = events.index(named(events, "trainDeparture", station_id="B")[0])
    assert [(event.name, event.time - events[left].time) for event in events[left : left + 4]] == [
        ("trainDeparture", 0),
        ("routeEntry", 0),
        ("trainPass", 1),
        ("signalPassed", 0),
    ]
    for gone in named(events, "routeExit"):
        assert time_of(events, "routeReleased", route_id=gone.route_id) == gone.time + 5
    last = named(events, "routeEntry")[-1].route_id
    assert named(events, "routeExit", route_id=last) == named(events, "trainStopped") == []
    assert [event.name for event in events[-2:]] == ["trainDeleted", "routeReleased"]


async def test_commands_are_refused_until_the_server_has_started():
    async with mock_and_connection(catching_up(), server_delay_s=60) as (_, connection):
        assert (await take(connection, 1))[0].name == "simReadyForSimulation"
        with pytest.raises(Unreachable):
            await connection.send(c.StartSimulation(), retry_for_s=0)


async def test_each_event_has_a_connection_of_its_own_with_opentracks_bytes():
    received = []

    async def handle(reader, writer):
        received.append(await reader.read())
        writer.close()

    async with await asyncio.start_server(handle, *ANY_PORT) as server:
        sender = EventSender(type(ANY_PORT)(*server.sockets[0].getsockname()))
        async with serving(Mock(Application(catching_up()), ANY_PORT, sender, server_delay_s=0)):
            await until(lambda: len(received) == 2)
    assert received == [request(soap.encode(EVENTS[name]())) for name in ("simReadyForSimulation", "simServerStarted")]


async def test_the_rate_holds_the_run_back_until_it_is_lifted():
    async with mock_and_connection(catching_up()) as (mock, connection):
        await connection.send(c.SetSimulationRate(rate="1:1000"))
        await connection.send(c.StartSimulation())
        await take(connection, 7)
        for _ in range(20):
            await connection.send(c.InfoPanel())
        assert mock.application.simulation.time == 3601
        await connection.send(c.SetSimulationRate(rate="max"))
        await until(lambda: mock.application.runs_ended)


async def test_the_mock_drops_a_kept_connection_and_refuses_web_pages():
    def answers(address, data):
        with socket.create_connection(address, timeout=30) as client:
            client.sendall(data)
            return b"".join(iter(lambda: client.recv(4096), b""))

    async with mock_and_connection(catching_up()) as (mock, connection):
        await take(connection, 2)
        from_page = request(c.StartSimulation()).replace(b"SOAPAction:", b"Origin: null\r\nSOAPAction:")
        assert b" 403 " in await asyncio.to_thread(answers, mock.address, from_page)
        assert not mock.application.started
        twice = request(c.InfoPanel(), keep_open=True) * 2
        assert (await asyncio.to_thread(answers, mock.address, twice)).count(b"200 OK") == 1


async def test_zeep_drives_the_mock_from_its_wsdl():
    def drive(address):
        transport = zeep.Transport()
        transport.session.trust_env = False
        service = zeep.Client(f"http://{address}/otd?wsdl", transport=transport).service
        service.setStop(trainID="Os 1", stationID="B", stopFlag=False)
        service.setSimulationPauseTime(time=4400)
        service.startSimulation()

    async with mock_and_connection(catching_up()) as (mock, connection):
        await take(connection, 2)
        await asyncio.to_thread(drive, mock.address)
        events = []
        while not named(events, "simPaused"):
            events += await take(connection, 1)
    assert events[-1].time == 4400
    assert named(events, "trainPass", train_id="Os 1") and not named(events, "trainArrival")


@pytest.mark.parametrize("ends_by_itself", [False, True])
def test_a_pause_time_equal_to_the_end_time_pauses_first(ends_by_itself):
    application = Application(catching_up(simulation={"end": 6000}) if ends_by_itself else catching_up())
    end = [] if ends_by_itself else [c.SetSimulationEndTime(time=6000)]
    paused = play(application, *end, c.SetSimulationPauseTime(time=6000), c.StartSimulation())
    assert clock(paused)[-1] == ("simPaused", 6000)
    assert clock(play(application, c.StartSimulation())) == [("simContinued", 6000), ("simStopped", 6000)]


def test_the_java_clients_spellings_are_understood():
    xml = '<setWaitForDeparture trainID="a" flag="true"/>', '<resetMaximumDeceleration trainID="a"/>'
    assert [soap.decode_commands(each) for each in xml] == [
        [c.SetWaitForDepartureCommand(train_id="a", flag=True)],
        [c.ResetMaximumAcceleration(train_id="a"), c.ResetRequestedDeceleration(train_id="a")],
    ]


async def test_on_a_kept_connection_each_envelope_ends_a_line():
    lines = []

    async def handle(reader, writer):
        async for text in reader:
            lines.append(text)
        writer.close()

    async with await asyncio.start_server(handle, *ANY_PORT) as server:
        sender = EventSender(type(ANY_PORT)(*server.sockets[0].getsockname()), keep_open=True)
        async with serving(Mock(Application(catching_up()), ANY_PORT, sender, server_delay_s=0)):
            await until(lambda: lines.count(b"</SOAP-ENV:Envelope>\n") == 2)


async def test_the_mock_answers_a_client_that_half_closes():
    async with mock_and_connection(catching_up()) as (mock, connection):
        await take(connection, 2)
        with socket.create_connection(mock.address, timeout=30) as client:
            client.sendall(request(c.InfoPanel()))
            client.shutdown(socket.SHUT_WR)
            assert b"200 OK" in await asyncio.to_thread(client.recv, 4096)


@pytest.mark.parametrize(
    ("command", "cause"), [('<setStop trainID="a"/>', "stationID"), ("<startSimulaton/>", "'startSimulation'")]
)
async def test_a_bad_command_gets_a_soap_fault(command, cause):
    body = f'<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>{command}</Body></Envelope>'
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAAAAIAAAAB"}
    async with mock_and_connection(catching_up()) as (mock, connection), aiohttp.ClientSession() as session:
        await take(connection, 2)
        async with session.post(f"http://{mock.address}/otd", data=body, headers=offer) as answer:
            assert (answer.status, answer.content_type) == (500, "text/xml")
            assert cause in etree.fromstring(await answer.read()).findtext(".//faultstring")


async def test_the_wsdl_names_the_real_ports():
    async with mock_and_connection(catching_up()) as (mock, connection), aiohttp.ClientSession() as session:
        await take(connection, 2)
        async with session.get(f"http://{mock.address}/otd?wsdl") as answer:
            locations = etree.fromstring(await answer.read()).xpath("//@location")
        assert {each.split("/")[2] for each in locations} == {str(mock.address), str(connection.address)}
