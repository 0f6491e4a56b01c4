"""Settings. Each is also a RANKMEND_* environment variable."""

import base64
import contextlib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import httpx
from pydantic import AnyHttpUrl, ByteSize, Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from rankmend_service.loopback import is_loopback

SHORTEST_KEY, _SHORTEST_SECRET = 16, 24
_OWN_PATHS = "/v1/", "/assets/", "/docs/", "/metrics/", "/healthz/", "/readyz/"
StartMethod = Literal["auto", "spawn"]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="RANKMEND_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    public_url: AnyHttpUrl | None = None
    data_dir: Path = Path("rankmend-data")
    database_url: SecretStr | None = None
    storage_url: str | None = None
    dask_address: str | None = None
    workers: Annotated[int, Field(ge=0)] | None = None
    start_method: StartMethod = "auto"
    max_upload_bytes: ByteSize = ByteSize(4 << 30)
    max_queue: Annotated[int, Field(ge=1)] = 10_000
    max_stored_bytes: ByteSize | None = None
    max_feeds: Annotated[int, Field(ge=0)] = 10_000
    job_memory_bytes: ByteSize | None = None
    retention_seconds: Annotated[float, Field(gt=0)] | None = None
    lease_seconds: Annotated[float, Field(ge=1)] = 15
    checkpoint_seconds: Annotated[float, Field(gt=0)] = 30
    api_keys: SecretStr = SecretStr("")
    allow_anonymous: bool = False
    allowed_hosts: str = ""
    webhook_hosts: str = ""
    webhook_secret: SecretStr = SecretStr("")
    log_format: Literal["auto", "json", "text"] = "auto"

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, port: Any) -> Any:
        """Kubernetes sets RANKMEND_PORT to the address of a Service named rankmend, in every pod beside it."""
        return cls.model_fields["port"].default if str(port).startswith("tcp://") else port

    @field_validator("public_url")
    @classmethod
    def _check_public_url(cls, url: AnyHttpUrl | None) -> AnyHttpUrl | None:
        if url and (url.username or url.password or url.query or url.fragment or "//" in str(url.path)):
            raise ValueError("give only a scheme, a host and a path, as in https://lab.example/mend")
        if url and f"{url.path}/".startswith(_OWN_PATHS):
            raise ValueError("its path starts as one of the service's own does, so the two could not be told apart")
        return url

    @property
    def prefix(self) -> str:
        """What comes before the service's paths in the address that users see."""
        return str(self.public_url.path).rstrip("/") if self.public_url else ""

    @property
    def public_origin(self) -> str | None:
        return "/".join(str(self.public_url).split("/")[:3]) if self.public_url else None

    @cached_property
    def keys(self) -> list[tuple[str, str]]:
        """(name, key) pairs. Keys with one name share their jobs, which is how a key is replaced."""
        pairs = [entry.strip().partition(":")[::2] for entry in self.api_keys.get_secret_value().split(",") if entry]
        for position, (name, key) in enumerate(pairs, 1):
            if not name or len(name) > 64 or len(key) < SHORTEST_KEY or not key.isascii():
                raise ValueError(
                    f"entry {position} of RANKMEND_API_KEYS must be name:key, with a key of at least {SHORTEST_KEY} "
                    "ASCII characters"
                )
        if len({key for _, key in pairs}) < len(pairs):
            raise ValueError("two entries of RANKMEND_API_KEYS have the same key")
        return pairs

    @property
    def queue_share(self) -> int:
        """The jobs that each key's name may have waiting."""
        return max(self.max_queue // max(len(dict(self.keys)), 1), 1)

    @cached_property
    def webhook_secrets(self) -> list[bytes]:
        """Each signs every message, which is how one is replaced."""
        try:
            entries = self.webhook_secret.get_secret_value().replace(",", " ").split()
            secrets = [base64.b64decode(entry.removeprefix("whsec_"), validate=True) for entry in entries]
        except ValueError:
            secrets = [b""]
        if any(len(secret) < _SHORTEST_SECRET for secret in secrets):
            raise ValueError(
                f"RANKMEND_WEBHOOK_SECRET must be whsec_ and then {_SHORTEST_SECRET} or more bytes in base64"
            )
        return secrets

    @cached_property
    def _receivers(self) -> set[tuple[str, int | None]]:
        """Hosts and ports, read by the parser that sends. With no port, a host has the usual one of each scheme."""
        receivers = set()
        for entry in self.webhook_hosts.replace(",", " ").split():
            with contextlib.suppress(httpx.InvalidURL):
                if (url := httpx.URL(f"//{entry}")).host and not set(entry) & set("/@*?#"):
                    receivers.add((url.host, url.port))
                    continue
            raise ValueError(f"each entry of RANKMEND_WEBHOOK_HOSTS must be a host or host:port, not {entry!r}")
        return receivers

    def allows_webhook(self, url: httpx.URL) -> bool:
        """httpx gives no port where it is the scheme's usual one."""
        usual = {"http": 80, "https": 443}.get(url.scheme)
        return bool(
            usual and self._receivers & {(url.host, url.port), (url.host, usual if url.port is None else url.port)}
        )

    @property
    def lanes(self) -> int:
        """How many jobs run at once. One local job uses every core; a cluster has room for several."""
        return (8 if self.dask_address else 1) if self.workers is None else self.workers

    @property
    def storage(self) -> str:
        url = self.storage_url or str(self.data_dir / "storage")
        return url if "://" in url else str(Path(url).absolute())

    @model_validator(mode="after")
    def _check_webhooks(self) -> "Settings":
        secrets, receivers = self.webhook_secrets, self._receivers
        if receivers and not secrets:
            raise ValueError("RANKMEND_WEBHOOK_HOSTS needs RANKMEND_WEBHOOK_SECRET, with which messages are signed")
        return self

    @model_validator(mode="after")
    def _check_exposure(self) -> "Settings":
        if not self.keys and not self.allow_anonymous and not is_loopback(self.host):
            raise ValueError(
                f"binding to {self.host} would let anyone on the network use the service. Set RANKMEND_API_KEYS to "
                "name:key, or pass --allow-anonymous"
            )
        return self
