"""Messages to and from SOAP envelopes.

Rules:
- Events are written byte for byte as OpenTrack writes them, uneven spacing included.
- Numbers are never written with an exponent, and read back to the same value.
- A document type is refused, so no entity is ever expanded and nothing is ever fetched.
"""

import codecs
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeVar

from lxml import etree
from pydantic import ValidationError

from otbridge.otd import dime
from otbridge.otd.catalogue import COMMANDS, EVENTS
from otbridge.otd.message import FROM_WIRE, Command, Event, Group, Message, UnknownCommand, UnknownEvent
from otbridge.support.errors import InputError, explain
from otbridge.support.files import LEGACY_CODE_PAGE, marked_encoding

MAX_MESSAGE_BYTES = 2**20
ENVELOPE_NAMESPACE = "http://schemas.xmlsoap.org/soap/envelope/"
EMPTY_ENVELOPE = f'<SOAP-ENV:Envelope xmlns:SOAP-ENV="{ENVELOPE_NAMESPACE}"><SOAP-ENV:Body/></SOAP-ENV:Envelope>'

_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<SOAP-ENV:Envelope xmlns:SOAP-ENV="{ENVELOPE_NAMESPACE}">\n'
    "<SOAP-ENV:Body>\n\t"
)
_OPENING_BYTES = _OPENING.encode()
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
_CLOSING = "\n</SOAP-ENV:Body>\n</SOAP-ENV:Envelope>"
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PARSER = etree.XMLParser(
    encoding="utf-8", resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True, collect_ids=False
)
# Command names that mflucas/OpenTrackAPI writes. The second differs by one word from two commands, so it means both.
_OTHER_SPELLINGS = {
    "setWaitForDeparture": ["setWaitForDepartureCommand"],
    "resetMaximumDeceleration": ["resetMaximumAcceleration", "resetRequestedDeceleration"],
}

_M = TypeVar("_M", bound=Message)


class UnreadableMessage(InputError):
    """The received bytes are not a usable message."""


def encode(message: Message) -> str:
    """The whole envelope."""
    return _OPENING + element(message) + _CLOSING


def element(message: Message) -> str:
    """The message's own element, without the envelope."""
    parts = [f'{name}="{_attribute_text(value)}"' for name, value in message.attributes().items()]
    if not parts:
        return f"<{message.name} />"
    if isinstance(message, Event) and message.group is Group.ROUTE:
        spaced = " ".join(f" {part}" if part.startswith("time=") else part for part in parts)
        return f"<{message.name} {spaced} />"
    written = f"<{message.name} {' '.join(parts)}/>"
    if isinstance(message, Command):
        # Assumed: OpenTrack reads character references. They suit both the us-ascii header and the UTF-8 declaration.
        return written.encode("ascii", "xmlcharrefreplace").decode("ascii")
    return written


def _attribute_text(value: Any) -> str:
    if isinstance(value, bool):
        return "1" if value else "0"
    if isinstance(value, float):
        shortest = repr(value + 0.0)  # adding zero turns -0.0 into 0.0
        return format(Decimal(shortest), "f") if "e" in shortest else shortest
    text = str(value)
    if NOT_XML.search(text):
        raise InputError(f"{text!r} holds a control character, which XML cannot carry.")
    return text.translate(_ESCAPES)


def fault(reason: str) -> str:
    """The envelope of a SOAP 1.1 Fault that blames the client."""
    text = NOT_XML.sub("?", reason[:1000]).translate(_ESCAPES)
    body = f"<SOAP-ENV:Fault><faultcode>SOAP-ENV:Client</faultcode><faultstring>{text}</faultstring></SOAP-ENV:Fault>"
    return _OPENING + body + _CLOSING


def declared_encoding(payload: bytes, charset: str | None = None) -> str | None:
    """The encoding that is stated by a byte order mark, the HTTP header's charset, or the XML declaration.

    UTF-8 and ASCII count as no declaration, since OpenTrack states both whatever it sends.
    """
    if payload.startswith(_OPENING_BYTES) and charset is None:
        return None
    in_xml = _DECLARATION.match(payload)
    for stated in (marked_encoding(payload), charset, in_xml and in_xml[1].decode()):
        with suppress(LookupError, ValueError):
            if stated and (name := codecs.lookup(stated).name) not in ("utf-8", "ascii"):
                return name
    return None


def payload_text(payload: bytes, code_page: str = LEGACY_CODE_PAGE, charset: str | None = None) -> tuple[str, str]:
    """The text of a body, unwrapped from DIME if necessary, and the encoding that it was in."""
    if dime.looks_like_dime(payload):
        try:
            payload = dime.unwrap(payload)
        except ValueError as error:
            raise UnreadableMessage(f"broken DIME: {error}") from None
    # Assumed: names that are not UTF-8 are in a Windows code page.
    for encoding in filter(None, (declared_encoding(payload, charset), "utf-8", code_page)):
        try:
            return payload.decode(encoding), encoding
        except (UnicodeError, LookupError):
            continue
    return payload.decode("latin-1"), "latin-1"


def decode_events(xml: str) -> list[Event]:
    """The events in an envelope or bare element. OpenTrack sends one at a time."""
    return [_message_from(_name_of(node), node, EVENTS, UnknownEvent) for node in _message_elements(xml)]


def decode_commands(xml: str) -> list[Command]:
    commands = []
    for node in _message_elements(xml):
        for name in _OTHER_SPELLINGS.get(_name_of(node), [_name_of(node)]):
            commands.append(_message_from(name, node, COMMANDS, UnknownCommand))
    return commands


def _message_elements(xml: str) -> list[etree._Element]:
    if "<!DOCTYPE" in xml:
        raise UnreadableMessage("it has a document type, which SOAP forbids")
    try:
        root = etree.fromstring(xml.lstrip().encode("utf-8", "replace"), _PARSER)
    except etree.XMLSyntaxError as error:
        raise UnreadableMessage(f"malformed XML: {error.msg}") from None
    if not root.tag.endswith("Envelope"):
        return [root]
    for child in root:
        if child.tag.endswith("Body") and len(child):
            return list(child)
    raise UnreadableMessage("the envelope holds no message")


def _name_of(node: etree._Element) -> str:
    return node.tag.rpartition("}")[2]


def _message_from(name: str, node: etree._Element, known: Mapping[str, type[_M]], unknown: type[_M]) -> _M:
    values: dict[Any, Any] = dict(node.items())
    model = known.get(name)
    if model is None:
        return unknown.model_validate({"element": name, "values": values})
    if name == "setSimulationRate" and "rate" not in values and "time" in values:
        values["rate"] = values.pop("time")  # as one public client writes it
    try:
        return model.model_validate(values, context=FROM_WIRE)
    except ValidationError as error:
        raise UnreadableMessage(f"{name}: {explain(error)}") from None
