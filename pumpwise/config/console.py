"""Where the daemon serves its console."""

from ipaddress import ip_address
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from pumpwise.config.base import Section, SitePath
from pumpwise.config.secrets import read_secret
from pumpwise.errors import InputError

_SHORTEST_TOKEN = 16


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Console(Section):
    """The read-only web console. A change needs a restart."""

    enabled: bool = True
    """False: the daemon serves nothing, and `pumpwise status` cannot reach it."""
    host: str = "127.0.0.1"
    """The address to listen on. Any but a loopback address needs a token."""
    port: int = Field(default=15029, ge=1, le=65535)
    """The port to listen on. If it is taken, control goes on without the console."""
    token_env: str | None = None
    """The environment variable that holds the token, of 16 characters or more."""
    token_file: SitePath | None = None
    """Or the file that holds it."""

    @field_validator("host")
    @classmethod
    def _an_address(cls, host: str) -> str:
        try:
            return "127.0.0.1" if host == "localhost" else str(ip_address(host))
        except ValueError:
            raise ValueError('give an IP address, such as "127.0.0.1" or "0.0.0.0"') from None

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.token_env and self.token_file:
            raise ValueError("give token_env or token_file, not both")
        if not (is_loopback(self.host) or self.token_env or self.token_file):
            raise ValueError(f"other machines can reach {self.host}: give token_env or token_file")
        return self

    @property
    def url(self) -> str:
        """Where this machine finds it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"

    def token(self, site_path: Path) -> str | None:
        if not (self.token_env or self.token_file):
            return None
        place = "console.token_env" if self.token_env else "console.token_file"
        token = read_secret(self.token_env, self.token_file, site_path, place).get_secret_value()
        if len(token) < _SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token):
            cause = f"the token must be {_SHORTEST_TOKEN} or more ASCII characters, with no spaces"
            raise InputError(cause, site_path, place, "Make one with `openssl rand -hex 16`.")
        return token
