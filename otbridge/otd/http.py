"""The HTTP request that carries one message, with the headers that OpenTrack itself sends."""

from otbridge.otd import dime

MOCK_NAME = "otbridge-mock"
"""The mock's name in its Server header, so that a run on it is not taken for evidence about OpenTrack."""


def body(envelope: str, *, use_dime: bool = False, keep_open: bool = False, encoding: str = "utf-8") -> bytes:
    """The request's body. On a kept-open connection it ends in a newline, since mflucas/OpenTrackAPI reads by lines."""
    data = envelope.encode(encoding, "xmlcharrefreplace")
    if use_dime:
        return dime.wrap(data)
    return data + b"\n" if keep_open else data


def head(host: str, length: int | None, *, use_dime: bool = False, keep_open: bool = False) -> bytes:
    lines = [
        "POST /otd HTTP/1.1",
        f"Host: {f'[{host}]' if ':' in host else host}",
        "SOAPAction: ",
        # Assumed: the headers on a kept-open connection were never captured.
        f"Connection: {'keep-alive' if keep_open else 'close'}",
        f"Content-Type: {dime.CONTENT_TYPE if use_dime else 'text/xml; charset=us-ascii'}",
    ]
    if length is not None:
        lines.append(f"Content-Length: {length}")
    return ("\r\n".join(lines) + "\r\n\r\n").encode("utf-8")


def request(envelope: str, host: str, *, use_dime: bool = False, keep_open: bool = False) -> bytes:
    data = body(envelope, use_dime=use_dime, keep_open=keep_open)
    return head(host, len(data), use_dime=use_dime, keep_open=keep_open) + data
