"""Brings a request to the one form that the guard and the routes know."""

from urllib.parse import parse_qsl, unquote, urlencode

import anyio
from starlette.datastructures import MutableHeaders
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Several lines of one of these mean the same as one list, but a route would see only the first.
_LISTS = "accept", "prefer"
# The same holds for these in a query.
_QUERY_LISTS = "accept", "reject"


class Entry:
    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self.app, self.prefix, self._decoded = app, prefix, unquote(prefix)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        if self.prefix and scope["path"] == self._decoded:
            # The page's links are relative.
            return await RedirectResponse(f"{self.prefix}/")(scope, receive, send)
        scope = dict(scope)
        # Some proxies strip the prefix and some do not.
        if scope["path"].startswith(f"{self._decoded}/"):
            scope["path"] = scope["path"].removeprefix(self._decoded)
        headers = MutableHeaders(scope=scope)
        for name in _LISTS:
            if len(lines := headers.getlist(name)) > 1:
                headers[name] = ", ".join(lines)
        if any(scope["query_string"].count(f"{name}=".encode()) > 1 for name in _QUERY_LISTS):
            pairs = parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)
            lists = {name: ",".join(value for key, value in pairs if key == name and value) for name in _QUERY_LISTS}
            scope["query_string"] = urlencode([(key, lists.get(key, value)) for key, value in pairs]).encode()
        return await (self._head if scope["method"] == "HEAD" else self.app)(scope, receive, send)

    async def _head(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A GET that is ended at its headers, since its body may be endless."""
        with anyio.CancelScope() as answering:

            async def send_headers(message: Message) -> None:
                if message["type"] == "http.response.start":
                    await send(message)
                    await send({"type": "http.response.body"})
                    answering.cancel()
                await anyio.lowlevel.checkpoint()

            await self.app({**scope, "method": "GET"}, receive, send_headers)
