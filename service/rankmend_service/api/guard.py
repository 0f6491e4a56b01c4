"""What is checked before a request's body is read: its key, its origin and its size."""

import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rankmend_service.api.problems import problem_response
from rankmend_service.api.tickets import redeem
from rankmend_service.errors import Forbidden, ServiceError, TooLarge, Unauthorized
from rankmend_service.settings import Settings

# The limit on a body that is not an upload.
REQUEST_BYTES = 32 << 20
_UPLOAD_PATHS = ("/v1/jobs", "/v1/previews")
_PROTECTED = ("/v1/", "/metrics")
_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"cross-origin-resource-policy", b"same-origin")]


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app, self.settings = app, settings
        self.keys = [(name, key_digest(key)) for name, key in settings.keys]
        self.hosts = {"localhost", settings.host, *(host.strip().lower() for host in settings.allowed_hosts.split(","))}
        if settings.public_url:
            self.hosts.add(str(settings.public_url.host))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), *_HEADERS]
            await send(message)

        if scope["type"] == "http" and scope["path"].startswith(_PROTECTED):
            headers = Headers(scope=scope)
            try:
                if scope["method"] == "GET" and (found := redeem(self.keys, scope["path"], scope["query_string"])):
                    scope["owner"], scope["query_string"] = found
                else:
                    scope["owner"] = self._owner(headers) if self.keys else self._anonymous(headers)
                receive = self._limited(scope, headers, receive)
            except ServiceError as error:
                return await problem_response(error)(scope, receive, send_marked)
        await self.app(scope, receive, send_marked)

    def _owner(self, headers: Headers) -> str:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        offered = key_digest(key.strip())
        # Digests have one length, and every key is compared, so the time taken says nothing of any.
        names = [name for name, digest in self.keys if hmac.compare_digest(offered, digest)]
        if scheme.lower() != "bearer" or not names:
            raise Unauthorized("Send a valid API key in the header `Authorization: Bearer KEY`.")
        return names[0]

    def _anonymous(self, headers: Headers) -> str:
        """With no keys, a page on another site must not reach the service through its visitor's browser."""
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_ours(host):
            raise Forbidden("The Host header names another site. Add that name to RANKMEND_ALLOWED_HOSTS, or use keys.")
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        # A proxy may have put its own name for this service in the Host header.
        ours = origin in (None, self.settings.public_origin) or str(origin).lower().partition("://")[2] == host
        if foreign or not ours:
            raise Forbidden(
                "A page from another origin cannot use a service that has no API keys. Behind a proxy, set "
                "RANKMEND_PUBLIC_URL."
            )
        return ""

    def _is_ours(self, host: str) -> bool:
        """A name can be made to point here by whoever owns it; an address cannot."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return bool(name) and (name in self.hosts or ipaddress.ip_address(name) is not None)
        except ValueError:
            return False

    def _limited(self, scope: Scope, headers: Headers, receive: Receive) -> Receive:
        limit = int(self.settings.max_upload_bytes) if scope["path"] in _UPLOAD_PATHS else REQUEST_BYTES
        remedy = "Compress the file, or raise RANKMEND_MAX_UPLOAD_BYTES." if limit != REQUEST_BYTES else "Split it up."
        refusal, received = TooLarge(f"The request is past the limit of {limit:,} bytes. {remedy}"), 0
        if int(headers.get("content-length", 0)) > limit:
            raise refusal

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise refusal
            return message

        return counting


def key_digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
