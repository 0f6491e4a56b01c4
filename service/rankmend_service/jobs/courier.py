"""Sends the outbox's messages. It has a thread and an event loop of its own, so a slow receiver holds up nothing."""

import asyncio
import collections
import contextlib
import logging
import random
import threading
from datetime import UTC, datetime
from typing import Any

import httpx
from standardwebhooks import Webhook

from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.tables import Row
from rankmend_service.logs import log, warn
from rankmend_service.loopback import goes_direct
from rankmend_service.metrics import Metrics
from rankmend_service.settings import Settings

# A receiver has so long to answer. A message whose sender has died is due again a little later.
ANSWER_SECONDS, _CLAIM_SECONDS = 15, 20
# The pause after the first failure, the factor by which it grows, and the longest. The attempts span about two days.
_FIRST_PAUSE, _GROWTH, _LONGEST_PAUSE, MOST_ATTEMPTS = 2, 3, 12 * 3600, 14
# So many messages may be under way to one host for one key.
_AT_ONCE = 4
_POLL_SECONDS = 0.25


class Courier:
    def __init__(self, settings: Settings, outbox: Outbox, metrics: Metrics) -> None:
        self.settings, self.outbox, self.metrics = settings, outbox, metrics
        self.signers = [Webhook(secret) for secret in settings.webhook_secrets]

    def run(self, stopping: threading.Event) -> None:
        """A replica with no secret leaves the messages to the others."""
        if self.signers:
            asyncio.run(self._dispatch(stopping))

    async def _dispatch(self, stopping: threading.Event) -> None:
        sending: dict[asyncio.Task[None], str] = {}
        # Given a transport, httpx takes no proxy from the environment.
        unlimited, trust = httpx.Limits(max_connections=None, max_keepalive_connections=0), httpx.create_ssl_context()
        transports = None, httpx.AsyncHTTPTransport(trust, limits=unlimited)
        clients = [
            httpx.AsyncClient(verify=trust, limits=unlimited, timeout=None, transport=each) for each in transports
        ]
        while not stopping.is_set():
            busy = [receiver for receiver, count in collections.Counter(sending.values()).items() if count >= _AT_ONCE]
            try:
                message = await asyncio.to_thread(self.outbox.claim, _CLAIM_SECONDS, busy)
            except Exception as error:
                warn("The outbox could not be read", error)
                await asyncio.sleep(1)
                continue
            if message:
                task = asyncio.create_task(self._deliver(clients[goes_direct(httpx.URL(message.url).host)], message))
                sending[task] = message.receiver
                task.add_done_callback(sending.pop)
            elif busy and sending:
                await asyncio.wait(sending, timeout=_POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED)
            else:
                await asyncio.sleep(_POLL_SECONDS)

    async def _deliver(self, client: httpx.AsyncClient, message: Row) -> None:
        error, pause = await self._send(client, message)
        pause = pause if message.attempts < MOST_ATTEMPTS else None
        outcome = "retried" if pause else "failed" if error else "delivered"
        self.metrics.webhooks.labels(outcome).inc()
        # The address is left out, since its path may be a secret.
        cause = {"job_id": message.job_id, "feed_id": message.feed_id, "attempt": message.attempts, "reason": error}
        known: dict[str, Any] = {name: value for name, value in cause.items() if value}
        log(f"Webhook {outcome}", logging.WARNING if error else logging.INFO, **known)
        try:
            await asyncio.to_thread(self.outbox.settle, message, error, pause)
        except Exception as failure:
            warn("A webhook's outcome was not recorded, so it will be sent again", failure)

    async def _send(self, client: httpx.AsyncClient, message: Row) -> tuple[str | None, float | None]:
        """What went wrong, and how long to wait before the next attempt, if there is to be one."""
        pause = min(_FIRST_PAUSE * _GROWTH ** (message.attempts - 1), _LONGEST_PAUSE) * random.uniform(0.9, 1.1)
        if not self.settings.allows_webhook(httpx.URL(message.url)):
            return "Its host is no longer in RANKMEND_WEBHOOK_HOSTS.", pause
        now = datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "webhook-id": message.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": " ".join(each.sign(message.id, now, message.body.decode()) for each in self.signers),
        }
        try:
            # A request made apart from the client carries no cookie that an earlier answer set.
            request = httpx.Request("POST", message.url, content=message.body, headers=headers)
            async with asyncio.timeout(ANSWER_SECONDS):
                answer = await client.send(request, stream=True)
                await answer.aclose()
        except TimeoutError:
            return f"The receiver did not answer within {ANSWER_SECONDS} s.", pause
        except Exception as error:
            return f"The receiver could not be reached ({type(error).__name__}).", pause
        if answer.is_success:
            return None, None
        with contextlib.suppress(ValueError):
            pause = max(pause, min(int(answer.headers.get("retry-after", "")), _LONGEST_PAUSE))
        advice = " Redirects are not followed." * answer.is_redirect
        return f"The receiver answered {answer.status_code}.{advice}", None if answer.status_code == 410 else pause
