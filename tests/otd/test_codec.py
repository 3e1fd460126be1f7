import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from otbridge import InputError, UnknownEvent, commands, events
from otbridge.otd import dime, http, soap
from otbridge.otd.catalogue import COMMANDS, EVENTS, attributes_of, build_command

SAMPLES = {"string": 'Os <5> & "Přelouč"', "number": 0.5, "integer": 2, "boolean": True}


def test_the_catalogue_is_complete():
    assert (len(EVENTS), len(COMMANDS)) == (25, 47)


@pytest.mark.parametrize("name", [*EVENTS, *COMMANDS])
def test_every_message_survives_the_wire(name):
    model = EVENTS.get(name) or COMMANDS[name]
    values = {each.name: "Output" if each.name == "mode" else SAMPLES[each.json_type] for each in attributes_of(model)}
    decode = soap.decode_events if name in EVENTS else soap.decode_commands
    (decoded,) = decode(soap.encode(model.model_validate(values)))
    assert (type(decoded), decoded.attributes()) == (model, values)


def test_an_event_is_written_as_opentrack_writes_it():
    assert http.request(soap.encode(events.SimStarted(time=28800)), "127.0.0.1") == (
        b"POST /otd HTTP/1.1\r\nHost: 127.0.0.1\r\nSOAPAction: \r\nConnection: close\r\n"
        b"Content-Type: text/xml; charset=us-ascii\r\nContent-Length: 201\r\n\r\n"
        b'<?xml version="1.0" encoding="UTF-8"?>\n'
        b'<SOAP-ENV:Envelope xmlns:SOAP-ENV="http://schemas.xmlsoap.org/soap/envelope/">\n'
        b'<SOAP-ENV:Body>\n\t<simStarted time="28800.0"/>\n</SOAP-ENV:Body>\n</SOAP-ENV:Envelope>'
    )
    assert soap.element(events.SimServerStarted()) == "<simServerStarted />"
    entry = events.RouteEntry(route_id="r", train_id="t", time=1)
    assert soap.element(entry) == '<routeEntry routeID="r" trainID="t"  time="1.0" />'


def test_the_capture_is_written_back_byte_for_byte(capture):
    for record in capture:
        (event,) = soap.decode_events(record["raw_xml"])
        head = "".join(f"{name}: {value}\r\n" for name, value in record["headers"].items())
        assert (
            http.request(soap.encode(event), "127.0.0.1").decode()
            == f"POST /otd HTTP/1.1\r\n{head}\r\n{record['raw_xml']}"
        )


def test_unknown_events_and_attributes_are_kept():
    (known,) = soap.decode_events('<trainCreated  time="1" colour="red" trainID="a"/>')
    (unknown,) = soap.decode_events('<trainWashed name="x" time="soon"/>')
    assert known.attributes() == {"trainID": "a", "time": 1.0, "colour": "red"}
    assert isinstance(unknown, UnknownEvent)
    assert soap.element(unknown) == '<trainWashed name="x" time="soon"/>'


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ("<simStarted time='1'", "malformed XML"),
        ("<simStarted/>", "time: is missing"),
        ("<simStarted time='nan'/>", "finite"),
        ("<simStarted time='1e999'/>", "finite"),
        ("<simStarted time='noon'/>", "number"),
        ('<!DOCTYPE x [<!ENTITY e "1">]><simStarted time="&e;"/>', "document type"),
        (soap.EMPTY_ENVELOPE, "no message"),
        ("<a>" * 5000 + "</a>" * 5000, "malformed XML"),
    ],
)
def test_bad_messages_are_refused_with_their_cause(xml, cause):
    with pytest.raises(soap.UnreadableMessage, match=cause):
        soap.decode_events(xml)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_have_no_exponent_and_keep_their_value(number):
    written = soap.element(commands.SetSimulationPauseTime(time=number)).split('"')[1]
    assert "e" not in written.lower()
    assert float(written) == number


def test_booleans_go_out_as_digits_and_come_in_either_way():
    assert 'flag="0"' in soap.element(commands.SetWaitForDepartureCommand(train_id="a", flag=False))
    flags = [
        soap.decode_commands(f'<setStop trainID="a" stationID="b" stopFlag="{f}"/>')[0].stop_flag
        for f in ("true", "1", "false", "0")
    ]
    assert flags == [True, True, False, False]


def test_names_are_utf8_or_else_in_the_code_page():
    assert soap.payload_text("Přelouč".encode()) == ("Přelouč", "utf-8")
    assert soap.payload_text("Přelouč".encode("cp1250")) == ("Přelouč", "cp1250")
    assert soap.payload_text("Genève".encode("cp1252"), "cp1252")[0] == "Genève"


def test_dime_has_the_drafts_layout_and_joins_chunks():
    wrapped = dime.wrap(b"<a/>x")
    assert wrapped[:12] == bytes([0x0E, 0x20, 0, 0, 0, 0, 0, 41, 0, 0, 0, 5])
    assert len(wrapped) == 12 + 44 + 8
    first = struct.pack(">BBHHHI", 0x0D, 0x10, 0, 2, 8, 3) + b"id\0\0text/xml<a \0"
    last = struct.pack(">BBHHHI", 0x0A, 0, 0, 0, 0, 2) + b"/>\0\0"
    assert soap.payload_text(first + last)[0] == "<a />"
    with pytest.raises(soap.UnreadableMessage, match="cut short"):
        soap.payload_text(first)


def test_typed_commands_are_read_leniently():
    typed = {"TRAINID": "Os 1", "speed": "80,5", "time": "1:02:00"}
    assert build_command("setrequestedspeed", typed) == commands.SetRequestedSpeed(
        train_id="Os 1", speed=80.5, time=3720
    )


@pytest.mark.parametrize(
    ("name", "typed", "advice"),
    [
        ("setRequestSpeed", {}, "Did you mean 'setRequestedSpeed'"),
        ("removeTrain", {"train": "a"}, "Did you mean 'trainID'"),
        ("removeTrain", {}, "trainID: is missing"),
        ("setSimulationStep", {"time": "1,000"}, "decimals or thousands"),
    ],
)
def test_mistyped_commands_get_advice(name, typed, advice):
    with pytest.raises(InputError, match=advice):
        build_command(name, typed)


def test_a_mistyped_keyword_is_not_sent_in_silence():
    with pytest.raises(ValueError, match="Did you mean 'time'"):
        commands.SetDepartureCommand(train_id="a", tme=5)
