"""Cuts a connection's bytes into message bodies.

Rules:
- HTTP requests, bare envelopes and bare DIME messages may follow one another, whatever `Connection` said (assumed).
- Only a client that will read a reply gets one. An unread reply turns the sender's close into a reset, and that
  discards events which we have not read yet.
- At most about one message of the largest size is buffered. A larger one is skipped, and the next is read.

`Framer` is a state machine. Its state is the method in `_read`, which consumes bytes from the buffer, may choose the
next state, and returns False if it needs more bytes. Each message begins and ends in `_read_start`.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import httptools

from otbridge.otd import dime
from otbridge.otd.soap import EMPTY_ENVELOPE, MAX_MESSAGE_BYTES

MAX_HEAD_BYTES = 16 * 1024
TOO_LARGE = "it is larger than the limit of 1 MiB"
_HEAD_END = re.compile(rb"\n\r?\n")
_CHARSET = re.compile(rb"""charset\s*=\s*["']?([\w.:-]{1,40})""")
_ENVELOPE_END = re.compile(rb"</(?:[\w.-]{1,40}:)?Envelope\s{0,8}>")


class Frame(NamedTuple):
    """The body of one message, with the reason if it cannot be read."""

    body: bytes
    problem: str | None = None
    charset: str | None = None
    """The charset in the HTTP head. None for us-ascii, which OpenTrack states whatever it sends."""


def _response(status: str, body: str = "") -> bytes:
    return f"HTTP/1.1 {status}\r\nContent-Type: text/xml\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


_OK = _response("200 OK", EMPTY_ENVELOPE)


class _Request:
    """One HTTP request. httptools calls the `on_` methods as it parses."""

    def __init__(self, head: bytes) -> None:
        self.headers: dict[bytes, bytes] = {}
        self.chunks: list[bytes] = []
        self.complete = False
        self.parser = httptools.HttpRequestParser(self)
        # Java's client offers HTTP/2 with each request, and httptools would take the rest for that protocol.
        lines = (line for line in head.splitlines() if not line.lower().startswith(b"upgrade:"))
        self.parser.feed_data(b"\r\n".join(lines) + b"\r\n")
        stated = _CHARSET.search(self.headers.get(b"content-type", b"").lower())
        self.charset = stated[1].decode() if stated and stated[1] != b"us-ascii" else None
        self.is_post = self.parser.get_method() == b"POST"
        self.length = int(self.headers.get(b"content-length", -1))
        self.is_chunked = b"transfer-encoding" in self.headers
        self.from_web_page = b"origin" in self.headers
        self.expects_continue = b"expect" in self.headers
        # OpenTrack sends neither header; Python's http.client, which waits, sends only the second.
        self.reads_reply = b"user-agent" in self.headers or b"accept-encoding" in self.headers

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers[name.lower()] = value

    def on_body(self, body: bytes) -> None:
        self.chunks.append(body)

    def on_message_complete(self) -> None:
        self.complete = True


# OpenTrack's heads differ only in their length field, so nearly every one has been parsed before.
_cached_request = lru_cache(maxsize=512)(_Request)


class Framer:
    """Splits the bytes of one connection into frames, and collects in `reply` the bytes to answer with."""

    def __init__(self) -> None:
        self.reply = b""
        self.refusal: str | None = None
        """Why the connection must now be closed, if it must."""
        self._buffer = b""
        self._position = 0
        self._frames: list[Frame] = []
        self._read: Callable[[], bool] = self._read_start
        self._request: _Request
        self._bytes_to_skip = 0
        self._chunked_bytes = 0
        self._envelope_too_large = False

    @property
    def between_messages(self) -> bool:
        return not self._buffer and self._read == self._read_start

    def take_reply(self) -> bytes:
        reply, self.reply = self.reply, b""
        return reply

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that these bytes complete."""
        self._buffer += data
        while self.refusal is None and self._position < len(self._buffer) and self._read():
            pass
        self._buffer, self._position = self._buffer[self._position :], 0
        frames, self._frames = self._frames, []
        return frames

    def finish(self) -> list[Frame]:
        """The last frame, if the connection has closed with bytes left over."""
        if self.refusal or self._envelope_too_large or self._read == self._skip:
            return []
        if self._read == self._read_envelope:
            return [Frame(self._buffer)]  # perhaps a bare element; the XML parser will say
        if self._read == self._read_start and not self._buffer.strip():
            return []
        return [Frame(self._buffer[:MAX_MESSAGE_BYTES], "the connection closed in the middle of it")]

    def _read_start(self) -> bool:
        first = self._buffer[self._position]
        if first in b"\x0c\r\x0e" and self._position + 1 == len(self._buffer):
            return False  # the next byte tells DIME from white space
        if first < 16 and dime.looks_like_dime(self._buffer, self._position):
            self._read = self._read_dime
        elif first in b" \t\r\n":
            self._position += 1
        elif first in b"<\xef":  # a tag, or UTF-8's byte order mark
            self._read = self._read_envelope
        else:
            return self._read_head()
        return True

    def _read_head(self) -> bool:
        end = _HEAD_END.search(self._buffer, self._position, self._position + MAX_HEAD_BYTES)
        if end is None:
            if len(self._buffer) - self._position >= MAX_HEAD_BYTES:
                self._refuse_as_malformed("its HTTP head is longer than the limit of 16 KiB")
            return False
        head = self._buffer[self._position : end.end()]
        try:
            request = _cached_request(head)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade, ValueError):
            self._refuse_as_malformed("it is neither HTTP nor an envelope")
            return False
        self._position, self._request = end.end(), request
        if request.from_web_page:
            self._refuse("403 Forbidden", "it came from a web page")
        elif not request.is_post:
            self._refuse("405 Method Not Allowed", "it is not a POST")
        elif request.length > MAX_MESSAGE_BYTES:
            self._frames.append(Frame(b"", TOO_LARGE))
            self._answer(_response("413 Content Too Large"))
            self._bytes_to_skip, self._read = request.length, self._skip
        else:
            self._await_body(head)
        return True

    def _await_body(self, head: bytes) -> None:
        if self._request.expects_continue:
            self.reply += b"HTTP/1.1 100 Continue\r\n\r\n"
        if self._request.is_chunked:
            self._request, self._chunked_bytes, self._read = _Request(head), 0, self._read_chunks
        elif self._request.length > 0:
            self._read = self._read_body
        elif self._request.length == 0:
            self._deliver(b"")
        else:
            self._answer(_OK)  # with no length, the body is read as a bare envelope

    def _read_body(self) -> bool:
        end = self._position + self._request.length
        if end > len(self._buffer):
            return False
        self._deliver(self._buffer[self._position : end])
        self._position = end
        return True

    def _read_chunks(self) -> bool:
        # Line by line, so that the parser never sees the start of the next message.
        newline = self._buffer.find(b"\n", self._position)
        end = len(self._buffer) if newline < 0 else newline + 1
        try:
            self._request.parser.feed_data(self._buffer[self._position : end])
        except httptools.HttpParserError:
            self._refuse_as_malformed("its chunks are malformed")
            return False
        self._chunked_bytes += end - self._position
        self._position = end
        if self._chunked_bytes > MAX_MESSAGE_BYTES:
            self._frames.append(Frame(b"", TOO_LARGE))
            self._refuse("413 Content Too Large", TOO_LARGE)
        elif self._request.complete:
            self._deliver(b"".join(self._request.chunks))
        return True

    def _read_envelope(self) -> bool:
        closing_tag = _ENVELOPE_END.search(self._buffer, self._position)
        end = closing_tag.end() if closing_tag else len(self._buffer)
        if end - self._position > MAX_MESSAGE_BYTES and not self._envelope_too_large:
            self._frames.append(Frame(b"", TOO_LARGE))
            self._envelope_too_large = True
        if closing_tag is None:
            if self._envelope_too_large:
                self._position = max(self._position, end - 64)  # keep enough for a closing tag that is cut in two
            return False
        if not self._envelope_too_large:
            self._frames.append(Frame(self._buffer[self._position : end]))
        self._position, self._envelope_too_large, self._read = end, False, self._read_start
        return True

    def _read_dime(self) -> bool:
        end = dime.message_end(self._buffer, self._position)
        if (end or len(self._buffer)) - self._position > MAX_MESSAGE_BYTES:
            self._frames.append(Frame(b"", TOO_LARGE))
            self.refusal = TOO_LARGE
        if self.refusal or end is None or end > len(self._buffer):
            return False
        self._frames.append(Frame(self._buffer[self._position : end]))
        self._position, self._read = end, self._read_start
        return True

    def _skip(self) -> bool:
        skipped = min(self._bytes_to_skip, len(self._buffer) - self._position)
        self._position += skipped
        self._bytes_to_skip -= skipped
        if not self._bytes_to_skip:
            self._read = self._read_start
        return True

    def _deliver(self, body: bytes) -> None:
        self._frames.append(Frame(body, None, self._request.charset))
        self._answer(_OK)
        self._read = self._read_start

    def _answer(self, response: bytes) -> None:
        if self._request.reads_reply:
            self.reply += response

    def _refuse(self, status: str, reason: str) -> None:
        self.reply += _response(status)
        self.refusal = reason

    def _refuse_as_malformed(self, reason: str) -> None:
        self._frames.append(Frame(self._buffer[self._position : self._position + MAX_MESSAGE_BYTES], reason))
        self._refuse("400 Bad Request", reason)
