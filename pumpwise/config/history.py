"""The journal and its forwarding."""

from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, PositiveFloat, field_validator, model_validator

from pumpwise.config.base import Section, SitePath


class Influx(Section):
    """A database that takes InfluxDB 2 writes. It is fed from the journal."""

    url: str
    """Such as "http://127.0.0.1:8086"."""
    org: str = "pumpwise"
    """The organisation that owns the bucket."""
    bucket: str = "pumpwise"
    """The bucket to write to. It must exist."""
    token_env: str | None = None
    """The environment variable that holds the token."""
    token_file: SitePath | None = None
    """Or the file that holds it."""

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        if "@" in url or "?" in url:
            raise ValueError("keep the login out of the url: give token_env or token_file")
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError('give a url such as "http://127.0.0.1:8086"')
        return url

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if self.token_env and self.token_file:
            raise ValueError("give token_env or token_file, not both")
        return self


class History(Section):
    """The journal and its forwarding."""

    journal: SitePath = Field(default=Path("journal.sqlite"), validate_default=True)
    """The SQLite file that holds history and what must survive a restart."""
    sample_s: PositiveFloat = 60
    """Time between journalled measurements."""
    keep_days: PositiveFloat = 400
    """How long measurements, writes, overrides and alarms are kept."""
    keep_decisions_days: PositiveFloat = 30
    """How long plans, and the decisions that `pumpwise replay` re-runs, are kept."""
    influxdb: Influx | None = None
    """Where to forward measurements, writes, plans' costs and alarms."""
