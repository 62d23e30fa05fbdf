"""The `[http]` table of platform.toml."""

from pathlib import Path
from typing import Self

from pydantic import Field, IPvAnyNetwork, model_validator

from protocol.settings import Settings


class HttpSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    # Relative to the platform's folder.
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    # Only from these are X-Forwarded-For and X-Forwarded-Proto believed.
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()
    open_metrics: bool = False

    max_upload_mib: float = Field(default=32, gt=0, le=32)
    max_json_kib: int = Field(default=16, ge=1, le=1024)
    max_nesting: int = Field(default=16, ge=5, le=200)
    requests_per_s: float = Field(default=50, gt=0)
    request_burst: int = Field(default=500, ge=1)
    failed_logins_per_min: int = Field(default=30, ge=1)
    patience_s: float = Field(default=10, gt=0, le=600)
    least_upload_kib_per_s: float = Field(default=8, gt=0)
    parallel_uploads: int = Field(default=2, ge=1, le=16)
    upload_wait_s: float = Field(default=60, gt=0, le=600)
    # The MQTT client uses select(), which fails once the process has descriptors above 1023.
    max_connections: int = Field(default=400, ge=1, le=700)
    max_connections_per_address: int = Field(default=100, ge=1)

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise ValueError("tls_certificate and tls_key belong together; give both or neither")
        return self
