"""The HTTP request that carries one message, with the headers that OpenTrack itself sends."""

from otbridge.otd import dime


def request(envelope: str, host: str, *, use_dime: bool = False, keep_open: bool = False) -> bytes:
    body = envelope.encode("utf-8")
    if use_dime:
        body = dime.wrap(body)
    head = (
        "POST /otd HTTP/1.1\r\n"
        f"Host: {f'[{host}]' if ':' in host else host}\r\n"
        "SOAPAction: \r\n"
        # Assumed: the headers on a kept-open connection were never captured.
        f"Connection: {'keep-alive' if keep_open else 'close'}\r\n"
        f"Content-Type: {dime.CONTENT_TYPE if use_dime else 'text/xml; charset=us-ascii'}\r\n"
        f"Content-Length: {len(body)}\r\n\r\n"
    )
    return head.encode("utf-8") + body
