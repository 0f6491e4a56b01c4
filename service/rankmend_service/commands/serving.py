"""`serve`: listen, open the service, and run its API under uvicorn."""

import socket
from types import FrameType

import alembic.util
import sqlalchemy as sa
import uvicorn

from rankmend.kernels.threads import limit_native_threads
from rankmend_service import logs
from rankmend_service.api.app import create_app
from rankmend_service.service import Service
from rankmend_service.settings import Settings


class StartError(Exception):
    """The service cannot start, for a reason that its operator can mend."""


class _Server(uvicorn.Server):
    service: Service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's own, this does not raise the signal again, so the service gets to close."""
        self.force_exit, self.should_exit = self.should_exit, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # First, so that jobs are handed back and waiting requests end while connections drain.
        self.service.supervisor.stop()
        await super().shutdown(sockets)


def serve(settings: Settings) -> None:
    logs.configure(settings.log_format)
    limit_native_threads()
    listener = _listen(settings)
    service = _open(settings)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    config = uvicorn.Config(
        create_app(service), log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=2,
        timeout_keep_alive=30, server_header=False,
    )  # fmt: skip
    server = _Server(config)
    server.service = service
    try:
        address = f"http://{host}:{listener.getsockname()[1]}"
        service.start(f"{address}, for {settings.public_url}" if settings.public_url else address)
        server.run([listener])
    finally:
        service.close()


def _listen(settings: Settings) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise StartError(f"cannot listen on {settings.host}:{settings.port}: {error.strerror}. Try --port") from None
    # Connections inherit this. asyncio sets it only on sockets that it knows to be TCP.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _open(settings: Settings) -> Service:
    try:
        return Service(settings)
    except ImportError as error:
        raise StartError(f"{error}. Postgres, S3 and Dask need the extras `postgres`, `s3` and `dask`") from None
    except alembic.util.CommandError as error:
        raise StartError(f"the database was migrated by a later release of Rankmend ({error})") from None
    except sa.exc.SQLAlchemyError as error:
        raise StartError(f"cannot open the database: {getattr(error, 'orig', error)}") from None
    except (OSError, ValueError) as error:
        raise StartError(f"cannot start: {error}") from None
