import pytest
from hypothesis import given
from hypothesis import strategies as st
from wire import request

from otbridge import events
from otbridge.otd import dime, soap
from otbridge.otd.framing import Framer

FORMS = {
    "http": request,
    "dime in http": lambda xml: request(xml, use_dime=True),
    "bare": lambda xml: xml.encode() + b"\r\n",
    "bare dime": lambda xml: dime.wrap(xml.encode()),
    "line feeds": lambda xml: request(xml).replace(b"\r\n", b"\n"),
    "no length": lambda xml: b"POST /otd HTTP/1.1\r\n\r\n" + xml.encode(),
    "chunked": lambda xml: (
        b"POST /otd HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(xml), xml.encode())
    ),
}
PING = soap.encode(events.Ping(time=1))


@given(st.lists(st.sampled_from(list(FORMS)), min_size=1, max_size=6), st.integers(1, 700))
def test_any_mix_of_forms_cut_anywhere_gives_the_same_messages(forms, size):
    sent = [soap.encode(events.Ping(time=number)) for number in range(len(forms))]
    stream, framer = b"".join(FORMS[form](xml) for form, xml in zip(forms, sent, strict=True)), Framer()
    frames = [frame for at in range(0, len(stream), size) for frame in framer.feed(stream[at : at + size])]
    assert [soap.payload_text(frame.body)[0] for frame in frames + framer.finish()] == sent
    assert framer.reply == b""


@pytest.mark.parametrize("form", ["http", "bare"])
def test_an_oversized_message_is_skipped_and_the_next_is_read(form):
    stream, framer = FORMS[form](PING.replace("\t", " " * 2**21)) + FORMS[form](PING), Framer()
    frames = [frame for at in range(0, len(stream), 65536) for frame in framer.feed(stream[at : at + 65536])]
    assert [(frame.body, bool(frame.problem)) for frame in frames] == [(b"", True), (PING.encode(), False)]


def test_a_message_cut_short_is_handed_over_as_such():
    framer = Framer()
    assert framer.feed(request(PING)[:-10]) == []
    assert framer.finish() == [(PING.encode()[:-10], "the connection closed in the middle of it", None)]


@given(st.binary(max_size=300))
def test_no_bytes_are_taken_for_an_event(data):
    framer = Framer()
    for frame in framer.feed(b"\x01" + data) + framer.finish():
        assert frame.problem
