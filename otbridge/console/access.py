"""Who may use the console. The console controls a simulation, so other web pages and strangers are refused."""

import ipaddress
import secrets
import socket
from collections.abc import Awaitable, Callable

from aiohttp import web

_COOKIE = "otbridge_token"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _ip(host)
    return host == "localhost" or (address is not None and address.is_loopback)


class Access:
    """Checks each request's host name, origin and token. Only a console on loopback may do without a token."""

    def __init__(self, host: str, token: str | None = None) -> None:
        self.token, self._is_local = token or None, is_loopback(host)
        self._names = {host.lower(), "localhost"}
        if not self._is_local:
            self.token = token or secrets.token_urlsafe(24)
            self._names.add(socket.gethostname().lower())

    def _knows_host(self, header: str) -> bool:
        """An unknown name may belong to another site that has pointed it at this machine (DNS rebinding)."""
        has_port = ":" in header and not header.endswith("]")
        host = (header.rpartition(":")[0] if has_port else header).lower()
        if host in self._names:
            return True
        return is_loopback(host) if self._is_local else _ip(host) is not None

    def _has_token(self, request: web.Request) -> bool:
        if self.token is None:
            return True
        offered = (
            request.query.get("token"),
            request.cookies.get(_COOKIE),
            request.headers.get("Authorization", "").removeprefix("Bearer "),
        )
        return any(
            token and secrets.compare_digest(token.encode(errors="replace"), self.token.encode()) for token in offered
        )

    @web.middleware
    async def guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if not self._knows_host(host):
            raise web.HTTPForbidden(
                text="The console does not answer to this host name. Use the address that otbridge printed."
            )
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="Requests from other web pages are refused.")
        if not self._has_token(request):
            raise web.HTTPUnauthorized(text="The console needs its token. Open the address that otbridge printed.")
        if request.method == "POST" and request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send JSON.")  # a form on another page cannot send JSON
        response = await handler(request)
        response.headers.update(_HEADERS)
        if self.token and request.query.get("token") == self.token:
            response.set_cookie(_COOKIE, self.token, httponly=True, samesite="Strict")
        return response
