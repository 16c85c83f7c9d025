"""The service's settings. Each is a `HALFWIDTH_*` variable, and the usual ones are flags of `serve` too."""

import ipaddress
import re
from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from halfwidth.environment import DEFAULT_PORT, is_service_link
from halfwidth.ingest import limits

PREFIX_PATTERN = r"(/[A-Za-z0-9._~@:+-]+)*"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="HALFWIDTH_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(DEFAULT_PORT, ge=0, le=65535)
    root_path: str = ""
    workers: int = Field(1, ge=1)
    data_dir: Path = Path("halfwidth-data")
    redis_url: SecretStr | None = None
    redis_timeout: float = Field(3.0, gt=0)
    wait_replicas: int = Field(0, ge=0)

    api_key: SecretStr | None = None
    read_key: SecretStr | None = None
    allow_unauthenticated: bool = False
    allowed_hosts: str = ""
    access_log: bool = True

    max_body_bytes: int = Field(limits.BODY_BYTES, ge=1)
    max_models: int = Field(100_000, ge=1)
    max_series: int = Field(50_000, ge=100)
    max_queued: int = Field(1024, ge=1)
    max_queued_bytes: int = Field(512 * 2**20, ge=1)
    cache_bytes: int = Field(128 * 2**20, ge=0)
    work_bytes: int | None = Field(None, ge=1)
    max_model_bytes: int | None = Field(None, ge=1)
    shutdown_seconds: int = Field(60, ge=0)
    receipt_seconds: int = Field(24 * 3600, ge=1, le=10**12)
    receipt_count: int = Field(200_000, ge=1)

    @field_validator("port", mode="before")
    @classmethod
    def _own_port(cls, value: object) -> object:
        return DEFAULT_PORT if is_service_link(value) else value

    @field_validator("api_key", "read_key", mode="before")
    @classmethod
    def _trimmed(cls, value: object) -> object:
        """A secret's file often ends in a newline, which no header can carry."""
        if not isinstance(value, str):
            return value
        if not (key := value.strip()) or not key.isprintable():
            raise ValueError("it is blank, or has a control character inside")
        return key

    @field_validator("root_path")
    @classmethod
    def _prefix(cls, value: str) -> str:
        if not re.fullmatch(PREFIX_PATTERN, value.rstrip("/")):
            raise ValueError("it must be a path of letters, digits and simple marks, such as /stats")
        if value.rstrip("/") in ("/v1", "/v1/models", "/static"):
            raise ValueError("the service's own routes begin like that, so choose another")
        return value.rstrip("/")

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if self.read_key and not self.api_key:
            raise ValueError("HALFWIDTH_READ_KEY is set without HALFWIDTH_API_KEY, so nobody could write. Set both.")
        if not (self.api_key or self.allow_unauthenticated or is_loopback(self.host)):
            raise ValueError(
                f"Anyone who can reach {self.host} could read and change the models. "
                "Set HALFWIDTH_API_KEY, or pass --allow-unauthenticated."
            )
        if self.wait_replicas and not self.redis_url:
            raise ValueError("The embedded server has no replicas to wait for. Pass --redis-url too.")
        return self
